"""A sheet of a workbook as text between tabs, read by calamine.

Calamine lays out a whole sheet in memory, and ends the process if it cannot: one cell in the far
corner is enough. So this module also runs as a program, in a process with limited memory.
"""

import subprocess
import sys
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from eit_fenicsx import limits
from eit_fenicsx.errors import InputError, did_you_mean

_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_REFUSED = 2
_PLAIN = str.maketrans('\t\n\r\0"', "    '")


def is_workbook(path: Path) -> bool:
    """Say whether a file starts as those of Excel and LibreOffice do."""
    limits.check_file(path, limits.TABLE_BYTES)
    with path.open("rb") as file:
        return file.read(4) in _STARTS


def read_sheet(path: Path, name: str | None) -> str:
    """Return a sheet, by default the only one with numbers. Line n is its row n."""
    package = Path(__file__).parents[2]
    start = f"import sys; sys.path.append({str(package)!r}); from {__name__} import main; main()"
    command = [sys.executable, "-P", "-c", start, str(path), (name or "").replace("\0", "")]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    text = done.stdout.decode(errors="replace")
    if done.returncode == _REFUSED:
        raise InputError(f"{path}: {text}")
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise InputError(
            f"{path}: is not a workbook, or is damaged or too large ({cause}). Save it as CSV."
        )
    return text


def main() -> None:
    """Print the sheet that the arguments name, or why it is refused."""
    import resource

    with suppress(ValueError, OSError):  # The limit may be lower already.
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (limits.WORKBOOK_MEMORY, limits.WORKBOOK_MEMORY))
    try:
        text, status = _text(*sys.argv[1:]), 0
    except InputError as error:
        text, status = str(error), _REFUSED
    sys.stdout.buffer.write(text.encode(errors="replace"))
    sys.exit(status)


def _text(path: str, name: str) -> str:
    from python_calamine import CalamineWorkbook

    with Path(path).open("rb") as file:  # By its content, whatever its ending.
        book = CalamineWorkbook.from_filelike(file)
    if name and name not in book.sheet_names:
        raise InputError(f"there is no sheet '{name}'. {did_you_mean(name, book.sheet_names)}")
    texts = {}
    for title in [name] if name else book.sheet_names:
        sheet = book.get_sheet_by_name(title)
        rows, columns = sheet.end or (0, 0)
        limits.check_count((rows + 1) * (columns + 1), limits.TABLE_CELLS, "cells")
        cells = sheet.to_python(skip_empty_area=False)
        texts[title] = "".join("\t".join(map(_spelled, row)) + "\n" for row in cells)
        limits.check_count(len(texts[title]), limits.TABLE_BYTES, "characters")
    # A sheet of remarks or settings has a few digits too, but far fewer.
    digits = {title: sum(map(text.count, "0123456789")) for title, text in texts.items()}
    filled = [title for title in texts if digits[title] >= max(digits.values()) / 10]
    if len(filled) > 1:
        raise InputError(
            f"several sheets hold numbers: {', '.join(filled[:30])}. "
            "Keep one, or for voltages name it in [data] variable."
        )
    return texts[filled[0]] if filled else ""


def _spelled(cell: object) -> str:
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).translate(_PLAIN)
