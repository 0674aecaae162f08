"""Faults that the values show by themselves: stuck frames, clipped values and zeros."""

from collections import Counter

import numpy as np

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.estimation.frames import batches, evenly
from eit_fenicsx.measurement.protocol import Protocol

_FLAT = 0.03
"""A stuck frame's values differ by less than this share of what the model's do."""

_DEAD = 0.02
"""A dropped frame's values are below this share of the usual ones."""

_SILENT = 0.08  # of the expected value: no body lowers a whole pattern or channel so far
LARGE = 0.5  # a relative voltage from which no body brings it to zero
_LEAST_TIES = 3  # a reciprocal pair ties in exact data
_LEVELS_TRIED = 4
_NEARLY_ALL = 0.9  # with this share of its values at the largest, a frame is stuck and not clipped


def flat_frames(frames: Array, expected: Array, usual_size: float) -> Mask:
    """Mark the frames whose values are nearly all the same, or all next to nothing."""
    may_tie = np.mean(np.abs(expected) > 0.9 * np.abs(expected).max()) > _NEARLY_ALL / 2
    unevenness = np.abs(expected - expected[0]).max() / np.abs(expected).max()
    flat = np.zeros(len(frames), bool)
    for batch in batches(np.arange(len(frames)), frames.shape[1]):
        part = frames[batch]
        sizes = np.abs(part)
        spread = np.abs(part - part[:, :1]).max(axis=1)
        flat[batch] = (sizes.mean(axis=1) <= _DEAD * usual_size) | (
            # In a small protocol a sound frame can be even.
            (unevenness > 0.5) & (spread <= _FLAT * unevenness * sizes.min(axis=1))
        )
        if not may_tie:
            flat[batch] |= (sizes == sizes.max(axis=1, keepdims=True)).mean(axis=1) >= _NEARLY_ALL
    return flat


def repeated_frames(frames: Array) -> Mask:
    """Mark exact repeats of the frame before, unless most are, as in data without noise."""
    repeats = np.zeros(len(frames), bool)
    for batch in batches(np.arange(1, len(frames)), frames.shape[1]):
        repeats[batch] = (frames[batch] == frames[batch - 1]).all(axis=1)
    return repeats & (2 * repeats.sum() < len(frames) - 1)


def usual_size(frames: Array) -> float:
    """Return the typical size of a value in the frames that are not dropped."""
    sizes = np.abs(frames[evenly(np.arange(len(frames)), 64)])
    medians = np.median(sizes, axis=1)
    return float(np.median(medians[medians > 0])) if medians.any() else 0.0


def middle_frame(frames: Array, which: Indices) -> Array:
    """Return each datum's median over a sample of the chosen frames. NaN is skipped."""
    sample = frames[evenly(which, 63)]
    known = ~np.isnan(sample).all(axis=0)
    middle = np.full(frames.shape[1], np.nan, frames.dtype)
    median = np.nanmedian if np.isnan(sample).any() else np.median
    middle[known] = median(sample[:, known].real, axis=0)
    if np.iscomplexobj(frames):
        middle[known] += 1j * median(sample[:, known].imag, axis=0)
    return middle


def silent_values(frames: Array, expected: Array, protocol: Protocol) -> Mask:
    """Mark the data of the patterns and the channels that read next to nothing.

    Frames (frames, data) and the expected data are relative.
    """
    is_large = np.abs(expected) > LARGE
    is_silent = is_large & (np.abs(frames) < _SILENT * np.abs(expected))
    marked = np.zeros_like(is_silent)
    for row in np.flatnonzero(is_silent.sum(axis=1) >= _LEAST_TIES):
        for labels in protocol.pattern, protocol.channel:
            silent, large = np.bincount(labels, is_silent[row]), np.bincount(labels, is_large)
            marked[row] |= ((silent >= _LEAST_TIES) & (silent >= 0.7 * large))[labels]
    return marked


def resolution(frame: Array) -> float:
    """Return the step to which a frame's values are rounded, over the largest; or 0."""
    values = np.unique(frame.real[~np.isnan(frame)])
    if len(values) < 8 or len(values) == len(frame):
        return 0.0
    steps = np.diff(values)
    multiples = steps / steps.min()
    is_grid = np.abs(multiples - np.round(multiples)).max() < 1e-3 and np.median(multiples) < 100
    return float(steps.min() / np.abs(values).max()) if is_grid else 0.0


def _parts(frames: Array) -> list[Array]:
    return [frames.real, frames.imag] if np.iscomplexobj(frames) else [frames]


def clipping_levels(frames: Array) -> set[float]:
    """Return the sizes at which recorded frames are cut off.

    A frame is cut off if its largest or its lowest value occurs several times, and clearly more
    often than the values next to it do, which rounding or a symmetric body would repeat as well.
    """
    ties: Counter[float] = Counter()
    examples: dict[float, Array] = {}
    for batch in batches(np.arange(len(frames)), frames.shape[1]):
        for part in _parts(frames[batch]):
            for values in part, -part:
                tops = np.fmax.reduce(values, axis=1)
                counts = (values == tops[:, None]).sum(axis=1)
                for row in np.flatnonzero((counts >= _LEAST_TIES) & (tops > 0)):
                    ties[tops[row]] += counts[row]
                    if len(examples) < 1000 and counts[row] < _NEARLY_ALL * values.shape[1]:
                        examples.setdefault(tops[row], values[row].copy())
    levels = set()
    for level in sorted(examples, key=lambda level: -ties[level])[:_LEVELS_TRIED]:
        values = examples[level]
        sizes = np.sort(np.abs(values[(np.abs(values) != level) & ~np.isnan(values)]))
        below = sizes[-max(len(sizes) // 3, 1) :]
        repeats = np.unique(below[below > 0], return_counts=True)[1].max(initial=1)
        is_large = not len(sizes) or level > np.median(sizes)
        if is_large and (values == level).sum() > max(2 * repeats, repeats**2 / 4):
            levels.add(float(level))
    return levels


def clipped_values(frames: Array, levels: set[float]) -> Mask:
    """Mark the values that lie at one of the levels."""
    return np.any([np.isin(np.abs(part), list(levels)) for part in _parts(frames)], axis=0)
