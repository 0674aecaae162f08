"""What is expected of the objects, and the labelled image of those that were found."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import ndtri

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.mesh import Mesh, cell_facets
from eit_fenicsx.geometry.sampling import locate
from eit_fenicsx.segmentation.field import RandomField
from eit_fenicsx.segmentation.phases import Posterior

OUTSIDE, BACKGROUND, RESISTIVE, CONDUCTIVE = -1, 0, 1, 2
_SMOOTHNESS = 2.5
_WAVES = {2: 500, 3: 1200}
_BATCH = 10_000


@dataclass(frozen=True)
class ObjectPrior:
    """What the objects are like. Lengths are shares of the radius of a disk or ball as large as
    the body.

    Attributes:
        size: The correlation length, about the radius of a typical object.
        share: The part of the body that each of the two kinds is expected to fill.
        clearance: Objects are unlikely within this distance of the surface.
        smallest: An object that fills less than this part of the body is left unlabelled.
        resistive_contrast: The background's conductivity over that of a resistive object.
        conductive_contrast: A conductive object's conductivity over the background's.
    """

    size: float = 0.3
    share: float = 0.04
    clearance: float = 0.07
    smallest: float = 0.003
    resistive_contrast: float = 100.0
    conductive_contrast: float = 100.0

    def __post_init__(self) -> None:
        ranges = {
            "size": (0.05, 2),
            "share": (0.001, 0.4),
            "clearance": (0, 0.5),
            "smallest": (0, 0.5),
            "resistive_contrast": (1.01, 1e4),
            "conductive_contrast": (1.01, 1e4),
        }
        for name, (low, high) in ranges.items():
            value = getattr(self, name)
            if not (isinstance(value, Real) and low <= float(value) <= high):
                raise InputError(f"{name}: expected a number from {low} to {high:g}, not {value!r}")


class LevelSet:
    """The prior in one body: a random field, and the level past which there is an object."""

    def __init__(self, mesh: Mesh, prior: ObjectPrior) -> None:
        self.mesh, self.prior = mesh, prior
        volume = mesh.cell_volumes.sum() / mesh.thickness
        self.radius = (volume / (math.pi if mesh.dim == 2 else 4 * math.pi / 3)) ** (1 / mesh.dim)
        self.field = RandomField.covering(
            mesh.points, prior.size * self.radius, _SMOOTHNESS, _WAVES[mesh.dim]
        )
        facets, _, self.neighbours = cell_facets(mesh.cells)
        corners = mesh.points[facets]
        self._surface = KDTree(np.vstack([corners.reshape(-1, mesh.dim), corners.mean(axis=1)]))

    def threshold(self, points: Array) -> Array:
        """Return the level (points,), which rises towards the surface."""
        level = np.full(len(points), -ndtri(self.prior.share))
        if clearance := self.prior.clearance * self.radius:
            depth = self._surface.query(points, distance_upper_bound=4 * clearance)[0]
            level += 2 * np.exp(-((depth / clearance) ** 2))
        return level


@dataclass(frozen=True, eq=False)
class Segmentation:
    """Resistive and conductive objects in a body. Their edges do not follow the cells.

    Attributes:
        level_set: The prior.
        posterior: The posterior of its field.
        reference_conductivity: The mean conductivity of the reference frame, in S/m.
    """

    level_set: LevelSet
    posterior: Posterior
    reference_conductivity: float

    @property
    def background_conductivity(self) -> float:
        """The mean conductivity round the objects, in S/m."""
        return self.reference_conductivity / self.posterior.background

    @property
    def misfit(self) -> float:
        """The residual over the expected error. Far above 1, three phases do not fit the data."""
        return self.posterior.misfit

    def probabilities(self, points: ArrayLike) -> Array:
        """Return (..., 3) for background, resistive and conductive; NaN outside the body."""
        inside = locate(self.level_set.mesh, points) >= 0
        result = np.full((*inside.shape, 3), np.nan)
        objects = self._chances(np.asarray(points, float)[inside])
        result[inside] = np.column_stack([1 - objects.sum(axis=0), *objects])
        return result

    def labels(self, points: ArrayLike) -> Indices:
        """Return (...): 0 background, 1 resistive, 2 conductive, and -1 outside the body."""
        cells = locate(self.level_set.mesh, points)
        inside = cells >= 0
        likely = self._chances(np.asarray(points, float)[inside]) > 0.5
        likely &= self._near_objects[:, cells[inside]]
        labels = np.full(cells.shape, OUTSIDE)
        labels[inside] = np.select(list(likely), [RESISTIVE, CONDUCTIVE], BACKGROUND)
        return labels

    def _chances(self, points: Array) -> Array:
        prior = self.level_set
        return np.hstack(
            [
                self.posterior.probabilities(prior.field.basis(part), prior.threshold(part))
                for part in np.array_split(points, len(points) // _BATCH + 1)
            ]
        )

    @cached_property
    def _near_objects(self) -> Mask:
        """For each kind, the cells (2, cells) in or beside an object that is large enough."""
        mesh, pairs = self.level_set.mesh, self.level_set.neighbours
        least = self.level_set.prior.smallest * mesh.cell_volumes.sum()
        near = []
        for likely in self._chances(mesh.cell_centres) > 0.5:
            first, second = pairs[likely[pairs].all(axis=1)].T
            graph = sparse.coo_array((np.ones(len(first)), (first, second)), (len(likely),) * 2)
            pieces = connected_components(graph, directed=False)[1]
            kept = likely & (np.bincount(pieces, mesh.cell_volumes)[pieces] >= least)
            near.append(np.isin(mesh.cells, mesh.cells[kept]).any(axis=1))
        return np.array(near)
