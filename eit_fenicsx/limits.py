"""Size limits. They lie well above real use, and are checked before memory is spent."""

import stat
from difflib import get_close_matches
from itertools import islice
from numbers import Integral
from pathlib import Path

from eit_fenicsx.errors import InputError

MIB = 2**20

ELECTRODES = 256
PATTERNS = 65_536
"""Current patterns of a protocol, and likewise its channels."""
DATA_PER_FRAME = 131_072
DATA_IN_INVERSION = 20_000
"""An inversion holds a few square matrices of this order."""
CLUSTERS = 200_000
FRAMES = 1_000_000
VALUES = 250_000_000
"""Numbers in all frames together."""
GENERATED_CELLS = 20_000_000
IMPORTED_CELLS = 50_000_000
REFINEMENTS = 6

PROBLEM_FILE_BYTES = 4 * MIB
TABLE_BYTES = 256 * MIB
TABLE_LINES = 5_000_000
TABLE_CELLS = 25_000_000
WORKBOOK_MEMORY = 4096 * MIB
DATA_FILES = 100_000
"""In a folder, or matching a glob."""
ARRAY_BYTES = 2048 * MIB
"""A binary data file, both as stored and unpacked."""
MESH_FILE_BYTES = 4096 * MIB


def check_count(count: float, limit: int, what: str, source: object = None) -> None:
    """Refuse more than `limit` of `what` (a plural noun), found in the file or place `source`."""
    if count > limit:
        place = "" if source is None else f"{source}: "
        shown = f"{count:,.0f}" if count < 1e18 else "over 1e18"
        raise InputError(f"{place}{shown} {what} are more than the limit of {limit:,}")


def check_refinement(rounds: object) -> None:
    """Refuse rounds of refinement that are not a whole number from 0."""
    if not isinstance(rounds, Integral) or int(rounds) < 0:
        raise InputError(f"refine: expected a whole number from 0, not {rounds!r}")


def check_degree(degree: object) -> None:
    """Refuse a degree of the elements other than 1 or 2. None leaves the choice open."""
    if degree is not None and (not isinstance(degree, Integral) or int(degree) not in (1, 2)):
        raise InputError(f"degree: expected 1 or 2, not {degree!r}")


def check_file(path: Path, limit: int) -> int:
    """Return the size of a readable, ordinary file that holds from 1 to `limit` bytes."""
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode):
            path.open("rb").close()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file{_similar_file(path)}") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}") from None
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or pipe"
        raise InputError(f"{path}: is {kind}, not a file")
    if status.st_size == 0:
        raise InputError(f"{path}: the file is empty")
    if status.st_size > limit:
        raise InputError(
            f"{path}: {status.st_size / MIB:,.1f} MiB is more than the limit of "
            f"{limit // MIB:,} MiB for this kind of file"
        )
    return status.st_size


def _similar_file(path: Path) -> str:
    try:
        names = {entry.name.lower(): entry.name for entry in islice(path.parent.iterdir(), 2000)}
    except OSError:
        return ""
    close = get_close_matches(path.name.lower(), names, n=1, cutoff=0.8)
    return f". Did you mean '{names[close[0]]}'?" if close else ""
