"""An edge-preserving prior, as a sequence of Gaussian ones."""

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.linear import RegularisedInverse
from eit_fenicsx.inverse.prior import Covariance, Prior

_CORNER = 0.02
"""Jumps below this share of the smooth image's largest change are penalised as squares."""

_FAINTEST = 1e-3  # an even image would otherwise get an infinite weight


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
        self.areas, self.strength = areas, strength
        self.members, local = np.unique(pairs, return_inverse=True)
        rows = np.repeat(np.arange(len(pairs)), 2)
        self._jumps = sparse.csr_array((np.tile([1.0, -1.0], len(pairs)), (rows, local.ravel())))

    def scales(self, inverse: RegularisedInverse, smooth: Array) -> tuple[float, float]:
        """Return the weight and the corner, given the linear estimate under the smooth prior.

        The evidence is stationary where weight · variation equals the number of parameters that
        the data determine.
        """
        values = smooth[self.members]
        corner = _CORNER * max(np.abs(values - np.median(values)).max(), _FAINTEST)
        determined = len(inverse.jacobian) - inverse.free_data
        variation = max(self.areas @ np.abs(self._jumps @ values), corner * self.areas.mean())
        return self.strength * determined / variation, corner

    def majorant(self, others: Prior, offset: Array, weight: float, corner: float) -> "GraphPrior":
        """Return the Gaussian prior whose penalty touches this one at `offset`, from above."""
        stiffness = weight * self.areas / np.hypot(self._jumps @ offset[self.members], corner)
        # The variation leaves each region's level free; the Gaussian prior's variance bounds it.
        levels = 1 / np.maximum(others.variances[self.members], 1e-12) / len(self.members)
        precision = self._jumps.T @ (self._jumps * stiffness[:, None]) + sparse.diags_array(levels)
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
