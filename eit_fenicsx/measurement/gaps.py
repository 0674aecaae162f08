"""Missing values (NaN) in frames of voltages (frames, data).

Recordings are read a block at a time, since a mask of a whole one is as long as the recording.
"""

import numpy as np

from eit_fenicsx.arrays import Array, Indices, Mask, row_blocks

_EXPENDABLE = 10
"""One frame in this many may be dropped: more would save more data, but thin out a film."""


def gaps_by_datum(frames: Array, chosen: Mask | None = None) -> Indices:
    """Count for each datum the frames, among those `chosen`, that lack it."""
    counts = np.zeros(frames.shape[1], dtype=int)
    for rows in row_blocks(frames):
        gaps = np.isnan(frames[rows])
        counts += (gaps if chosen is None else gaps[chosen[rows]]).sum(axis=0)
    return counts


def gaps_by_frame(frames: Array, data: Mask) -> Indices:
    """Count for each frame how many of some `data` it lacks."""
    return np.concatenate([(np.isnan(frames[r]) & data).sum(axis=1) for r in row_blocks(frames)])


def frames_to_keep(frames: Array, data: Mask) -> Mask:
    """Drop the frames that lack most of some `data`, as many as leaves most complete values."""
    count, gaps = len(frames), gaps_by_frame(frames, data)
    if not gaps.any():
        return np.ones(count, dtype=bool)
    place = np.argsort(np.argsort(-gaps, kind="stable"))  # 0 for the worst frame
    # How many of the worst frames must go for each datum to be complete.
    needed = np.zeros(frames.shape[1], dtype=int)
    for rows in row_blocks(frames):
        needed = np.maximum(needed, (np.isnan(frames[rows]) * (place[rows, None] + 1)).max(axis=0))
    empty = (gaps == data.sum()).sum()
    dropped = np.arange(empty, empty + (count - empty) // _EXPENDABLE + 1)
    complete_data = np.searchsorted(np.sort(needed[data]), dropped, side="right")
    return np.asarray(place >= dropped[np.argmax((count - dropped) * complete_data)])


def frames_to_average(frames: Array) -> Indices:
    """Return the complete frames, so that all data of the mean share one state; else all."""
    ever_present = gaps_by_datum(frames) < len(frames)
    complete = np.flatnonzero(gaps_by_frame(frames, ever_present) == 0)
    return complete if len(complete) else np.arange(len(frames))


def mean_frame(frames: Array) -> Array:
    """Return each datum's mean over the frames that have it, or NaN.

    Checkpoints hold a fingerprint of the result, so the arithmetic must stay the same to the last
    bit: the frames are added in their order, however they lie in memory.
    """
    total = np.zeros(frames.shape[1], dtype=frames.dtype)
    for rows in row_blocks(frames):
        block = np.where(np.isnan(frames[rows]), 0, frames[rows])
        total = np.ascontiguousarray(np.vstack([total, block])).sum(axis=0)
    counts = len(frames) - gaps_by_datum(frames)
    if np.isin(counts, (0, len(frames))).all():
        return np.where(counts, total / len(frames), np.nan)
    return np.asarray(total * (1 / np.where(counts, counts, np.nan)))
