"""A stationary Gaussian random field, as a sum of standing waves in a box round the body."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class RandomField:
    """A Matérn field of unit variance: `basis(points) @ (standard normal weights)`.

    Attributes:
        corner: The box's lowest corner (dim,).
        sides: Its sides (dim,).
        orders: Half-waves along each side, (waves, dim).
        amplitudes: (waves,).
    """

    corner: Array
    sides: Array
    orders: Indices
    amplitudes: Array

    @classmethod
    def covering(cls, points: Array, length: float, smoothness: float, waves: int) -> "RandomField":
        """Return the field with this correlation length, cut to its longest `waves` waves."""
        dim = points.shape[1]
        corner, sides = points.min(axis=0) - length / 2, np.ptp(points, axis=0) + length
        most = np.ceil(2 * sides * (waves / sides.prod()) ** (1 / dim)).astype(int)
        orders = np.indices(np.minimum(most, waves)).reshape(dim, -1).T + 1
        squares = ((np.pi * length * orders / sides) ** 2).sum(axis=1)
        longest = np.argsort(squares, kind="stable")[:waves]
        spectrum = (1 + squares[longest] / (2 * smoothness)) ** -(smoothness + dim / 2)
        return cls(corner, sides, orders[longest], np.sqrt(spectrum))

    def basis(self, points: Array) -> Array:
        """Return the waves (points, waves), in single precision, at points in the body."""
        basis = np.tile(self.amplitudes.astype(np.float32), (len(points), 1))
        for phase, order in zip(
            ((points - self.corner) / self.sides).T, self.orders.T, strict=True
        ):
            table = np.sin(np.pi * np.outer(phase, np.arange(order.max() + 1)))
            basis *= table.astype(np.float32)[:, order]
        return basis / np.linalg.norm(basis, axis=1, keepdims=True)
