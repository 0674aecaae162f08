"""Numbers as people and spreadsheets spell them."""

import re
from collections.abc import Iterable

_PLAIN = str.maketrans(
    dict.fromkeys("−–‒‐‑﹣－", "-")
    | dict.fromkeys("\u00a0\u202f\u2009’'", " ")
    | dict.fromkeys("\u200b\u200e\u200f", "")
    | {"＋": "+", "．": "."}
)
_MISSING = frozenset(
    {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "#nv", "#num!", "null", "none", "-", "—"}
)
_REAL = r"(?:\d[\d., ]*|[.,]\d+)(?:[ed][-+]?\d+)?"
_NUMBER = re.compile(rf"[-+]?(?:{_REAL}(?:[ij]| ?[-+] ?{_REAL}[ij])?|inf|infinity)")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([., ])\d{3}(?:\1\d{3})*(?!\d)")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def tidy(cell: str) -> str:
    """Return a cell in lower case, with ASCII signs and spaces."""
    cell = cell.translate(_PLAIN).strip().lower()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    # NumPy writes complex numbers in brackets.
    return cell[1:-1] if cell.startswith("(") and cell.endswith("j)") else cell


def is_missing(cell: str) -> bool:
    return tidy(cell) in _MISSING


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(tidy(cell)))


def is_ambiguous(cell: str) -> bool:
    """Say whether a cell, like 1,234, may hold either a decimal or a thousands separator."""
    return bool(_EITHER.fullmatch(tidy(cell)))


def proven_decimal(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first number that can be read in one way only."""
    for cell in cells:
        if ("." in cell or "," in cell) and is_number(cell) and not is_ambiguous(cell):
            readable = [mark for mark in ".," if parse(cell, mark) is not None]
            if len(readable) == 1:
                return readable[0]
    return None


def count(cell: str) -> int | None:
    """Return a whole number from 0 up in any format, such as 7, 7.0 or 7.000e+00; else None."""
    value = parse(cell, "," if "," in cell else ".")
    is_count = isinstance(value, float) and value.is_integer() and 0 <= value < 2**53
    return int(value.real) if value is not None and is_count else None


def parse(cell: str, decimal: str) -> float | complex | None:
    """Return the value of a cell: NaN if it is missing, and None if it is no number."""
    cell = tidy(cell)
    if cell in _MISSING:
        return float("nan")
    if not _NUMBER.fullmatch(cell):
        return None
    if (groups := _THOUSANDS.match(cell)) and groups[1] != decimal:
        cell = groups[0].replace(groups[1], "") + cell[groups.end() :]
    if ("," if decimal == "." else ".") in cell:
        return None
    cell = cell.replace(",", ".").replace("d", "e")
    try:
        return complex(cell[:-1].replace(" ", "") + "j") if cell[-1] in "ij" else float(cell)
    except ValueError:
        return None
