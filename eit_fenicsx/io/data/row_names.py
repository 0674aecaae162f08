"""Which frame and which datum a row of an array names, in a column or in its label."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Indices
from eit_fenicsx.io import numerals
from eit_fenicsx.io.data.list_frames import overflows
from eit_fenicsx.io.table_words import CHANNEL_HEADINGS, OF_A_COUNT
from eit_fenicsx.io.tables import Table

_MOST_COLUMNS = 12
_NUMBERED = re.compile(r"(\D*)([0-9]{1,9})(\D*)")
_OF_CHANNELS = {name + end for name in CHANNEL_HEADINGS for end in OF_A_COUNT}
_CHANNEL_CELL = re.compile(rf"\W*(?:{'|'.join(CHANNEL_HEADINGS)})[\W_]*\d", re.IGNORECASE)


@dataclass(frozen=True)
class Numbering:
    """The numbers (rows,) in a column or, with no `columns`, in the labels of the rows."""

    numbers: Indices
    columns: list[int]
    heading: str
    first_cell: str

    @property
    def names_channels(self) -> bool:
        return self.heading in _OF_CHANNELS or bool(_CHANNEL_CELL.match(self.first_cell))

    @property
    def counts_as_text(self) -> bool:
        """Whether it runs 1, 10, 2, as names of files do. Settings such as 10, 5 do by chance."""
        steps = np.diff(np.unique(self.numbers))
        return len(steps) > 1 and np.median(steps) == 1 and _is_text_order(self.numbers)

    @property
    def may_restart(self) -> bool:
        """Whether it repeats a number, overflows, or rises and falls back only to its start."""
        own = _without_repeats(self.numbers)
        if len(np.unique(own)) < len(own) or overflows(own):
            return True
        falls = np.diff(own) < 0
        return bool(not falls.all() and (own[1:][falls] <= 1).all() and not _is_text_order(own))


def numberings(table: Table, columns: list[int]) -> list[Numbering]:
    """Return those among the labels and some columns, with named channels first."""
    found = [_numbering(table.written_labels, [], "")]
    named = table.places("frame", "variable", *_OF_CHANNELS)
    for column in sorted(columns, key=lambda column: column not in named)[:_MOST_COLUMNS]:
        if _number_in(table.rows[0][column]):
            cells = table.filled_down(column).cells(column)
            found.append(_numbering(cells, [column], table.name(column)))
    return sorted(filter(None, found), key=lambda own: not own.names_channels)


def _numbering(cells: list[str], columns: list[int], heading: str) -> Numbering | None:
    """Return the numbers of cells that differ only in them, as "ch1" and "ch10" do."""
    if not cells or not (first := _number_in(cells[0])):
        return None
    numbers = {}
    for cell in set(cells):
        if not (own := _number_in(cell)) or own[1] != first[1]:
            return None
        numbers[cell] = own[0]
    return Numbering(np.array([numbers[cell] for cell in cells]), columns, heading, cells[0])


def _number_in(cell: str) -> tuple[int, tuple[str, str]] | None:
    """Return a cell's one whole number, and the text around it."""
    if found := _NUMBERED.fullmatch(cell):
        return int(found[2]), (found[1], found[3])
    return None if (number := numerals.count(cell)) is None else (number, ("", ""))


def _is_text_order(numbers: Indices) -> bool:
    """Say whether numbers rise as text, but not as numbers."""
    if (np.diff(numbers) >= 0).all():
        return False
    texts = list(map(str, _without_repeats(numbers).tolist()))
    # A name's next character may sort before or after the digits, as "." and "_" do.
    return any(texts == sorted(texts, key=lambda text: text + end) for end in ("", "_"))


def _without_repeats(numbers: Indices) -> Indices:
    return numbers[np.r_[True, np.diff(numbers) != 0]]


def names_in_order(table: Table, rows: Indices, columns: list[int]) -> Iterator[Indices]:
    """Yield for each column which of its different cells some rows hold, by first appearance."""
    for column in columns[:_MOST_COLUMNS]:
        names = np.array(table.cells(column), dtype=object)[rows]
        _, first, which = np.unique(names, return_index=True, return_inverse=True)
        yield first.argsort().argsort()[which]
