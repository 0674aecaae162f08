"""Gaussian noise on the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError


def real_form(values: Array) -> Array:
    """Stack the imaginary parts of complex values (n, ...) under the real parts."""
    return np.concatenate([values.real, values.imag]) if np.iscomplexobj(values) else values


@dataclass(frozen=True, eq=False)
class Noise:
    """Additive noise. On complex data, the two parts are independent and alike.

    Attributes:
        covariance: The variances (data,) of independent noise, or a matrix (data, data), in V².
        mean: The expected value, in V.
    """

    covariance: Array
    mean: Array | float = 0.0

    def __post_init__(self) -> None:
        if not (np.isfinite(self.covariance).all() and (self.variances > 0).all()):
            raise InputError("noise: every variance must be finite and positive")

    @classmethod
    def proportional(cls, voltages: Array, of_largest: float, of_each: float = 0.0) -> "Noise":
        """Independent noise of variance (of_largest · max |V|)² + (of_each · |Vᵢ|)²."""
        sizes = np.abs(voltages)
        return cls((of_largest * sizes.max()) ** 2 + (of_each * sizes) ** 2)

    @property
    def variances(self) -> Array:
        return self.covariance if self.covariance.ndim == 1 else self.covariance.diagonal()

    @property
    def matrix(self) -> Array:
        return np.diag(self.covariance) if self.covariance.ndim == 1 else self.covariance

    def mapped(self, matrix: Array) -> "Noise":
        """Return the noise of `matrix @ data`."""
        mean = matrix @ np.broadcast_to(self.mean, len(self.covariance))
        return Noise(matrix @ self.matrix @ matrix.T, mean)

    @cached_property
    def _factor(self) -> Array:
        if self.covariance.ndim == 1:
            return np.sqrt(self.covariance)
        try:
            return linalg.cholesky(self.covariance, lower=True, check_finite=False)
        except linalg.LinAlgError:
            raise InputError("noise: the covariance must be positive definite") from None

    def whiten(self, values: Array, transposed: bool = False) -> Array:
        """Apply to (data, ...) the matrix that makes the noise standard, or its transpose."""
        if self._factor.ndim == 1:
            return (values.T / self._factor).T
        return linalg.solve_triangular(
            self._factor, values, lower=True, trans=int(transposed), check_finite=False
        )

    def sample(self, generator: np.random.Generator) -> Array:
        """Draw one real noise vector."""
        white = generator.standard_normal(len(self._factor))
        return self.mean + (
            self._factor * white if self._factor.ndim == 1 else self._factor @ white
        )
