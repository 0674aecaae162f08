"""The signs of magnitudes, where a change of the body may have turned a voltage over."""

import numpy as np

from eit_fenicsx.arrays import Array, Mask
from eit_fenicsx.estimation.frames import batches, evenly
from eit_fenicsx.estimation.precision import Precision
from eit_fenicsx.estimation.screening import Screener
from eit_fenicsx.estimation.suspects import Fault

_NEAR_ZERO = 0.5
"""A voltage below this share of its size is a difference of larger parts, and may change sign."""

_MOST_DOUBTED = 0.35  # of the data: the rest must predict them


def _doubted(centre: Array) -> Mask:
    nearness = np.abs(centre)
    return nearness < min(_NEAR_ZERO, np.quantile(nearness, _MOST_DOUBTED))


def restore_signs(screener: Screener, frames: Array, centre: Array) -> Mask:
    """Give each doubtful magnitude the sign that the other data predict. Return which turned.

    Args:
        screener: The model of the frames.
        frames: Departures (frames, data) from `centre`, on the guess that they share its signs.
            They are changed in place.
        centre: Relative voltages (data,).
    """
    if not (doubted := _doubted(centre)).any():
        return doubted
    sample = np.clip(frames[evenly(np.arange(len(frames)), 16)], -2, 2)
    sizes = screener.sizes(sample, (Fault.of_data("sign", doubted),), {})[0]
    return turn_signs(screener.searches(sizes)[0].precision, frames, centre)


def turn_signs(precision: Precision, frames: Array, centre: Array) -> Mask:
    """Do the same under a model whose sources have been sized."""
    doubted, turned = _doubted(centre), np.zeros(len(centre), bool)
    fault = Fault.of_data("sign", doubted)
    for batch in batches(np.arange(len(frames)), len(centre)) if fault.count else ():
        part = frames[batch]
        bounded = np.clip(part, -2, 2)
        predicted = bounded - precision.spoilage([fault], bounded)
        other = -part - 2 * centre
        turns = doubted & (np.abs(other - predicted) < np.abs(part - predicted))
        frames[batch] = np.where(turns, other, part)
        turned |= turns.any(axis=0)
    return turned
