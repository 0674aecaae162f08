"""A body's clusters as the places of a smooth random field."""

from functools import cached_property

import numpy as np
import scipy  # loads its parts on first use
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.clusters import Clusters
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.geometry.nearest import spread_out
from eit_fenicsx.inverse.prior import Prior, SmoothPrior

CORRELATION = 0.08
"""The default correlation length, in body diameters."""

_TREND = 0.3  # that of a trend across the whole body

_DROPPED_VARIANCE = 1e-5
_FACTORS_PER_CELL = {2: 3.5, 3: 7.0}
"""About so many factors describe the field in each square or cube of a correlation length."""

_PATCHES = 160
_AVERAGED_OVER = 0.03  # body diameters
_MOST_SAMPLED = 3000  # clusters that a local mean draws on
_NEIGHBOURS = 16


def diameter_of(measure: float, dim: int) -> float:
    """Return the diameter of the disk of this area, or the ball of this volume."""
    return float(2 * (measure / (np.pi if dim == 2 else 4 * np.pi / 3)) ** (1 / dim))


def factor_count(measure: float, length: float, dim: int) -> float:
    """Estimate how many factors describe a field of this correlation length."""
    return _FACTORS_PER_CELL[dim] * measure / length**dim


def is_low_rank(factors: float, clusters: int) -> bool:
    """Whether a field is cheaper as factors than as the correlations of all pairs of clusters."""
    return factors < clusters / 3


class Places:
    """Where a body's clusters lie, once its nodes are those of `mesh`. Rank 0.

    Attributes:
        diameter: That of the disk or the ball of the body's volume.
        correlation_length: The default one.
    """

    def __init__(self, body: Body, mesh: Mesh | None = None) -> None:
        self.body, self.mesh = body, mesh or body.mesh
        self.clusters = Clusters.from_labels(mesh, body.clusters.labels) if mesh else body.clusters
        self._measure = self.clusters.volumes.sum() / body.thickness
        self.diameter = diameter_of(self._measure, body.dim)
        self.correlation_length = CORRELATION * self.diameter

    @cached_property
    def depths(self) -> Array:
        return self.clusters.depths(self.mesh)

    @cached_property
    def at_surface(self) -> Indices:
        return np.unique(self.clusters.labels[self.body.mesh.boundary[1]])

    @cached_property
    def field(self) -> Prior:
        """The field of unit variance and the default correlation length."""
        return self.field_with(np.array([self.correlation_length]))

    @cached_property
    def trend(self) -> Prior:
        """The field of unit variance that changes only over a good part of the body."""
        length = _TREND * self.diameter
        field = SmoothPrior(self.clusters.centres, 1.0, length, self.clusters.regions)
        return field.low_rank(_DROPPED_VARIANCE)

    def field_with(self, lengths: Array) -> Prior:
        """Return the field of unit variance, as factors where those are far fewer than clusters."""
        field = SmoothPrior(self.clusters.centres, 1.0, lengths, self.clusters.regions)
        if is_low_rank(
            factor_count(self._measure, lengths.min(), self.body.dim), len(self.clusters)
        ):
            return field.low_rank(_DROPPED_VARIANCE)
        return field

    @cached_property
    def patches(self) -> sparse.csr_array:
        """Which of some even, roundish patches each cluster belongs to, (clusters, patches)."""
        labels = spread_out(self.clusters.centres, _PATCHES)[1]
        return sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))

    @cached_property
    def local_mean(self) -> sparse.csr_array:
        """The map (clusters, clusters) to a Gaussian mean over each cluster's surroundings."""
        centres = self.clusters.centres
        sampled = np.arange(0, len(centres), -(-len(centres) // _MOST_SAMPLED))
        nearest = np.arange(min(_NEIGHBOURS, len(sampled))) + 1
        distances, which = scipy.spatial.KDTree(centres[sampled]).query(centres, nearest)
        squares = (distances / (_AVERAGED_OVER * self.diameter)) ** 2
        weights = np.exp((squares[:, :1] - squares) / 2)
        weights /= weights.sum(axis=1, keepdims=True)
        starts = len(nearest) * np.arange(len(centres) + 1)
        shape = len(centres), len(centres)
        return sparse.csr_array((weights.ravel(), sampled[which].ravel(), starts), shape)
