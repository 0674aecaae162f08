"""Smooth changes of a body's shape, as displacements of its nodes: polynomials, and ramps."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.dense import triangular_inverse
from eit_fenicsx.geometry.mesh import Mesh, simplex_sizes


@dataclass(frozen=True)
class _Kind:
    """What is expected of a shape's error.

    Attributes:
        degree: Of the polynomials. A higher one follows sharper dents, and costs time.
        decay: The power of its degree with which a polynomial's deviation falls.
        modes: How many of the likeliest displacements are kept.
        strain: The share of the surface's stretch, and of the cells' uneven swelling, that is left
            of what free fields would have. Fields that swell less can go further without folding.
        affine: The share of even stretches at constant volume that is left all the same.
    """

    degree: int
    decay: float
    modes: int
    strain: float
    affine: float


_KINDS = {2: _Kind(11, 3.0, 18, 0.003, 0.0), 3: _Kind(4, 2.0, 60, 0.1, 0.4)}
"""An outline keeps its length, like a belt: in 2D little else tells a bend from electrodes that
slide. A closed surface cannot bend without stretching."""

_LEAST_END, _LEAST_FLAT_END = 0.08, 0.005  # of the body's length; shorter ones are for the bends
_FLAT = 0.25  # of the mean cross-section, that the face of a flat end has at least
_SAMPLES = 2000  # points inside, and facets, that stand for the body
_RIDGE = 1e-5  # in a thin body, some polynomials are nearly combinations of the others


def rigid_motions(offsets: Array) -> Array:
    """Return the shifts, and then the turns about the origin, at points: (points, dim, motions)."""
    count, dim = offsets.shape
    motions = np.zeros((count, dim, dim * (dim + 1) // 2))
    motions[:, :, :dim] = np.eye(dim)
    for number, (i, j) in enumerate(combinations(range(dim), 2), dim):
        motions[:, i, number], motions[:, j, number] = -offsets[:, j], offsets[:, i]
    return motions


class _Polynomials:
    """Products of Legendre's polynomials on a mesh's bounding box, by rising degree."""

    def __init__(self, mesh: Mesh, degree: int) -> None:
        low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
        self._centre, self._reach = (low + high) / 2, (high - low) / 2
        everything = product(range(degree + 1), repeat=mesh.dim)
        self._powers = np.array(sorted((own for own in everything if sum(own) <= degree), key=sum))
        self.degrees = self._powers.sum(axis=1)

    def at(self, points: Array) -> Array:
        scaled = (points - self._centre) / self._reach
        tables = np.polynomial.legendre.legvander(scaled.T, self.degrees[-1]).mT
        values = np.ones((len(self._powers), len(points)))
        for table, own in zip(tables, self._powers.T, strict=True):
            values *= table[own]
        return values.T

    def slopes(self, points: Array, directions: Array) -> Array:
        """Return the derivatives (points, polynomials) along unit vectors."""
        step = 1e-4 * self._reach.min()
        before, after = (self.at(points + way * directions) for way in (-step, step))
        return (after - before) / (2 * step)


def bends(mesh: Mesh) -> tuple[Array, Array]:
    """Return polynomials at the nodes (nodes, n), and each mode's coefficients (n, dim, modes).

    With independent weights of deviation 1, the modes move the surface by 1 as a root mean square.
    They neither shift nor turn the body as a whole, nor scale it in 2D: voltages cannot show that.
    """
    kind, dim = _KINDS[mesh.dim], mesh.dim
    polynomials, facets = _Polynomials(mesh, kind.degree), mesh.boundary[0]
    shares = np.random.default_rng(0).dirichlet(np.ones(dim + 1), (_SAMPLES, 1))
    inside = (shares @ mesh.points[mesh.cells[_evenly_by(mesh.cell_volumes)]])[:, 0]
    corners = mesh.points[facets[_evenly_by(simplex_sizes(mesh.points[facets]))]]

    # Orthonormal over the body, each degree adds only what the lower ones lack.
    values = np.vstack([polynomials.at(inside), _RIDGE * np.eye(len(polynomials.degrees))])
    graded = triangular_inverse(np.linalg.qr(values, mode="r").T).T
    graded /= np.maximum(polynomials.degrees, 1) ** kind.decay
    modes = np.kron(graded, np.eye(dim))

    strains = _strains(polynomials, inside, corners) @ modes
    squares, directions = np.linalg.eigh(strains.T @ strains)
    gentle = modes @ (directions / np.sqrt(1 + squares / (kind.strain**2 * squares[-1])))
    even = modes[:, : dim * (dim + 1)]
    swelling = polynomials.slopes(np.zeros((dim, dim)), np.eye(dim)).T.ravel() @ even
    even = even - np.outer(even @ swelling, swelling / (swelling @ swelling))
    modes = np.hstack([gentle, kind.affine * even])
    likeliest = _likeliest(polynomials, modes.reshape(len(graded), dim, -1), corners, kind.modes)
    return polynomials.at(mesh.points), likeliest


def _strains(polynomials: _Polynomials, inside: Array, corners: Array) -> Array:
    """Return the map from coefficients to the facets' stretch, and the uneven swelling inside."""
    tangents = corners[:, 1] - corners[:, 0]
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    stretch = polynomials.slopes(corners.mean(axis=1), tangents)[..., None] * tangents[:, None]
    swelling = np.dstack([polynomials.slopes(inside, axis) for axis in np.eye(inside.shape[1])])
    return np.vstack([stretch, swelling - swelling.mean(axis=0)]).reshape(2 * _SAMPLES, -1)


def _likeliest(polynomials: _Polynomials, modes: Array, corners: Array, count: int) -> Array:
    """Take what cannot be seen off the modes, and keep those that move the surface most."""
    places, dim = corners.mean(axis=1), corners.shape[2]
    values, offsets = polynomials.at(places), places - places.mean(axis=0)
    unseen = np.dstack([rigid_motions(offsets), *[offsets] * (dim == 2)])
    moves = np.tensordot(values, modes, 1).reshape(offsets.size, -1)
    parts = linalg.lstsq(unseen.reshape(offsets.size, -1), moves)[0]
    linear = linalg.lstsq(values[:, : dim + 1], unseen.reshape(len(places), -1))[0]
    modes[: dim + 1] -= linear.reshape(dim + 1, dim, -1) @ parts
    moves -= unseen.reshape(offsets.size, -1) @ parts
    squares, directions = np.linalg.eigh(moves.T @ moves / len(places))
    return modes @ directions[:, : -count - 1 : -1] / np.sqrt(squares[-count:].sum())


def _evenly_by(sizes: Array) -> Indices:
    """Return the numbers of _SAMPLES items, each as often as its size warrants."""
    return np.searchsorted(np.cumsum(sizes), (np.arange(_SAMPLES) + 0.5) * sizes.sum() / _SAMPLES)


def ends(mesh: Mesh) -> tuple[Array, Array]:
    """Return how far the nodes lie within each end of a 3D body, (nodes, n), and its axis (n, dim).

    An end is what lies along an axis beyond all electrodes, as the water above a tank's top ring.
    """
    axes = np.vstack([np.eye(mesh.dim), -np.eye(mesh.dim)])
    heights = mesh.points @ axes.T
    beyond = np.maximum(heights - heights[np.unique(mesh.facets)].max(axis=0), 0)
    lengths, facets = np.ptp(heights, axis=0), mesh.boundary[0]
    is_on_top = (heights > heights.max(axis=0) - _LEAST_FLAT_END * lengths)[facets].all(axis=1)
    faces = simplex_sizes(mesh.points[facets]) @ is_on_top
    least = np.where(faces * lengths > _FLAT * mesh.cell_volumes.sum(), _LEAST_FLAT_END, _LEAST_END)
    is_end = (beyond.max(axis=0) > least * lengths) & (mesh.dim == 3)
    return beyond[:, is_end], axes[is_end]
