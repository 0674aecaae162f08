"""A displacement of the body: changes of its shape, and slides of its electrodes."""

import copy
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices, as_numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.bends import bends, ends
from eit_fenicsx.geometry.mesh import Mesh, simplex_sizes
from eit_fenicsx.geometry.slides import Slides
from eit_fenicsx.parallel import on_root

if TYPE_CHECKING:
    from eit_fenicsx.geometry.body import Body

_LEAST_VOLUME, _LEAST_CURVED_VOLUME = 0.04, 0.2
"""No cell may shrink below this share of its stated volume. Curved ones would fold sooner."""

_TOGETHER = 0.5  # how far electrodes slide together, against how far the surface is off
_SHORTENING = 0.85  # of a step that would fold a cell, at each trial
_MOST_TRIALS = 60
_FEW_GRADIENTS = 1_000_000  # cells times fields; beyond, bounds take longer than they save


class Displacement:
    """The body's nodes move by h = Σ aₖ hₖ, with the parameters a. Creating it is collective.

    The fields hₖ are linear in each cell of `body.mesh`, so one displacement serves every degree
    and refinement of that mesh. Its methods but `deviations` are for rank 0.

    Args:
        body: The body.
        fields: Changes of the shape at `body.mesh.points`, (fields, nodes, dim), in metres for a
            weight of 1. Only rank 0's are read. By default they are smooth bends, which move the
            surface by a root mean square of s if their weights have the deviation s, and in 3D
            moves of the ends beyond the electrodes, in metres. An empty list holds the shape fixed.
        slides: Whether each electrode may also slide along the surface. The weights are metres.

    Attributes:
        size: The number of parameters.
        shapes, slides, ends: Each kind's parameter numbers, in this order.
        electrodes: The electrode of each slide, from 0.
        end_lengths: Each end's, in the stated body.
        functions: Scalar functions at the nodes, (nodes, n), of which all fields are made.
        directions: The fields' coefficients in those functions, (n, dim, size).
    """

    def __init__(self, body: "Body", fields: ArrayLike | None = None, slides: bool = True) -> None:
        kinds, self.electrodes, self._shape_scale = on_root(
            lambda: self._build(body.mesh, fields, slides), body.comm
        )
        self.size = sum(kinds)
        self.shapes, self.slides, self.ends = np.split(np.arange(self.size), np.cumsum(kinds[:2]))

    def _build(
        self, mesh: Mesh, fields: ArrayLike | None, slides: bool
    ) -> tuple[list[int], Indices, float]:
        """Return what all ranks need: each kind's count, `electrodes`, and the shapes' scale."""
        self.mesh, self._stated = mesh, np.linalg.det(_edges(mesh.points, mesh.cells))
        self._least = _LEAST_CURVED_VOLUME if _is_curved(mesh) else _LEAST_VOLUME
        functions, shapes = bends(mesh) if fields is None else _given(mesh, fields)
        local = Slides(mesh)
        sliding = local.coefficients if slides else local.coefficients[..., :0]
        held = np.zeros((*sliding.shape[:2], shapes.shape[2]))
        if fields is None:
            held = local.unstretching(functions, shapes)
        if fields is None and slides and mesh.dim == 3:  # in 2D they would mimic bends
            held = np.dstack([held, _TOGETHER * local.together()])
        self.functions, self.directions = sparse.csr_array(functions), shapes
        self._append(local.functions, np.dstack([held, sliding]), shared=shapes.shape[2])
        beyond, axes = ends(mesh) if fields is None else (mesh.points[:, :0], mesh.points[:0])
        self.end_lengths = beyond.max(axis=0)
        self._ramps = beyond / self.end_lengths
        self._append(self._ramps, axes[:, :, None] * np.eye(len(axes))[:, None])
        self._origin = np.zeros(self.directions.shape[:2])
        kinds = [held.shape[2], sliding.shape[2], len(axes)]
        scale = 1.0 if fields is None else _surface_scale(mesh, functions)
        return kinds, local.electrodes[: sliding.shape[2]], scale

    def _append(
        self, functions: Array | sparse.csr_array, coefficients: Array, shared: int = 0
    ) -> None:
        """Add further functions. They make new fields, after adding to the last `shared` ones."""
        old, _, fields = self.directions.shape
        self.functions = sparse.hstack([self.functions, sparse.csr_array(functions)], format="csr")
        more = (0, len(coefficients)), (0, 0), (0, coefficients.shape[2] - shared)
        self.directions = np.pad(self.directions, more)
        self.directions[old:, :, fields - shared :] = coefficients

    def in_ends(self, values: Array) -> Array:
        """Return the mean of values (cells,) in each end, weighted towards its tip."""
        weights = self._ramps[self.mesh.cells[:, 0]].T * self.mesh.cell_volumes
        return weights @ values / np.maximum(weights.sum(axis=1), 1e-300)

    def about(self, parameters: Array | None, held: bool = False) -> Self:
        """Return the displacement whose zero is at `parameters`. If `held`, it stays there."""
        other = copy.copy(self)
        vars(other).pop("_harmless", None)
        if parameters is not None:
            other._origin = self.coefficients(parameters[None])[0]
        if held:
            other.size, other.directions = 0, self.directions[..., :0]
            other.shapes = other.slides = other.ends = other.electrodes = np.arange(0)
        return other

    def coefficients(self, curve: Array) -> Array:
        """Return the Taylor coefficients (terms, n, dim) of the functions' weights."""
        coefficients = np.einsum("ndk,tk->tnd", self.directions, curve)
        coefficients[0] += self._origin
        return coefficients

    def points(self, parameters: Array | None = None) -> Array:
        """Return the moved nodes (nodes, dim)."""
        weights = self._origin if parameters is None else self.coefficients(parameters[None])[0]
        return self.mesh.points + self.functions @ weights

    def moved(self, parameters: Array | None = None) -> Mesh:
        """Return `body.mesh` with its nodes moved."""
        return self.mesh.changed(points=self.points(parameters), surface=None, curving=None)

    def fields(self, means: sparse.csr_array) -> Array:
        """Return the fields (places, dim, size) at places that are `means` of the nodes."""
        used = means @ self.functions
        flat = used @ self.directions.reshape(len(self.directions), -1)
        return flat.reshape(used.shape[0], *self.directions.shape[1:])

    def deviations(
        self, shape: float, electrodes: Array | float, ends: float | None = None
    ) -> Array:
        """Return the parameters' deviations for a surface that is off by `shape` as a root mean
        square, and electrodes that are off by `electrodes` in each direction. All are metres.
        `electrodes` may hold a value for each. The `ends` are by default off as the surface is."""
        slides = np.asarray(electrodes, float)
        slides = slides[self.electrodes] if slides.ndim else np.full(len(self.slides), slides)
        shapes = np.full(len(self.shapes), shape / self._shape_scale)
        return np.hstack([shapes, slides, np.full(len(self.ends), shape if ends is None else ends)])

    def constrain(self, parameters: Array) -> Array:
        """Return the parameters, shortened if they would fold a cell or nearly so."""
        if not parameters.any() or np.abs(parameters) @ self._harmless < 1:
            return parameters
        for share in _SHORTENING ** np.arange(_MOST_TRIALS):
            if self.room(share * parameters).min() >= 0:
                return share * parameters
        return np.zeros_like(parameters)

    def room(self, parameters: Array | None = None) -> Array:
        """Return how much each cell may still shrink, as a share of its stated volume."""
        return (
            np.linalg.det(_edges(self.points(parameters), self.mesh.cells)) / self._stated
            - self._least
        )

    def gradients(self, cells: Indices) -> Array:
        """Return the fields' gradients (cells, dim, dim, size) in cells of the body at zero."""
        corners = self.mesh.cells[cells]
        values = self.fields(node_means(corners.reshape(-1, 1), len(self.mesh.points)))
        values = values.reshape(*corners.shape, -1)
        slopes = np.linalg.inv(_edges(self.points(), corners)) @ (values[:, 1:] - values[:, :1])
        return slopes.reshape(len(cells), self.mesh.dim, self.mesh.dim, self.size)

    def room_slopes(self, cells: Indices) -> Array:
        """Return the derivative (cells, size) of these cells' `room` at zero."""
        return np.einsum("ciik->ck", self.gradients(cells)) * (
            self.room()[cells, None] + self._least
        )

    @cached_property
    def _harmless(self) -> Array:
        """Bounds that spare the frames of a film the test of every cell: Σ |aₖ| boundₖ < 1."""
        count = len(self.mesh.cells)
        if count * self.size > _FEW_GRADIENTS:
            return np.full(self.size, 1e100)
        strain = 1 - (self._least / (self.room().min() + self._least)) ** (1 / self.mesh.dim)
        norms = np.linalg.norm(self.gradients(np.arange(count)), axis=(1, 2))
        return norms.max(axis=0) / max(strain, 1e-100)


def node_means(simplices: Indices, nodes: int) -> sparse.csr_array:
    """Return the map (simplices, nodes) from nodal values to those at the simplices' centres."""
    count, corners = simplices.shape
    entries = (
        np.full(simplices.size, 1 / corners),
        simplices.ravel(),
        corners * np.arange(count + 1),
    )
    return sparse.csr_array(entries, shape=(count, nodes))


def electrode_means(mesh: Mesh) -> sparse.csr_array:
    """Return the map (electrodes, nodes) from nodal values to their means over the electrodes."""
    shares = mesh.facet_areas / mesh.electrode_areas[mesh.facet_electrodes]
    facets = sparse.csr_array((shares, (mesh.facet_electrodes, np.arange(len(shares)))))
    return facets @ node_means(mesh.facets, len(mesh.points))


def _surface_scale(mesh: Mesh, components: Array) -> float:
    """Return the root mean square by which fields move the surface, if all are drawn at once."""
    facets = mesh.boundary[0]
    squares = (components[facets].mean(axis=1) ** 2).sum(axis=1)
    return float(np.sqrt(np.average(squares, weights=simplex_sizes(mesh.points[facets])))) or 1.0


def _edges(points: Array, cells: Indices) -> Array:
    return points[cells[:, 1:]] - points[cells[:, :1]]


def _is_curved(mesh: Mesh) -> bool:
    if mesh.surface is None:
        return mesh.curving is not None
    midpoints = mesh.points[mesh.boundary[0][:, :2]].mean(axis=1)
    return np.abs(mesh.surface.project(midpoints) - midpoints).max() > 1e-9 * np.ptp(midpoints)


def _given(mesh: Mesh, fields: ArrayLike) -> tuple[Array, Array]:
    """Return fields (fields, nodes, dim) as functions and their coefficients."""
    array = as_numbers(fields, "fields")
    array = array if array.size else np.empty((0, *mesh.points.shape))
    if array.shape[1:] != mesh.points.shape:
        raise InputError(
            f"fields: expected the shape (fields, {len(mesh.points)}, {mesh.dim}), a displacement "
            f"of each node of body.mesh, not {array.shape}"
        )
    count = len(array) * mesh.dim
    functions = array.transpose(1, 2, 0).reshape(len(mesh.points), count)
    return functions, np.eye(count).reshape(count, mesh.dim, len(array))
