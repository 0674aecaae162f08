"""One conductivity for each cluster."""

from typing import TYPE_CHECKING

import numpy as np

from eit_fenicsx.arrays import Array, as_numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.parametrization.field import LOG_LIMIT, Field
from eit_fenicsx.series import Series

if TYPE_CHECKING:
    from eit_fenicsx.geometry.body import Body


def positive(values: Array | complex, count: int, name: str) -> Array:
    """Return one value or `count` of them as `count` values with a positive real part."""
    array = as_numbers(values, name, imaginary=True, finite=False).copy()
    if array.shape not in ((), (count,)):
        raise InputError(f"{name}: expected one value or {count}, not {array.size}")
    if not (np.isfinite(array) & (array.real > 0)).all():
        raise InputError(f"{name}: every value must be finite and positive")
    return np.broadcast_to(array, count)


class _PerCluster(Field):
    def __init__(self, body: "Body", background: Array | complex) -> None:
        """`background` is the initial guess in S/m: one value, or one for each cluster."""
        self.size = len(body.clusters)
        self.background = positive(background, self.size, "conductivity")
        self.dependencies = np.arange(self.size)[None]


class LogConductivity(_PerCluster):
    """σ = background · exp(parameter)."""

    def evaluate(self, parameters: Series) -> Series:
        return parameters.exp() * self.background

    def constrain(self, parameters: Array) -> Array:
        return np.clip(parameters, -LOG_LIMIT, LOG_LIMIT)


class PlainConductivity(_PerCluster):
    """σ = background + parameter, in S/m."""

    def evaluate(self, parameters: Series) -> Series:
        return parameters + self.background

    def constrain(self, parameters: Array) -> Array:
        return np.clip(
            parameters, *np.outer(np.expm1([-LOG_LIMIT, LOG_LIMIT]), self.background.real)
        )
