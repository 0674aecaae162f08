"""What a frame's neighbours, and the recording as a whole, say about it."""

from itertools import pairwise

import numpy as np

from eit_fenicsx.arrays import Array, Mask
from eit_fenicsx.estimation.frames import batches, evenly
from eit_fenicsx.estimation.screening import Screener
from eit_fenicsx.estimation.search import typical
from eit_fenicsx.estimation.sightings import Screening
from eit_fenicsx.estimation.suspects import MOST_SPOILED, lost_data

_LEAST_FRAMES = 5

_SLOW = 0.5
"""Neighbours add nothing unless a frame is this much nearer to them than to the model."""

_STANDS_OUT = 8.0
"""A ruined frame leaves so many times more unexplained than the recording's better frames."""

_LEAST_RUIN = 0.01, 0.1  # and at least these shares of the voltages, and of its own change
_LEAST_JUMP = 0.1  # in the gain of a whole frame


def screen_steps(screener: Screener, frames: Array, found: Screening) -> None:
    """Screen the steps from each frame to the next, and mend `frames` and `found` in place.

    A slow change cancels in a step, and so do the model's errors. That shows faults which hide in
    the change itself. A frame has the faults that the steps to it and from it share.
    """
    if len(frames) < _LEAST_FRAMES:
        return
    sample = evenly(np.arange(len(frames) - 1), 64)
    moves = typical((frames[sample + 1] - frames[sample]).T)
    if np.median(moves) > _SLOW * np.median(typical(frames[sample].T)):
        return
    steps, before = np.diff(frames, axis=0), list(found.faults)
    known = [
        first if first == second else tuple(dict.fromkeys(first + second))
        for first, second in pairwise(before)
    ]
    in_steps = screener.screen(steps, known)
    for frame in range(1, len(frames) - 1):
        into, out_of = in_steps.faults[frame - 1], in_steps.faults[frame]
        for fault in into[len(known[frame - 1]) :]:
            if fault in out_of[len(known[frame]) :]:
                found.faults[frame] += (fault,)
                # The step out of the frame shows the inverse of its gain.
                found.note(fault, in_steps.harms[fault]._replace(gain=None))
                rows = fault.rows
                frames[frame, rows] = frames[frame - 1, rows] + steps[frame - 1, rows]


def ruined_frames(frames: Array, found: Screening) -> Mask:
    """Mark the mended frames that are mostly spoiled, or far worse explained than the others."""
    size, unexplained = frames.shape[1], found.unexplained
    lost = {own: lost_data(own, size).sum() for own in set(found.faults)}
    counts = np.array([lost[own] for own in found.faults])
    ruined = counts - counts.min() > MOST_SPOILED * (size - counts.min())
    usual = np.quantile(unexplained, 0.25, method="lower")
    for frame in np.flatnonzero(unexplained > max(_STANDS_OUT * usual, _LEAST_RUIN[0])):
        ruined[frame] |= unexplained[frame] > _LEAST_RUIN[1] * typical(frames[frame])
    return ruined


def jumping_frames(frames: Array, expected: Array) -> Mask:
    """Mark the frames that are their two neighbours times another gain.

    On its own, such a frame would pass for a body whose whole conductivity has changed.
    """
    jumps = np.zeros(len(frames), bool)
    if len(frames) < _LEAST_FRAMES:
        return jumps
    levels = np.concatenate(
        [
            1 + (frames[batch] @ expected.conj()).real / np.vdot(expected, expected).real
            for batch in batches(np.arange(len(frames)), len(expected))
        ]
    )
    around = np.r_[levels[1], (levels[:-2] + levels[2:]) / 2, levels[-2]]
    apart = np.abs(np.r_[levels[2] - levels[1], levels[2:] - levels[:-2], levels[-3] - levels[-2]])
    least = np.maximum(4 * apart, _STANDS_OUT * np.median(np.abs(np.diff(levels))))
    for frame in np.flatnonzero(np.abs(levels - around) > np.maximum(least, _LEAST_JUMP * around)):
        gain, beside = levels[frame] / around[frame], frames[frame - 1 if frame else 1]
        rest = expected + frames[frame] - gain * (expected + beside)
        jumps[frame] = typical(rest) < abs(gain - 1) / 5
    return jumps
