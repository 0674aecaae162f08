"""The objects' prior in one body."""

import math

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from eit_fenicsx.arrays import Array
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.segmentation.field import RandomField
from eit_fenicsx.segmentation.prior import ObjectPrior

_SMOOTHNESS = 2.5
"""Matérn's. Less gives ragged outlines, and more gives objects no corners."""

_WAVES = {2: 500, 3: 1200}
"""By dimension. The time grows with them, and the finest detail shrinks."""

_SURFACE_RISE = 2.0
"""Standard deviations by which the level is higher at the surface, where errors in the electrodes
would pass for objects. More would cut off an object that touches the wall."""


class LevelSet:
    """The prior in one body: the fields' waves, and the level past which there is an object."""

    def __init__(self, mesh: Mesh, prior: ObjectPrior) -> None:
        self.mesh, self.prior = mesh, prior
        volume = mesh.cell_volumes.sum() / mesh.thickness
        self.radius = (volume / (math.pi if mesh.dim == 2 else 4 * math.pi / 3)) ** (1 / mesh.dim)
        self.field = RandomField.covering(
            mesh.points, prior.size * self.radius, _SMOOTHNESS, _WAVES[mesh.dim]
        )
        facets, self.neighbours = mesh.boundary[0], mesh.neighbours
        corners = mesh.points[facets]
        self._surface = KDTree(np.vstack([corners.reshape(-1, mesh.dim), corners.mean(axis=1)]))

    def threshold(self, points: Array) -> Array:
        """Return the level (points,), which rises towards the surface."""
        level = np.full(len(points), -ndtri(self.prior.share))
        if clearance := self.prior.clearance * self.radius:
            depth = self._surface.query(points, distance_upper_bound=4 * clearance)[0]
            level += _SURFACE_RISE * np.exp(-((depth / clearance) ** 2))
        return level
