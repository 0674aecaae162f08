"""A table that has been read: its columns as text or as numbers."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import chain
from pathlib import Path

import numpy as np

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.errors import InputError, shorten
from eit_fenicsx.io import numerals
from eit_fenicsx.io import table_layout as layout
from eit_fenicsx.io import table_logs as logs
from eit_fenicsx.io.table_labels import label_name
from eit_fenicsx.io.table_prefixes import Prefixes
from eit_fenicsx.io.table_rows import Rows
from eit_fenicsx.io.table_words import is_negated, is_unit_of_values, name_and_unit
from eit_fenicsx.io.text import UNDECODED

_SETTING = re.compile(r"(?:^|[ =])(?P<n>-?\d[\d.,]{0,12}) (?P<unit>[^\s(\[]{1,12})$")
"""A heading such as "30 deg" or "salt 1 mS/cm", whose unit is that of its number."""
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
        lone_units: The unit of each column, from a row of units without a header.
        title_units: Those that titles state for the measured values.
        remarks: A log's short lines beside its rows, such as the titles of blocks, by line.
        has_keys: Whether the headings stood before each value, as in "V=0.12".
        factor: What a line above the numbers multiplies them by, as "1.0e-03 *" does.
    """

    path: Path
    header: tuple[str, ...] | None
    units: dict[str, str]
    rows: Rows
    delimiter: str
    decimal: str | None
    prefixes: Prefixes = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    headings: tuple[str, ...] = ()
    lone_units: tuple[str, ...] = ()
    title_units: tuple[str, ...] = ()
    remarks: dict[int, str] = field(default_factory=dict)
    has_keys: bool = False
    factor: float = 1.0

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def has(self, *names: str) -> bool:
        """Say whether the header holds all these names."""
        return self._names.issuperset(names)

    @cached_property
    def _names(self) -> frozenset[str]:
        return frozenset(self.header or ())

    def places(self, *names: str) -> list[int]:
        """Return the columns of those names that the header holds."""
        return [column for column, name in enumerate(self.header or ()) if name in names]

    def name(self, column: int) -> str:
        """Return a column's heading, which is empty without a header."""
        return self.header[column] if self.header else ""

    def unit(self, column: int) -> str:
        """Return the unit that stands above a column, or ""."""
        if not self.header:
            return self.lone_units[column] if column < len(self.lone_units) else ""
        heading = self.headings[column]
        name, unit = name_and_unit(heading)
        # A bare "v" is a name, but "mV" is a unit too.
        is_unit = name not in ("v", "volt", "volts") and is_unit_of_values(heading)
        return "" if column in self.settings else unit or (heading if is_unit else "")

    @cached_property
    def settings(self) -> frozenset[int]:
        """The columns under headings such as "30 deg" or "100 mV", but not "1 mV", "2 mV"."""
        found = {c: own for c, text in enumerate(self.headings) if (own := _SETTING.search(text))}
        numbers = {own["n"] for own in found.values()}
        start = min((int(n) for n in numbers if n.isdecimal()), default=0)
        count = numbers == {str(start + k) for k in range(len(numbers))}
        count &= start <= 1 or len(numbers) > 1
        has_values = any(is_unit_of_values(own["unit"]) for own in found.values())
        return frozenset(() if count and has_values else found)

    @property
    def stamps(self) -> list[str]:
        """The time stamp before the values of each row, or nothing if a row has none."""
        if not self.prefixes:
            return []
        stamps = [self.prefixes.get(line, ("", ""))[0] for line in self.rows.lines.tolist()]
        return stamps if all(stamps) else []

    @property
    def written_labels(self) -> list[str]:
        """What stands before the values of each row, or nothing if the table is no log."""
        lines = self.rows.lines.tolist() if self.prefixes else []
        return [self.prefixes.get(line, ("", ""))[1] for line in lines]

    @cached_property
    def labels(self) -> list[str]:
        """The words of the `written_labels`."""
        return list(map(label_name, self.written_labels))

    def titles_above(self, titles: dict[int, str]) -> list[str]:
        """Return for each row the last of some `remarks` above it, or ""."""
        texts = ["", *titles.values()]
        return [texts[count] for count in np.searchsorted([*titles], self.rows.lines).tolist()]

    def without(self, rows: Mask, cause: str) -> "Table":
        """Leave out some rows, with a note."""
        note = f"{self.path.name}: {logs.left_out(self.rows.lines[rows], cause)}"
        return replace(self, rows=self.rows.select(~rows), notes=(*self.notes, note))

    def filled_down(self, *columns: str | int) -> "Table":
        """Return a table to read some columns from, whose cells may be merged with those below.

        Where all of them are empty, it repeats the row above.
        """
        is_own = np.any([list(map(bool, self.cells(column))) for column in columns], axis=0)
        if is_own.all():
            return self
        rows = np.maximum.accumulate(np.arange(len(self)) * is_own)
        return replace(self, rows=self.rows.select(rows))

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
        A minus in a heading is undone, so the numbers are what the column's name says.
        """
        chosen = range(self.width) if columns is None else [self._position(c) for c in columns]
        values = np.empty((len(self), len(chosen)))
        grouped = cache(lambda: self._groups_thousands(chosen))  # Few tables need this pass.
        for rows in self._blocks():
            block = self._parse(rows, chosen, grouped)
            if self.factor != 1:
                with np.errstate(all="ignore"):  # An overflow is reported next.
                    block *= self.factor
            self._check(block, rows.start, chosen, missing, imaginary)
            if imaginary and np.iscomplexobj(block):
                values = values.astype(complex, copy=False)
            values[rows] = block if imaginary else block.real
        for place, column in enumerate(chosen if self.headings else ()):
            if is_negated(self.headings[column]):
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
            raise self.error(row, layout.not_a_number(cell) + advice)
        return value


_DECIMAL_ADVICE = 'Use one decimal mark throughout, and set decimal = "," or decimal = ".".'
_ENCODING_ADVICE = 'Save the file as UTF-8, or name its code page, as in encoding = "cp1252".'
