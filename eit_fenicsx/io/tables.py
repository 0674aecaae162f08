"""The one reader of text tables, as spreadsheets and instruments save them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError, shorten
from eit_fenicsx.io import numerals
from eit_fenicsx.io import table_layout as layout
from eit_fenicsx.io.text import UNDECODED, read_text


@dataclass(frozen=True, eq=False)
class Table:
    """The body of a table. Columns are chosen by name or by position from 0.

    Attributes:
        path: The file.
        header: Column names in lower case, with "_" for spaces, or None without a header.
        units: The unit of each column whose heading has one, as in "x (mm)".
        rows: The cells, (rows, columns).
        lines: The line of the file, from 1, of each row.
        delimiter: What separates the cells; " " is any white space.
        decimal: The decimal mark if the user chose it.
    """

    path: Path
    header: tuple[str, ...] | None
    units: dict[str, str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    decimal: str | None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def has(self, *names: str) -> bool:
        """Say whether the header holds all these names."""
        return set(names) <= set(self.header or ())

    def error(self, row: int, cause: str) -> InputError:
        """Return the error for a fault in a row, counted from 0."""
        return InputError(f"{self.path}: line {self.lines[row]}: {cause}")

    def text(self, column: str | int) -> list[str]:
        """Return a column of names."""
        position = self._position(column)
        cells = [row[position] for row in self.rows]
        for row, cell in enumerate(cells):
            if UNDECODED in cell:
                raise self.error(row, f"{shorten(cell)} is not UTF-8. {_ENCODING_ADVICE}")
        return cells

    def numbers(
        self,
        columns: Sequence[str | int] | None = None,
        *,
        missing: bool = False,
        imaginary: bool = False,
    ) -> Array:
        """Return finite numbers (rows, columns), by default of all columns.

        `missing` admits empty cells, "NaN" and the like, as NaN. `imaginary` admits 1+2i.
        """
        chosen = range(self.width) if columns is None else [self._position(c) for c in columns]
        cells = [row[position] for row in self.rows for position in chosen]
        values = self._parse(cells, len(chosen))
        faults = [(np.isinf(values), "is not a finite number")]
        if not missing:
            faults.append((np.isnan(values), "stands where a number is needed"))
        if not imaginary:
            faults.append((np.iscomplex(values), "should be a real number"))
        for wrong, cause in faults:
            if wrong.any():
                row, column = divmod(int(wrong.argmax()), len(chosen))
                cell = self.rows[row][chosen[column]]
                shown = shorten(cell) if cell else "an empty cell"
                raise self.error(row, f"column {chosen[column] + 1}: {shown} {cause}")
        return (values if imaginary else values.real).reshape(len(self), len(chosen))

    def column(self, column: str | int, *, missing: bool = False, imaginary: bool = False) -> Array:
        """Return one column (rows,) as `numbers` does."""
        return self.numbers([column], missing=missing, imaginary=imaginary)[:, 0]

    def integers(self, column: str | int) -> Indices:
        """Return one column (rows,) of whole numbers."""
        values = self.column(column)
        if (wrong := (values != np.round(values)) | (np.abs(values) > 2**53)).any():
            row = int(wrong.argmax())
            raise self.error(row, f"{values[row]:g} in column '{column}' is not a whole number")
        return values.astype(np.int64)

    def _position(self, column: str | int) -> int:
        if isinstance(column, int):
            if column >= self.width:
                raise self.error(0, f"{column + 1} columns are needed, but there are {self.width}")
            return column
        if self.header is None or column not in self.header:
            found = shorten(", ".join(self.header), 100) if self.header else "missing"
            raise InputError(f"{self.path}: there is no column '{column}'; the header is {found}")
        if self.header.count(column) > 1:
            raise InputError(f"{self.path}: the header names the column '{column}' twice")
        return self.header.index(column)

    @cached_property
    def _mark(self) -> str:
        """The decimal mark of the whole table."""
        if mark := self.decimal or numerals.proven_decimal(chain.from_iterable(self.rows)):
            return mark
        # Semicolons come from countries where 1.234 can be a thousand and more.
        for row, cells in enumerate(self.rows):
            for cell in cells:
                if ("," in cell or self.delimiter == ";") and numerals.is_ambiguous(cell):
                    cause = f"{shorten(cell)} may hold a decimal mark or a thousands separator."
                    raise self.error(row, f"{cause} {_DECIMAL_ADVICE}")
        return "."

    def _parse(self, cells: list[str], width: int) -> Array:
        mark, other = self._mark, "," if self._mark == "." else "."
        joined = "".join(cells)
        if other not in joined and "_" not in joined:
            with suppress(ValueError):
                plain = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
                return np.array(plain, dtype=float)
        grouped = self.decimal or any("." in cell and "," in cell for cell in cells)
        values = []
        for index, cell in enumerate(cells):
            value = numerals.parse(cell, mark)
            foreign = other in cell and numerals.is_number(cell)
            if foreign and (value is None or (not grouped and numerals.is_ambiguous(cell))):
                cause = f"{shorten(cell)} does not fit the table's decimal mark '{mark}'."
                raise self.error(index // width, f"{cause} {_DECIMAL_ADVICE}")
            if value is None:
                advice = f". {_ENCODING_ADVICE}" if UNDECODED in cell else ""
                raise self.error(index // width, f"{shorten(cell)} is not a number{advice}")
            values.append(value)
        return np.array(values)


_DECIMAL_ADVICE = 'Use one decimal mark throughout, and set decimal = "," or decimal = ".".'
_ENCODING_ADVICE = 'Save the file as UTF-8, or name its code page, as in encoding = "cp1252".'


def read_table(path: Path, *, decimal: str | None = None, encoding: str | None = None) -> Table:
    """Read a table with an optional header, below any title and comment lines.

    Args:
        path: A text file with cells between commas, semicolons, tabs, bars or spaces.
        decimal: "." or ",", for a file that does not show which it uses.
        encoding: The code page of a file that is not Unicode and has names in it.
    """
    path = Path(path)
    text = read_text(path, limits.TABLE_BYTES, encoding)
    limits.check_count(text.count("\n"), limits.TABLE_LINES, "lines", path)
    lines = text.split("\n")
    delimiter = layout.find_delimiter(path, lines, decimal)
    cell_count = len(lines) + text.count(delimiter)
    if delimiter == " " and cell_count + text.count("\t") > limits.TABLE_CELLS:
        blank = np.frombuffer(text.encode(errors="replace"), np.uint8) <= ord(" ")
        cell_count = int(np.count_nonzero(blank[1:] > blank[:-1]))
    limits.check_count(cell_count, limits.TABLE_CELLS, "cells", path)
    numbered = list(layout.split(path, lines, delimiter))
    body = [(line, cells) for line, cells, comment in numbered if not comment]
    start = layout.first_row(path, body)
    first_line, body = body[start][0], body[start:]
    above = [cells for line, cells, _ in numbered if line < first_line]
    body = [
        (line, cells) for line, cells in body if cells not in above[-2:] or layout.counts(cells)[0]
    ]
    width = max(layout.filled(cells) for _, cells in body)
    headings = layout.find_headings(above, width, min(len(cells) for _, cells in body))
    if headings is None and len(body) > 1 and layout.is_index_header(body[0][1]):
        headings = body.pop(0)[1]
    width = max(width, layout.filled(headings or []))
    if headings:
        headings = headings + [""] * (width - len(headings))
    for line, cells in body:
        if len(cells) < width:
            raise layout.ragged(path, body, line, len(cells))
    # Margins, and the unnamed row numbers that pandas and R write, are not data.
    kept = [
        column
        for column in range(width)
        if (headings and headings[column]) or (column > 0 or not headings)
    ]
    while not (headings and headings[kept[0]]) and not any(row[kept[0]] for _, row in body):
        kept.pop(0)
    named = [layout.name_and_unit(headings[column]) for column in kept] if headings else []
    return Table(
        path,
        tuple(name for name, _ in named) or None,
        {name: unit for name, unit in named if unit},
        [cells[kept[0] : width] for _, cells in body],
        [line for line, _ in body],
        delimiter,
        decimal,
    )
