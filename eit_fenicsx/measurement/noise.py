"""Gaussian noise on the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array, as_numbers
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
        shared: Errors that many data share, (data, causes): each column comes with a standard
            normal factor, so `shared @ shared.T` adds to the covariance.
    """

    covariance: Array
    mean: Array | float = 0.0
    shared: Array | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariance", as_numbers(self.covariance, "noise", finite=False))
        if self.covariance.ndim not in (1, 2) or len(set(self.covariance.shape)) > 1:
            raise InputError("noise: expected a variance for each datum, or a covariance matrix")
        if not (np.isfinite(self.covariance).all() and (self._own_variances > 0).all()):
            raise InputError("noise: every variance must be finite and positive")

    @classmethod
    def proportional(cls, voltages: Array, of_largest: float, of_each: float = 0.0) -> "Noise":
        """Independent noise of variance (of_largest · max |V|)² + (of_each · |Vᵢ|)²."""
        sizes = np.abs(voltages)
        return cls((of_largest * sizes.max()) ** 2 + (of_each * sizes) ** 2)

    @property
    def _own_variances(self) -> Array:
        return self.covariance if self.covariance.ndim == 1 else self.covariance.diagonal()

    @property
    def variances(self) -> Array:
        """The diagonal of the whole covariance."""
        return self._own_variances + (0 if self.shared is None else (self.shared**2).sum(axis=1))

    @property
    def matrix(self) -> Array:
        """The whole covariance."""
        own = np.diag(self.covariance) if self.covariance.ndim == 1 else self.covariance
        return own if self.shared is None else own + self.shared @ self.shared.T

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

    def _whiten_own(self, values: Array, transposed: bool = False) -> Array:
        if self._factor.ndim == 1:
            return (values.T / self._factor).T
        return linalg.solve_triangular(
            self._factor, values, lower=True, trans=int(transposed), check_finite=False
        )

    @cached_property
    def _shrinking(self) -> Array:
        """S with I - S Sᵀ = (I + B Bᵀ)^(-1/2), where B holds the whitened shared errors."""
        assert self.shared is not None
        white = self._whiten_own(self.shared)
        squares, directions = linalg.eigh(white.T @ white, check_finite=False, driver="evd")
        roots = np.sqrt(1 + np.maximum(squares, 0))
        return white @ (directions / np.sqrt(roots * (1 + roots)))

    def _whiten_shared(self, values: Array) -> Array:
        if self.shared is None or not self.shared.size:
            return values
        return values - self._shrinking @ (self._shrinking.T @ values)

    def whiten(self, values: Array, transposed: bool = False) -> Array:
        """Apply to (data, ...) the matrix that makes the noise standard, or its transpose."""
        if transposed:
            return self._whiten_own(self._whiten_shared(values), transposed=True)
        return self._whiten_shared(self._whiten_own(values))

    def sample(self, generator: np.random.Generator) -> Array:
        """Draw one real noise vector."""
        white = generator.standard_normal(len(self._factor))
        own = self._factor * white if self._factor.ndim == 1 else self._factor @ white
        if self.shared is not None:
            own = own + self.shared @ generator.standard_normal(self.shared.shape[1])
        return self.mean + own
