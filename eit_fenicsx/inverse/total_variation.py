"""An edge-preserving prior, as a sequence of Gaussian ones."""

from typing import Self

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.clustering import cluster_interfaces
from eit_fenicsx.inverse.linear import RegularisedInverse
from eit_fenicsx.inverse.prior import Covariance, Prior
from eit_fenicsx.parallel import on_root

_CORNER = 0.02
"""Jumps below this share of the smooth image's largest change are penalised as squares."""

_FAINTEST = 1e-3
"""The least that this largest change counts as. An even image would get an infinite weight."""

_LEAST_VARIANCE = 1e-12
"""Stands in for the variance of a parameter that is held fixed, whose precision is infinite."""


class TotalVariation:
    """The penalty 2 · weight · Σ area · |jump| over the interfaces between clusters.

    Args:
        pairs: The parameters on the two sides of each interface, (n, 2).
        areas: The interfaces' areas.
        strength: A factor on the weight, which is otherwise chosen from the data.
    """

    def __init__(self, pairs: Indices, areas: Array, strength: float = 1.0) -> None:
        if not len(pairs):
            raise InputError("method: 'tv' needs a region with more than one cluster")
        if not 0 < strength < np.inf:
            raise InputError(f"strength: must be positive and finite, not {strength}")
        self.areas, self.strength = areas, strength
        self.members, local = np.unique(pairs, return_inverse=True)
        rows, signs = np.repeat(np.arange(len(pairs)), 2), np.tile([1.0, -1.0], len(pairs))
        self._jumps = sparse.csr_array((signs, (rows, local.ravel())))

    @classmethod
    def of_body(cls, body: Body, strength: float = 1.0) -> Self:
        """Penalise the jumps between a body's clusters, within each region. Collective.

        The model's first parameters must be one for each cluster, as `LogConductivity`'s are.
        """
        pairs, areas = on_root(lambda: cluster_interfaces(body.mesh, body.clusters), body.comm)
        return cls(pairs, areas, strength)

    def scales(self, inverse: RegularisedInverse, smooth: Array) -> tuple[float, float]:
        """Return the weight and the corner, given the estimate under the smooth prior.

        The evidence is stationary where weight · Σ area · |jump| equals the number of parameters
        that the data determine, tr(J M).
        """
        values = smooth[self.members]
        corner = _CORNER * max(np.abs(values - np.median(values)).max(), _FAINTEST)
        determined = len(inverse.jacobian) - inverse.free_data
        variation = max(self.areas @ np.abs(self._jumps @ values), corner * self.areas.mean())
        return self.strength * determined / variation, corner

    def majorant(self, others: Prior, offset: Array, weight: float, corner: float) -> "GraphPrior":
        """Return the Gaussian prior whose penalty touches this one at `offset`, from above.

        With |jump| rounded to √(jump² + corner²), and the jumps j₀ of `offset`, that penalty is

            weight · Σ area · jump² / √(j₀² + corner²) + mean(x² / variance).

        The variation leaves each region's level free. The last term bounds it, by the variances
        of the prior `others`.
        """
        stiffness = weight * self.areas / np.hypot(self._jumps @ offset[self.members], corner)
        variances = np.maximum(others.variances[self.members], _LEAST_VARIANCE)
        levels = sparse.diags_array(1 / variances / len(self.members))
        precision = self._jumps.T @ (self._jumps * stiffness[:, None]) + levels
        return GraphPrior(sparse.csc_array(precision), self.members, others)


class GraphPrior(Covariance):
    """A sparse precision matrix for some parameters, and another prior for the rest."""

    def __init__(self, precision: sparse.csc_array, members: Indices, others: Prior) -> None:
        self.precision, self.members, self._others = precision, members, others
        self._factor = sparse.linalg.splu(
            precision, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )

    def dual(self, offset: Array, earlier: Array) -> Array:
        result = earlier.copy()
        result[self.members] = self.precision @ offset[self.members]
        return result

    def apply(self, block: Array) -> Array:
        rest = block.copy()
        rest[self.members] = 0
        result = self._others.apply(rest)
        result[self.members] = self._factor.solve(block[self.members])
        return result
