"""Smooth changes of a body's shape, as polynomial displacements of its nodes."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array
from eit_fenicsx.geometry.mesh import Mesh, simplex_sizes


@dataclass(frozen=True)
class _Kind:
    """What is expected of a shape's error.

    Attributes:
        degree: Of the polynomials. A higher one follows sharper dents, and costs time.
        decay: The power of its degree with which a polynomial's deviation falls.
        modes: How many of the likeliest displacements are kept.
        stretch: The share of the surface's stretch that is left, of what free fields would have.
    """

    degree: int
    decay: float
    modes: int
    stretch: float


_KINDS = {2: _Kind(10, 3.0, 18, 0.003), 3: _Kind(4, 2.0, 60, 0.1)}
"""An outline keeps its length, like a belt: in 2D little else tells a bend from electrodes that
slide. A closed surface cannot bend without stretching."""

_SAMPLES = 3000  # cells, and facets, that stand for the body


def rigid_motions(offsets: Array) -> Array:
    """Return the shifts, and then the turns about the origin, at points: (points, dim, motions)."""
    count, dim = offsets.shape
    motions = np.zeros((count, dim, dim * (dim + 1) // 2))
    motions[:, :, :dim] = np.eye(dim)
    for number, (i, j) in enumerate(combinations(range(dim), 2), dim):
        motions[:, i, number], motions[:, j, number] = -offsets[:, j], offsets[:, i]
    return motions


def bends(mesh: Mesh) -> tuple[Array, Array]:
    """Return polynomials at the nodes (nodes, n), and each mode's coefficients (n, dim, modes).

    With independent weights of deviation 1, the modes move the surface by 1 as a root mean square.
    They neither shift nor turn the body as a whole, nor scale it in 2D: voltages cannot show that.
    """
    kind, dim = _KINDS[mesh.dim], mesh.dim
    polynomials, degrees = _polynomials(mesh.points, kind.degree)
    inside = polynomials[mesh.cells[_evenly_by(mesh.cell_volumes)]].mean(axis=1)
    # Orthonormal over the body, each degree adds only what the lower ones lack.
    graded = linalg.inv(np.linalg.qr(inside, mode="r")) / np.maximum(degrees, 1) ** kind.decay
    modes = np.kron(graded, np.eye(dim)).reshape(len(degrees), dim, -1)

    facets = mesh.boundary[0]
    facets = facets[_evenly_by(simplex_sizes(mesh.points[facets]))]
    edges = mesh.points[facets[:, 1]] - mesh.points[facets[:, 0]]
    differences = np.tensordot(polynomials[facets[:, 1]] - polynomials[facets[:, 0]], modes, 1)
    strains = np.einsum("ed,edk->ek", edges / (edges**2).sum(axis=1)[:, None], differences)
    squares, directions = np.linalg.eigh(strains.T @ strains)
    modes = modes @ (directions / np.sqrt(1 + squares / (kind.stretch**2 * squares[-1])))

    at_surface, places = polynomials[facets].mean(axis=1), mesh.points[facets].mean(axis=1)
    offsets = places - places.mean(axis=0)
    unseen = np.dstack([rigid_motions(offsets), *[offsets] * (dim == 2)])
    moves = np.tensordot(at_surface, modes, 1).reshape(offsets.size, -1)
    shares = linalg.lstsq(unseen.reshape(offsets.size, -1), moves)[0]
    linear = linalg.lstsq(at_surface[:, : dim + 1], unseen.reshape(len(places), -1))[0]
    modes[: dim + 1] -= linear.reshape(dim + 1, dim, -1) @ shares
    moves -= unseen.reshape(offsets.size, -1) @ shares

    _, sizes, directions = linalg.svd(moves / np.sqrt(len(places)), full_matrices=False)
    return polynomials, modes @ directions[: kind.modes].T / np.linalg.norm(sizes[: kind.modes])


def _polynomials(points: Array, degree: int) -> tuple[Array, Array]:
    """Return Legendre's products on the bounding box (points, n), by rising degree, and those."""
    low, high = points.min(axis=0), points.max(axis=0)
    scaled = (2 * points - low - high) / (high - low)
    tables = np.polynomial.legendre.legvander(scaled.T, degree).mT
    everything = product(range(degree + 1), repeat=points.shape[1])
    powers = np.array(sorted((own for own in everything if sum(own) <= degree), key=sum))
    values = np.ones((len(powers), len(points)))
    for table, own in zip(tables, powers.T, strict=True):
        values *= table[own]
    return values.T, powers.sum(axis=1)


def _evenly_by(sizes: Array) -> Array:
    """Return the numbers of _SAMPLES items, each as often as its size warrants."""
    return np.searchsorted(np.cumsum(sizes), (np.arange(_SAMPLES) + 0.5) * sizes.sum() / _SAMPLES)
