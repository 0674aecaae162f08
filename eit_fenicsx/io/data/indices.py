"""Columns that number electrodes, frames or rows, and so hold no measured values."""

import re
from dataclasses import replace

from eit_fenicsx.io import numerals
from eit_fenicsx.io.data.headings import names_values
from eit_fenicsx.io.table_words import FRAME_HEADINGS, OF_A_COUNT
from eit_fenicsx.io.tables import Table

# A heading's last hyphen has become "_".
_SIGNS = ("+", "_"), ("_plus", "_minus"), ("_pos", "_neg"), ("_p", "_n"), ("p", "n"), ("1", "2")
_DRIVES = [("source", "sink"), ("src", "sink")]
_DRIVES += [
    (name + plus, name + minus) for name in ("i", "c", "inj", "drive") for plus, minus in _SIGNS
]
_SENSES = [
    (name + plus, name + minus)
    for name in ("v", "u", "p", "meas", "sense")
    for plus, minus in _SIGNS
]
_OTHER_NAMES: dict[tuple[str, ...], list[tuple[str, ...]]] = {
    ("a", "b", "m", "n"): [(*drive, *sense) for drive in _DRIVES for sense in _SENSES],
    ("frame",): [(name + end,) for name in FRAME_HEADINGS for end in OF_A_COUNT],
}
_FEWEST_ROWS = 16  # in fewer, measured values may be whole by chance
_SAMPLED_CELLS = 5000
_ELECTRODES = re.compile(r"\D{0,9}\d{1,3}(?:[^\d.:]{1,4}\d{1,3}){0,3}\)?")
_LARGEST_NUMBER = 99_999


def with_usual_names(table: Table) -> Table:
    """Give the electrodes and the frames of a list the headings that the readers know."""
    for usual, spellings in _OTHER_NAMES.items():
        for names in spellings:
            if (
                table.has(*names)
                and not table.places(*usual)
                and _numbers(table, *table.places(*names))
            ):
                renamed = dict(zip(names, usual, strict=True))
                table = replace(table, header=tuple(renamed.get(n, n) for n in table.header or ()))
    return table


def index_columns(table: Table, columns: list[int]) -> list[int]:
    """Return those of some columns that number the values in the others."""

    def may_count(column: int) -> bool:
        name = table.name(column)
        is_row = name == "r" and table.has("c")
        is_plain = re.fullmatch(r"\D+", name) and (is_row or not names_values(table, column))
        return bool(is_plain) and _numbers(table, column)

    found = list(filter(may_count, columns)) if len(table) >= _FEWEST_ROWS else []
    rest = [column for column in columns if column not in found][:1]
    # A converter's counts are whole too.
    return found if any(names_values(table, c) or not _numbers(table, c) for c in rest) else []


def may_name_electrodes(table: Table, used: list[int]) -> bool:
    """Say whether the other columns hold four small numbers, as "1-2" and "E3" hold two and one."""
    cells = (cell for column, cell in enumerate(table.rows[0]) if column not in used)
    named = filter(_ELECTRODES.fullmatch, cells)
    return sum(len(re.findall(r"\d+", cell)) for cell in named) >= 4


def _numbers(table: Table, *columns: int) -> bool:
    top = table.rows.select(slice(1 + _SAMPLED_CELLS // table.width))
    cells = top.cells(columns)  # Those below a merged cell are empty.
    counts = map(numerals.count, set(cells) - {""})
    return bool(cells[0]) and all(own is not None and own <= _LARGEST_NUMBER for own in counts)
