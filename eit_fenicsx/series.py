"""Truncated power series with array coefficients."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array

type Operand = Series | Array | complex


class Series:
    """The polynomial Σ tᵏ coefficients[k], with all higher powers of t dropped.

    Arithmetic is elementwise, as for NumPy arrays, and mixes with arrays and numbers, which count
    as constants. A function written with these operations yields its own Taylor coefficients.
    """

    __array_ufunc__ = None  # makes `array * series` call __rmul__

    def __init__(self, coefficients: Array) -> None:
        self.coefficients = np.asarray(coefficients)

    @property
    def order(self) -> int:
        """The highest power of t that is kept."""
        return len(self.coefficients) - 1

    @property
    def value(self) -> Array:
        """The value at t = 0."""
        return self.coefficients[0]

    def map(self, linear: Callable[[Array], Array]) -> "Series":
        """Apply a linear function, such as a sum or a matrix product."""
        return Series(np.stack([linear(coefficient) for coefficient in self.coefficients]))

    def __getitem__(self, index: Any) -> "Series":
        if isinstance(index, np.ndarray) and index.dtype.kind == "i":  # the common case, faster
            return Series(self.coefficients.take(index, axis=1))
        return self.map(lambda coefficient: coefficient[index])

    def __neg__(self) -> "Series":
        return Series(-self.coefficients)

    def __add__(self, other: Operand) -> "Series":
        if isinstance(other, Series):
            dimensions = max(self.value.ndim, other.value.ndim)
            return Series(self._widened(dimensions) + other._widened(dimensions))
        return Series(np.stack(np.broadcast_arrays(self.value + other, *self.coefficients[1:])))

    __radd__ = __add__

    def __sub__(self, other: Operand) -> "Series":
        return self + -other

    def __rsub__(self, other: Operand) -> "Series":
        return -self + other

    def __mul__(self, other: Operand) -> "Series":
        if not isinstance(other, Series):
            return Series(self._widened(np.ndim(other)) * other)
        a, b = self.coefficients, other.coefficients
        return Series(np.stack([_convolve(a[: k + 1], b[: k + 1]) for k in range(len(a))]))

    __rmul__ = __mul__

    def __truediv__(self, other: Operand) -> "Series":
        return self * (other.reciprocal() if isinstance(other, Series) else 1 / other)

    def __rtruediv__(self, other: Operand) -> "Series":
        return self.reciprocal() * other

    def __pow__(self, exponent: Operand) -> "Series":
        """aᵖ = a₀ᵖ exp(p log(a / a₀)), which is defined wherever a₀ᵖ is, unless a₀ is zero."""
        if isinstance(exponent, Series):
            return (self.log() * exponent).exp()
        is_real_number = np.ndim(exponent) == 0 and not np.iscomplexobj(exponent)
        if is_real_number and exponent.real >= 0 and exponent.real % 1 == 0:
            return self._product_of(int(exponent.real))
        relative = (self / self.value).log()
        return (relative * exponent).exp() * np.float_power(self.value, exponent)

    def __rpow__(self, base: Array | complex) -> "Series":
        return (self * np.log(base)).exp()

    def _product_of(self, count: int) -> "Series":
        """Multiply so many copies by repeated squaring. This works at the value zero too."""
        if count == 0:
            return Series(np.zeros_like(self.coefficients)) + 1
        if count == 1:
            return self
        half = self._product_of(count // 2)
        return half * half * self if count % 2 else half * half

    def reciprocal(self) -> "Series":
        """Return the series of 1 / f. Its value must not be zero."""
        a, result = self.coefficients, self._starting_with(1 / self.value)
        for k in range(1, len(a)):
            result[k] = -_convolve(a[1 : k + 1], result[:k]) * result[0]
        return Series(result)

    def exp(self) -> "Series":
        """Return the series of exp f."""
        slope, result = self._slope(), self._starting_with(np.exp(self.value))
        for k in range(1, len(result)):
            result[k] = _convolve(slope[:k], result[:k]) / k
        return Series(result)

    def log(self) -> "Series":
        """Return the series of log f."""
        slope, result = self._slope(), self._starting_with(np.log(self.value))
        inverse = self.reciprocal().coefficients
        for k in range(1, len(result)):
            result[k] = _convolve(slope[:k], inverse[:k]) / k
        return Series(result)

    def _widened(self, dimensions: int) -> Array:
        """The coefficients, shaped to broadcast against values of so many dimensions."""
        return np.expand_dims(self.coefficients, tuple(range(1, 1 + dimensions - self.value.ndim)))

    def _slope(self) -> Array:
        """The coefficients of the derivative by t."""
        return (self.coefficients[1:].T * np.arange(1, self.order + 1)).T

    def _starting_with(self, value: Array) -> Array:
        result = np.empty(self.coefficients.shape, value.dtype)
        result[0] = value
        return result


def _convolve(a: Array, b: Array) -> Array:
    return np.einsum("k...,k...->...", a, b[::-1])
