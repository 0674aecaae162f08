"""Binary files that are a run of equal frames."""

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data.source import DataFile


def read_frames(
    file: DataFile, frame: np.dtype, device: str, notes: list[str], start: int = 0
) -> Array:
    """Return the whole frames from byte `start` on. One that is cut off gets a note."""
    file.refuse_variable()
    size = max(limits.check_file(file.path, limits.ARRAY_BYTES) - start, 0)
    count, rest = divmod(size, frame.itemsize)
    if not count:
        raise InputError(f"{size} bytes are less than a {device} frame of {frame.itemsize} bytes")
    limits.check_count(count, limits.FRAMES, "frames")
    if rest:
        notes.append(f"{file.path.name}: frame {count + 1} is cut off, and is left out.")
    return np.fromfile(file.path, frame, count, offset=start)


def widened(values: Array) -> Array:
    """Return single-precision numbers as doubles, among which a damaged one may be any NaN."""
    with np.errstate(invalid="ignore"):
        return values.astype(float)
