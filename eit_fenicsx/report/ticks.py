"""Round values for axes and colour bars."""

import math
from collections.abc import Sequence

import numpy as np

from eit_fenicsx.arrays import Array

_SLACK = 1e-9  # an end that misses a round value by a rounding error still gets its tick


def round_step(least: float) -> float:
    """Return the smallest of 1, 2 and 5 times a power of ten that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= least)


def even_ticks(low: float, high: float, steps: float, least: float = 0.0) -> Array:
    """Return round values from `low` to `high`, at most `steps` steps of at least `least`."""
    step = round_step(max((high - low) / steps, least))
    return step * np.arange(np.ceil(low / step - _SLACK), np.floor(high / step + _SLACK) + 1)


def decade_ticks(low: float, high: float, factors: Sequence[float] = (1,)) -> Array:
    """Return `factors` times the powers of ten, as far as they lie from `low` to `high`."""
    powers = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    ticks = np.outer(powers, factors).ravel()
    return ticks[(ticks >= low * (1 - _SLACK)) & (ticks <= high * (1 + _SLACK))]


def tick_text(value: float, spacing: float, sign: bool = False) -> str:
    """Return a tick's text, with enough digits to tell it from a value `spacing` away."""
    digits = max(3, 1 + math.ceil(math.log10(max(abs(value) / spacing, 1))))
    rounded = float(f"{value:.{digits}g}")  # and then more digits, so that 1000 is not 1e+03
    return f"{rounded:{'+' if sign and rounded else ''}z.{max(digits, 6)}g}".replace("-", "−")
