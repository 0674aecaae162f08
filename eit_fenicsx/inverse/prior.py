"""Zero-mean Gaussian priors. Their covariances may be singular, so none is ever inverted."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError

_STORED_UP_TO = 6000  # unknowns; larger covariances are computed anew, a strip at a time
_STRIP = 128  # rows
_DROPPED_VARIANCE = 1e-7


class Covariance(ABC):
    """A covariance Γ, known by its action: all that a Gauss-Newton step needs of a prior."""

    @abstractmethod
    def apply(self, block: Array) -> Array:
        """Return Γ @ block, for a block (parameters, n)."""

    def dual(self, offset: Array, earlier: Array) -> Array:
        """Return Γ⁻¹ offset, given that under the last step's prior. Most priors do not change."""
        return earlier

    def project(self, matrix: Array) -> Array:
        """Return matrix @ Γ @ matrixᵀ."""
        return matrix @ self.apply(matrix.T)


class Prior(Covariance):
    """A covariance that also gives its diagonal, and draws."""

    @property
    @abstractmethod
    def variances(self) -> Array:
        """The diagonal of Γ."""

    @abstractmethod
    def sample(self, generator: np.random.Generator, count: int = 1) -> Array:
        """Return draws (count, parameters)."""

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.variances)


class IndependentPrior(Prior):
    """Independent parameters with these standard deviations. Zero holds a parameter fixed."""

    def __init__(self, deviations: Array) -> None:
        self.deviations = np.asarray(deviations, float)

    @property
    def variances(self) -> Array:
        return self.deviations**2

    def apply(self, block: Array) -> Array:
        return self.variances[:, None] * block

    def sample(self, generator: np.random.Generator, count: int = 1) -> Array:
        return self.deviations * generator.standard_normal((count, self.size))


class FactorPrior(Prior):
    """Γ = S Sᵀ: the parameters move along the columns of `factor` only."""

    def __init__(self, factor: Array) -> None:
        self.factor = factor

    @cached_property
    def variances(self) -> Array:
        return np.einsum("ij,ij->i", self.factor, self.factor)

    def apply(self, block: Array) -> Array:
        return self.factor @ (self.factor.T @ block)

    def project(self, matrix: Array) -> Array:
        half = matrix @ self.factor
        return half @ half.T

    def sample(self, generator: np.random.Generator, count: int = 1) -> Array:
        return generator.standard_normal((count, self.factor.shape[1])) @ self.factor.T


class SmoothPrior(Prior):
    """Γᵢⱼ = γᵢ γⱼ exp(-|zᵢ - zⱼ|² / 2λ²) within a region, and 0 between regions.

    Args:
        centres: The clusters' centres z, (clusters, dim).
        deviation: γ: one value, or one for each cluster.
        correlation_length: λ in metres: one value, or one for each cluster, equal within a region.
        regions: Each cluster's region. By default there is one.
    """

    def __init__(
        self,
        centres: Array,
        deviation: Array | float,
        correlation_length: Array | float,
        regions: Indices | None = None,
    ) -> None:
        if not (np.all(np.asarray(deviation) >= 0) and np.all(np.asarray(correlation_length) > 0)):
            raise InputError("prior: the deviation and the correlation length must be positive")
        self.deviations = np.broadcast_to(deviation, len(centres))
        scaled = (centres - centres.mean(axis=0)) / np.reshape(correlation_length, (-1, 1))
        # An extra coordinate puts the regions out of each other's reach.
        apart = 0 if regions is None else 20.0 * np.unique(regions, return_inverse=True)[1]
        points = np.column_stack([scaled, np.broadcast_to(apart, len(centres))])
        self._stored: dict[int, Array] = {}
        # -|x - y|² / 2 is the product of these two forms of x and y.
        half, ones = -(points**2).sum(axis=1) / 2, np.ones(len(points))
        self._left, self._right = (
            np.column_stack([points, half, ones]),
            np.vstack([points.T, ones, half]),
        )

    @property
    def variances(self) -> Array:
        return self.deviations**2

    def _correlations(self, rows: slice, first_column: int = 0) -> Array:
        exponents = self._left[rows] @ self._right[:, first_column:]
        # The cut-off keeps slow subnormal numbers out of the products.
        return np.exp(np.maximum(exponents, -200, out=exponents), out=exponents)

    def _strips(self) -> Iterator[tuple[slice, Array]]:
        """Yield the strips of the block triangle T for which the correlations are T + Tᵀ."""
        for first in range(0, self.size, _STRIP):
            rows = slice(first, first + _STRIP)
            if (strip := self._stored.get(first)) is None:
                strip = self._correlations(rows, first)
                strip[:, : len(strip)] /= 2
                if self.size <= _STORED_UP_TO:
                    self._stored[first] = strip
            yield rows, strip

    def apply(self, block: Array) -> Array:
        block = self.deviations[:, None] * block
        result = np.zeros(block.shape)
        for rows, strip in self._strips():
            result[rows] += strip @ block[rows.start :]
            result[rows.start :] += strip.T @ block[rows]
        return self.deviations[:, None] * result

    def project(self, matrix: Array) -> Array:
        block = np.multiply(matrix.T, self.deviations[:, None], order="C")
        half = block.T @ np.concatenate(
            [strip @ block[rows.start :] for rows, strip in self._strips()]
        )
        return half + half.T

    def low_rank(self, dropped: float) -> FactorPrior:
        """Return this prior but for a share `dropped` of each variance, as few factors."""
        return FactorPrior((self._cholesky_rows(dropped) * self.deviations).T)

    @cached_property
    def _factor(self) -> Array:
        return self._cholesky_rows(_DROPPED_VARIANCE)

    def _cholesky_rows(self, dropped: float) -> Array:
        """Return rows of a pivoted Cholesky factor of the correlations, down to a small rest."""
        rows, rest = np.empty((64, self.size)), np.ones(self.size)
        for rank in range(self.size + 1):
            # Rounding makes the choice among nearly equal pivots the same on every machine.
            pivot = int(np.argmax(rest.round(11)))
            if rest[pivot] < dropped:
                break
            if rank == len(rows):
                rows = np.concatenate([rows, np.empty_like(rows)])
            row = self._correlations(slice(pivot, pivot + 1))[0] - rows[:rank, pivot] @ rows[:rank]
            rows[rank] = row / np.sqrt(rest[pivot])
            rest -= rows[rank] ** 2
        return rows[:rank].copy()

    def sample(self, generator: np.random.Generator, count: int = 1) -> Array:
        white = generator.standard_normal((count, self.size))[:, : len(self._factor)]
        return self.deviations * (white @ self._factor)


class ScaledPrior(Prior):
    """Another prior with each parameter times a factor. It shares that prior's stored numbers."""

    def __init__(self, prior: Prior, factors: Array) -> None:
        self.prior, self.factors = prior, factors

    @property
    def variances(self) -> Array:
        return self.factors**2 * self.prior.variances

    def apply(self, block: Array) -> Array:
        return self.factors[:, None] * self.prior.apply(self.factors[:, None] * block)

    def sample(self, generator: np.random.Generator, count: int = 1) -> Array:
        return self.factors * self.prior.sample(generator, count)

    def project(self, matrix: Array) -> Array:
        return self.prior.project(matrix * self.factors)


class JointPrior(Prior):
    """Independent priors for consecutive groups of parameters."""

    def __init__(self, *parts: Prior) -> None:
        self.parts = parts
        self._cuts = np.cumsum([part.size for part in parts])[:-1]

    @cached_property
    def variances(self) -> Array:
        return np.concatenate([part.variances for part in self.parts])

    def apply(self, block: Array) -> Array:
        pieces = zip(self.parts, np.split(block, self._cuts), strict=True)
        return np.concatenate([part.apply(piece) for part, piece in pieces])

    def sample(self, generator: np.random.Generator, count: int = 1) -> Array:
        return np.hstack([part.sample(generator, count) for part in self.parts])

    def project(self, matrix: Array) -> Array:
        pieces = zip(self.parts, np.split(matrix, self._cuts, axis=1), strict=True)
        return np.sum([part.project(piece) for part, piece in pieces], axis=0)


class SumPrior(Prior):
    """The sum of independent random vectors, such as a common level and local changes."""

    def __init__(self, *parts: Prior) -> None:
        self.parts = parts

    @cached_property
    def variances(self) -> Array:
        return np.sum([part.variances for part in self.parts], axis=0)

    def apply(self, block: Array) -> Array:
        return np.sum([part.apply(block) for part in self.parts], axis=0)

    def sample(self, generator: np.random.Generator, count: int = 1) -> Array:
        return np.sum([part.sample(generator, count) for part in self.parts], axis=0)

    def project(self, matrix: Array) -> Array:
        return np.sum([part.project(matrix) for part in self.parts], axis=0)
