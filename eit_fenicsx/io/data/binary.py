"""Binary files that are a run of equal frames."""

from collections.abc import Callable

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.io.text import looks_like_text

_LEAST, _MOST = 1e-12, 1e9
"""The sizes between which a reading lies, in any unit."""
_WIDEST_SPREAD = 1e5
"""Of the middle four fifths of the readings. Other bytes, taken as floats, span far more."""
_SAMPLED_FRAMES = 200
_AGREE = 0.25  # as a share of their mean
_CLEARLY_MORE = 8  # odd values; a shift by one place spoils at least 12

type OddValues = Callable[[Array, Array], Indices]
"""Counts the values that are out of place in frames (..., values), given the file's first."""


def read_frames(
    file: DataFile,
    frame: np.dtype,
    device: str,
    notes: list[str],
    start: int = 0,
    count_odd: OddValues | None = None,
) -> Array:
    """Return the whole frames from byte `start` on, up to a cut or a break, which gets a note."""
    file.refuse_variable()
    if looks_like_text(file.start[start:]):
        raise InputError(
            f'is text, not a {device} recording. If it is a table, set [data] format = "table".'
        )
    size = max(limits.check_file(file.path, limits.ARRAY_BYTES) - start, 0)
    count, rest = divmod(size, frame.itemsize)
    if not count:
        raise InputError(f"{size} bytes are less than a {device} frame of {frame.itemsize} bytes")
    limits.check_count(count, limits.FRAMES, "frames")
    frames = np.fromfile(file.path, frame, count, offset=start)
    # A break that shifts the frames leaves a rest too.
    if rest and count_odd and (whole := _count_in_place(frames, count_odd)) < count:
        notes.append(
            f"{file.path.name}: bytes were lost or added near frame {whole + 1}. The values from "
            "there on are out of place, and are left out."
        )
        return frames[:whole]
    if rest:
        notes.append(f"{file.path.name}: frame {count + 1} is cut off, and is left out.")
    return frames


def _count_in_place(frames: Array, count_odd: OddValues) -> int:
    """Count the frames before a break in the file, after which the last one starts elsewhere."""
    if len(frames) < 2:
        return len(frames)
    first, shape = sizes_of(frames[0]), (frames[0].nbytes, frames.shape[1])
    content, strides = frames[-2:].tobytes(), (1, frames.itemsize)
    odd = count_odd(sizes_of(np.ndarray(shape, frames.dtype, content, 1, strides)), first)
    if odd[-1] < (limit := clearly_worse(odd)):
        return len(frames)
    # The last frame that fits may hold the break.
    backwards = range(len(frames) - 1, -1, -1)
    fitting = (k for k in backwards if count_odd(sizes_of(frames[k]), first) < limit)
    return max(next(fitting, len(frames)), 1)


def clearly_worse(odd: Indices) -> int:
    """Return the count from which a frame is out of place, given those of all its shifts."""
    return int(max(2 * odd.min(), odd.min() + _CLEARLY_MORE))


def agree(sizes: Array, others: Array) -> Mask:
    return np.asarray(np.abs(sizes - others) < _AGREE * (sizes + others) / 2)


def sizes_of(frames: Array) -> Array:
    return np.abs(np.nan_to_num(widened(frames), posinf=0, neginf=0))


def check_voltages(frames: Array, device: str) -> None:
    """Refuse floats (frames, data) that no instrument gives. Without a header, only they tell."""
    sizes = np.abs(widened(sampled(frames)))
    if not len(sizes := sizes[sizes > 0]):
        return
    low, high = np.quantile(sizes, [0.1, 0.9], method="nearest")
    if low < _LEAST or high > min(_MOST, _WIDEST_SPREAD * low):
        raise InputError(
            f"is not a {device} recording: read as one, its voltages would run from {low:.2g} to "
            f"{high:.2g}. It may be another kind of file, have another byte order, "
            "or have a header of another length."
        )


def sampled(frames: Array) -> Array:
    return frames[:: -(-len(frames) // _SAMPLED_FRAMES)]


def widened(values: Array) -> Array:
    """Return single-precision numbers as doubles, among which a damaged one may be any NaN."""
    with np.errstate(invalid="ignore"):
        return values.astype(float)
