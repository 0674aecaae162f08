"""The curved cells of a second-order mesh file."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.geometry.sampling import containing_pairs


@dataclass(frozen=True, eq=False)
class CurvedCells:
    """A quadratic map from the straight mesh to the curved one.

    It is given by place and not by node, so it still holds when cells are split.

    Attributes:
        corners: Those of the cells that have a curved edge, (cells, dim + 1, dim).
        bulges: From each edge's straight midpoint to its true one, (cells, edges, dim). The edges
            are in the order of `np.triu_indices(dim + 1, 1)`.
    """

    corners: Array
    bulges: Array

    def displacements(self, points: Array) -> Array:
        """Return Σ 4 λᵢ λⱼ bulgeᵢⱼ at points (n, dim) of the straight mesh."""
        moves, (first, second) = np.zeros_like(points), np.triu_indices(points.shape[1] + 1, 1)
        for cells, inside, weights in containing_pairs(self.corners, points):
            weights = np.column_stack([1 - weights.sum(axis=1), weights])
            shares = 4 * weights[:, first] * weights[:, second]
            moves[inside] = np.einsum("pe,ped->pd", shares, self.bulges[cells])
        return moves
