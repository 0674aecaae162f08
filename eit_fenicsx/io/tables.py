"""The one reader of text tables, as spreadsheets and instruments save them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import chain, takewhile
from pathlib import Path

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.errors import InputError, shorten
from eit_fenicsx.io import numerals
from eit_fenicsx.io import table_layout as layout
from eit_fenicsx.io import table_logs as logs
from eit_fenicsx.io.table_rows import Rows, filled
from eit_fenicsx.io.table_workbook import is_workbook, read_sheet
from eit_fenicsx.io.text import UNDECODED, read_text

_BLOCK_CELLS = 10_000
"""Cells that are Python strings at one time: more take more memory, and fewer more calls."""


@dataclass(frozen=True, eq=False)
class Table:
    """The body of a table. Columns are chosen by name or by position from 0.

    Attributes:
        path: The file.
        header: Column names in lower case, with "_" for spaces, or None without a header.
        units: The unit of each column whose heading has one, as in "x (mm)".
        rows: The cells, (rows, columns), and the line of each row.
        delimiter: What separates the cells; " " is any white space.
        decimal: The decimal mark if the user chose it.
        prefixes: The time stamp and the label before the values of a log, by line.
        notes: Which lines were left out.
        headings: The header as it is written.
    """

    path: Path
    header: tuple[str, ...] | None
    units: dict[str, str]
    rows: Rows
    delimiter: str
    decimal: str | None
    prefixes: logs.Prefixes = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    headings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def has(self, *names: str) -> bool:
        """Say whether the header holds all these names."""
        return set(names) <= set(self.header or ())

    def places(self, *names: str) -> list[int]:
        """Return the columns of those names that the header holds."""
        return [column for column, name in enumerate(self.header or ()) if name in names]

    def name(self, column: int) -> str:
        """Return a column's heading, which is empty without a header."""
        return self.header[column] if self.header else ""

    @property
    def stamps(self) -> list[str]:
        """The time stamp before the values of each row, or nothing if a row has none."""
        if not self.prefixes:
            return []
        stamps = [self.prefixes.get(line, ("", ""))[0] for line in self.rows.lines.tolist()]
        return stamps if all(stamps) else []

    @property
    def labels(self) -> list[str]:
        """The words before the values of each row, or nothing if the table is no log."""
        lines = self.rows.lines.tolist() if self.prefixes else []
        return [self.prefixes.get(line, ("", ""))[1] for line in lines]

    def without(self, rows: Mask, cause: str) -> "Table":
        """Leave out some rows, with a note."""
        note = f"{self.path.name}: {logs.left_out(self.rows.lines[rows], cause)}"
        return replace(self, rows=self.rows.select(~rows), notes=(*self.notes, note))

    def error(self, row: int, cause: str) -> InputError:
        """Return the error for a fault in a row, counted from 0."""
        return InputError(f"{self.path}: line {self.rows.lines[row]}: {cause}")

    def text(self, column: str | int) -> list[str]:
        """Return a column of names."""
        cells = self.cells(column)
        for row, cell in enumerate(cells):
            if UNDECODED in cell:
                raise self.error(row, f"{shorten(cell)} is not UTF-8. {_ENCODING_ADVICE}")
        return cells

    def cells(self, column: str | int) -> list[str]:
        """Return a column as it stands."""
        return list(self._cells([self._position(column)]))

    def is_empty(self, column: str | int) -> bool:
        return not any(self._cells([self._position(column)]))

    def numbers(
        self,
        columns: Sequence[str | int] | None = None,
        *,
        missing: bool = False,
        imaginary: bool = False,
    ) -> Array:
        """Return finite numbers (rows, columns), by default of all columns.

        `missing` admits empty cells, "NaN" and the like, as NaN. `imaginary` admits 1+2i.
        A minus before a heading is undone, so the numbers are what the column's name says.
        """
        chosen = range(self.width) if columns is None else [self._position(c) for c in columns]
        values = np.empty((len(self), len(chosen)))
        grouped = cache(lambda: self._groups_thousands(chosen))  # Few tables need this pass.
        for rows in self._blocks():
            block = self._parse(rows, chosen, grouped)
            self._check(block, rows.start, chosen, missing, imaginary)
            if imaginary and np.iscomplexobj(block):
                values = values.astype(complex, copy=False)
            values[rows] = block if imaginary else block.real
        for place, column in enumerate(chosen if self.headings else ()):
            if layout.is_negated(self.headings[column]):
                values[:, place] *= -1
        return values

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

    def _blocks(self) -> Iterator[slice]:
        step = max(1, _BLOCK_CELLS // self.width)
        return (slice(start, start + step) for start in range(0, len(self), step))

    def _cells(self, columns: Sequence[int]) -> Iterator[str]:
        return chain.from_iterable(self.rows.select(r).cells(columns) for r in self._blocks())

    def _check(
        self, block: Array, first_row: int, columns: Sequence[int], missing: bool, imaginary: bool
    ) -> None:
        faults = [(np.isinf(block), "is not a finite number")]
        if not missing:
            faults.append((np.isnan(block), "stands where a number is needed"))
        if not imaginary:
            faults.append((np.iscomplex(block), "should be a real number"))
        for wrong, cause in faults:
            if wrong.any():
                row, place = np.argwhere(wrong)[0]
                row, column = first_row + row, columns[place]
                cell = self.rows[row][column]
                shown = shorten(cell) if cell else "an empty cell"
                raise self.error(row, f"column {column + 1}: {shown} {cause}")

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
        every_column = range(self.width)
        if mark := self.decimal or numerals.proven_decimal(self._cells(every_column)):
            return mark
        # Semicolons come from countries where 1.234 can be a thousand and more.
        for index, cell in enumerate(self._cells(every_column)):
            if ("," in cell or self.delimiter == ";") and numerals.is_ambiguous(cell):
                cause = f"{shorten(cell)} may hold a decimal mark or a thousands separator."
                raise self.error(index // self.width, f"{cause} {_DECIMAL_ADVICE}")
        return "."

    def _groups_thousands(self, columns: Sequence[int]) -> bool:
        """Say whether the other mark separates thousands: the user chose, or a cell has both."""
        return bool(self.decimal) or any("." in c and "," in c for c in self._cells(columns))

    def _parse(self, rows: slice, columns: Sequence[int], grouped: Callable[[], bool]) -> Array:
        cells, width = self.rows.select(rows).cells(columns), len(columns)
        joined = "".join(cells)
        # NumPy converts plain numbers fast, but would also take 1_000.
        if self._other_mark not in joined and "_" not in joined:
            with suppress(ValueError):
                plain = cells if self._mark == "." else [cell.replace(",", ".") for cell in cells]
                return np.array(plain, dtype=float).reshape(-1, width)
        values = [
            self._number(cell, rows.start + n // width, grouped) for n, cell in enumerate(cells)
        ]
        return np.reshape(values, (-1, width))

    @property
    def _other_mark(self) -> str:
        return "," if self._mark == "." else "."

    def _number(self, cell: str, row: int, grouped: Callable[[], bool]) -> float | complex:
        value = numerals.parse(cell, self._mark)
        if self._other_mark in cell and numerals.is_number(cell):
            in_doubt = numerals.is_ambiguous(cell) and not grouped()
            if value is None or in_doubt:
                cause = f"{shorten(cell)} does not fit the table's decimal mark '{self._mark}'."
                raise self.error(row, f"{cause} {_DECIMAL_ADVICE}")
        if value is None:
            advice = f". {_ENCODING_ADVICE}" if UNDECODED in cell else ""
            raise self.error(row, f"{shorten(cell)} is not a number{advice}")
        return value


_DECIMAL_ADVICE = 'Use one decimal mark throughout, and set decimal = "," or decimal = ".".'
_ENCODING_ADVICE = 'Save the file as UTF-8, or name its code page, as in encoding = "cp1252".'


def read_table(
    path: Path,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    is_log: bool = False,
) -> Table:
    """Read a table with an optional header, below any title and comment lines.

    Args:
        path: A workbook, or text with cells between commas, semicolons, tabs, bars or spaces.
        decimal: "." or ",", for a file that does not show which it uses.
        encoding: The code page of a file that is not Unicode and has names in it.
        sheet: The sheet of a workbook that has several.
        is_log: Whether it holds measurements, which may come with stamps, labels, messages,
            summaries and cut-off lines. The caller must pass on the table's notes.
    """
    path = Path(path)
    is_sheet = is_workbook(path)
    text = read_sheet(path, sheet) if is_sheet else read_text(path, limits.TABLE_BYTES, encoding)
    limits.check_count(text.count("\n"), limits.TABLE_LINES, "lines", path)
    text, prefixes = logs.strip_prefixes(text) if is_log else (text, {})
    delimiter = "\t" if is_sheet else layout.find_delimiter(path, text, decimal)
    limits.check_count(_count_cells(text, delimiter), limits.TABLE_CELLS, "cells", path)
    notes: list[str] = []
    body, above = _body_and_rows_above(path, text, delimiter, notes if is_log else None)
    margin = _margin(body)
    texts = logs.leading_text_columns(body.trim(margin, None)) if is_log else 0
    headings, body, width = _headings(path, above, body, texts)
    first = _first_column(headings, body)
    if texts and not any(headings[: margin + texts]):
        first = margin + texts
        prefixes = prefixes or logs.prefixes_in_columns(body, first)
    named = [layout.name_and_unit(heading) for heading in headings[first:]]
    return Table(
        path,
        tuple(name for name, _ in named) or None,
        {name: unit for name, unit in named if unit},
        body.trim(first, width),
        delimiter,
        decimal,
        prefixes,
        tuple(f"{path.name}: {note}" for note in notes),
        tuple(headings[first:]),
    )


def _headings(
    path: Path, above: list[list[str]], body: Rows, texts: int
) -> tuple[list[str], Rows, int]:
    """Return the headings if any, the rows below them, and the width of both.

    A header may lack some of the first `texts` columns, which a logger put before the values.
    """
    width, room = int(body.filled.max()), int(body.lengths.min())
    headings = layout.find_headings(above, width, room)
    for lacking in range(1, texts + 1):
        if not headings and (rest := layout.find_headings(above, width - lacking, 0)):
            headings = [""] * lacking + rest
    if headings is None and len(body) > 1 and layout.is_index_header(body[0]):
        headings, body = body[0], body.select(slice(1, None))
    width = max(width, filled(headings or []))
    if body.lengths.min() < width:
        raise layout.ragged(path, body, width)
    return (headings + [""] * width)[:width] if headings else [], body, width


def _count_cells(text: str, delimiter: str) -> int:
    """Return a bound on the cells, which is exact where that decides about the limit."""
    count = text.count("\n") + 1 + text.count(delimiter)
    if delimiter == " " and count + text.count("\t") > limits.TABLE_CELLS:
        blank = np.frombuffer(text.encode(errors="replace"), np.uint8) <= ord(" ")
        return int(np.count_nonzero(blank[1:] > blank[:-1]))
    return count


def _body_and_rows_above(
    path: Path, text: str, delimiter: str, notes: list[str] | None
) -> tuple[Rows, list[list[str]]]:
    """Return the body without comments and repeated headers, and all rows above it.

    With a list for the `notes` on them, a log's other rows are left out too.
    """
    split = layout.split(path, text, delimiter)
    body = Rows.pack((line, cells) for line, cells, is_comment in split if not is_comment)
    if notes is not None:
        body = logs.without_summaries(body, notes)
    body = body.select(slice(layout.first_row(path, body), None))
    if not len(body):
        raise InputError(f"{path}: the file holds no rows of numbers")
    top = takewhile(lambda row: row[0] < body.lines[0], layout.split(path, text, delimiter))
    above = [cells for _, cells, _ in top]
    for cells in above[-2:]:  # the names and the units
        if not layout.counts(cells)[0]:
            body = body.select(~body.equal_to(cells))
    if notes is not None:
        body = logs.without_strays(body, text.endswith("\n"), notes)
    return body, above


def _margin(body: Rows, column: int = 0) -> int:
    """Return the first column from `column` on that is not empty."""
    while column + 1 < body.lengths.min() and not any(row[column] for row in body):
        column += 1
    return column


def _first_column(headings: list[str], body: Rows) -> int:
    """Pass over margins, and the unnamed row numbers that pandas and R write."""
    first_named = next((column for column, name in enumerate(headings) if name), len(body[0]))
    return min(first_named, _margin(body, 1 if headings else 0))
