"""Binary files that are a run of equal frames."""

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.io.text import looks_like_text

_LEAST, _MOST = 1e-12, 1e9
"""The sizes between which a reading lies, in any unit."""
_WIDEST_SPREAD = 1e5
"""Of the middle four fifths of the readings. Other bytes, taken as floats, span far more."""
_SAMPLED_FRAMES = 200


def read_frames(
    file: DataFile, frame: np.dtype, device: str, notes: list[str], start: int = 0
) -> Array:
    """Return the whole frames from byte `start` on. One that is cut off gets a note."""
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
    if rest:
        notes.append(f"{file.path.name}: frame {count + 1} is cut off, and is left out.")
    return np.fromfile(file.path, frame, count, offset=start)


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
