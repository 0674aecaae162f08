"""The cells of a text table, packed so that they take little more memory than the file."""

import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from eit_fenicsx.arrays import Indices, Mask

_END = "\0"
"""Ends each cell. `read_text` leaves none in a text."""

_ROW = np.dtype(
    [(name, np.intc) for name in ("line", "start", "stop", "first_cell", "length", "filled")]
)
"""A row's line, its bytes, the cells before it, its own, and those up to the last with content."""


def filled(cells: list[str]) -> int:
    """Count cells up to the last that is not empty."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows of cells, which become Python strings only while they are looked at."""

    _packed: bytearray
    _index: np.ndarray
    _first_column: int = 0
    _width: int | None = None

    @classmethod
    def pack(cls, rows: Iterable[tuple[int, list[str]]]) -> Self:
        """Store rows, each given as its line of the file and its cells."""
        packed, index, cells_before = bytearray(), array("i"), 0
        for line, cells in rows:
            start = len(packed)
            packed += _encode(cells)
            index.extend((line, start, len(packed), cells_before, len(cells), filled(cells)))
            cells_before += len(cells)
        return cls(packed, np.frombuffer(index, _ROW))

    def __len__(self) -> int:
        return len(self._index)

    def __getitem__(self, row: int) -> list[str]:
        _, start, stop, *_ = self._index[row].item()
        return self._decode(start, stop)[self._first_column : self._width]

    def __iter__(self) -> Iterator[list[str]]:
        return (self[row] for row in range(len(self)))

    @property
    def lines(self) -> Indices:
        """The line of the file, from 1, of each row."""
        return self._index["line"]

    @property
    def lengths(self) -> Indices:
        """The cells of each row as it stands in the file."""
        return self._index["length"]

    @property
    def filled(self) -> Indices:
        """The cells of each row in the file, up to the last that is not empty."""
        return self._index["filled"]

    def select(self, rows: slice | Mask | Indices) -> Self:
        return replace(self, _index=self._index[rows])

    def trim(self, first_column: int, width: int | None) -> Self:
        """Show only the file's columns from `first_column` up to `width`."""
        return replace(self, _first_column=first_column, _width=width)

    def equal_to(self, cells: list[str]) -> Mask:
        """Mark the rows that hold just these cells in the file."""
        wanted, starts = _encode(cells), self._index["start"]
        equal = self._index["stop"] - starts == len(wanted)
        equal[equal] = [self._packed.startswith(wanted, start) for start in starts[equal]]
        return np.asarray(equal)

    def starting_with(self, pattern: re.Pattern[bytes]) -> Mask:
        """Mark the rows whose start matches a pattern, in which a zero byte ends each cell."""
        spans = zip(self._index["start"], self._index["stop"], strict=True)
        return np.fromiter((bool(pattern.match(self._packed, *span)) for span in spans), bool)

    def cells(self, columns: Sequence[int]) -> list[str]:
        """Return some columns of all rows, row after row. Select a few rows first."""
        firsts = self._index["first_cell"]
        cells = self._decode(self._index["start"][0], self._index["stop"][-1])
        places = np.add.outer(firsts - firsts[0] + self._first_column, columns)
        return [cells[place] for place in places.ravel().tolist()]

    def _decode(self, start: int, stop: int) -> list[str]:
        return self._packed[start : stop - 1].decode(errors="surrogatepass").split(_END)


def _encode(cells: list[str]) -> bytes:
    return (_END.join(cells) + _END).encode(errors="surrogatepass")
