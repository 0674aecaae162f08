"""The one reader of text tables, as spreadsheets and instruments save them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError
from eit_fenicsx.io import numerals
from eit_fenicsx.io.text import UNDECODED, read_text, shorten

_COMMENTS = ("#", "%", "//")
_UNIT = r"[mµμunkc\ufffd]?[vam]|deg|°"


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

        `missing` lets empty cells, "NaN" and the like through as NaN. `imaginary` lets 1+2i through.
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
            if other in cell and numerals.is_number(cell):
                if value is None or (not grouped and numerals.is_ambiguous(cell)):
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
    lines = read_text(path, limits.TABLE_BYTES, encoding).split("\n")
    delimiter = _find_delimiter(path, lines, decimal)
    numbered = list(_split(path, lines, delimiter))
    body = [(line, cells) for line, cells, comment in numbered if not comment]
    start = _first_row(path, body)
    first_line, body = body[start][0], body[start:]
    above = [cells for line, cells, _ in numbered if line < first_line]
    body = [(line, cells) for line, cells in body if cells not in above[-2:] or _counts(cells)[0]]
    width = max(_filled(cells) for _, cells in body)
    headings = _find_headings(above, width, min(len(cells) for _, cells in body))
    if headings is None and len(body) > 1 and _is_index_header(body[0][1]):
        headings = body.pop(0)[1]
    width = max(width, _filled(headings or []))
    for line, cells in body:
        if len(cells) < width:
            raise _ragged(path, body, line, len(cells))
    # Margins, and the unnamed row numbers that pandas and R write, are not data.
    kept = [
        column
        for column in range(width)
        if (headings and headings[column]) or (column > 0 or not headings)
    ]
    while not (headings and headings[kept[0]]) and not any(row[kept[0]] for _, row in body):
        kept.pop(0)
    named = [_name_and_unit(headings[column]) for column in kept] if headings else []
    return Table(
        path,
        tuple(name for name, _ in named) or None,
        {name: unit for name, unit in named if unit},
        [cells[kept[0] : width] for _, cells in body],
        [line for line, _ in body],
        delimiter,
        decimal,
    )


def _find_delimiter(path: Path, lines: list[str], decimal: str | None) -> str:
    if declared := re.match(r'"?sep=([,;|\t])', lines[0], re.IGNORECASE):
        return declared[1]
    content = [(n, line) for n, line in enumerate(lines, 1) if re.search(r"\d", line)]
    content = [(n, line) for n, line in content if not _is_comment(line)][-200:]
    content = [item for item in content if not re.search(r"[^\W\d]{4}", item[1])] or content
    sample = [re.sub(r'"[^"]*"', "0", line) for _, line in content]
    for delimiter in ";|\t,":
        # A tab beside a comma only pads it.
        texts = [re.sub(r",\s+|\s+,", ",", line) if delimiter == "\t" else line for line in sample]
        if sum(delimiter in line for line in texts) > len(sample) / 2:
            break
    else:
        return " "
    words = [numerals.tidy(word) for line in sample for word in line.split()]
    if delimiter != "," or decimal == ".":
        return delimiter
    if not all(re.fullmatch(r"[-+]?\d+(,\d+)?(e[-+]?\d+)?|[^\d,]+|[^\W\d]\w*", w) for w in words):
        return ","
    if decimal == "," or len(words) >= 2 * len(sample):
        return " "
    if any(re.search(r",0\d|^-0,", word) for word in words):
        return " "
    if any("," in line for line in lines[: content[0][0] - 1][-1:]):
        return ","
    number, line = next(item for item in content if "," in item[1])
    raise InputError(
        f"{path}: line {number}: {shorten(line)} may be one number or two. "
        'Set decimal = "," for one, or decimal = "." for two.'
    )


def _is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith(_COMMENTS) and not re.match(r"#(N/A|NV|[A-Z/0]+[!?])", line)


def _split(path: Path, lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str], bool]]:
    """Yield the number and cells of each line that has any, and whether it is a comment."""
    for number, line in enumerate(lines, 1):
        if comment := _is_comment(line):
            line = line.lstrip("#%/ \t")
        if '"' in line:
            line = line.strip().replace("\t", " ") if delimiter == " " else line
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"{path}: line {number}: {error}") from None
        elif delimiter == " ":
            cells = re.split(r"[ \t]+(?![(\[][^\W\d])", line.strip())
        else:
            cells = line.split(delimiter)
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield number, cells, comment


def _filled(cells: list[str]) -> int:
    """Count cells up to the last that is not empty."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def _counts(cells: list[str]) -> tuple[int, int]:
    """Count the numbers and the words in a row."""
    present = [cell for cell in cells if not numerals.is_missing(cell)]
    numbers = sum(map(numerals.is_number, present))
    return numbers, len(present) - numbers


def _first_row(path: Path, rows: list[tuple[int, list[str]]]) -> int:
    """Find where the body starts. A mistyped first row must not pass for a title."""
    sample = rows[-max(3, min(50, 5000 // len(rows[-1][1]))) :] if rows else []
    kinds = [kind for _, cells in sample if (kind := _counts(cells))[0]]
    if not kinds:
        raise InputError(f"{path}: the file holds no rows of numbers")
    numbers, words = Counter(reversed(kinds)).most_common(1)[0][0]
    start = 0
    for index, (_, cells) in enumerate(rows):
        row_numbers, row_words = _counts(cells)
        if row_words <= words and (row_numbers or not row_words):
            break
        if row_words >= row_numbers + (row_numbers + row_words == numbers + words):
            start = index + 1
    return start


def _find_headings(above: list[list[str]], width: int, room: int) -> list[str] | None:
    """Return the last row of names above the body, joined with a row of units below it."""
    units: list[str] = []
    for cells in reversed(above):
        bare = [cell.strip("()[]") for cell in cells]
        if all(re.fullmatch(f"{_UNIT}|-|", cell, re.IGNORECASE) for cell in bare) and not units:
            units = bare
        elif width <= _filled(cells) <= max(width, room) and not _counts(cells)[0]:
            padded = zip(cells, units + [""] * len(cells), strict=False)
            return [f"{name} ({unit})" if unit.strip("-") else name for name, unit in padded]
    return None


def _is_index_header(cells: list[str]) -> bool:
    return len(cells) > 2 and cells == ["", *map(str, range(len(cells) - 1))]


def _ragged(path: Path, body: list[tuple[int, list[str]]], line: int, count: int) -> InputError:
    usual = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    line, cells = next((row for row in body if len(row[1]) != usual), (line, [""] * count))
    return InputError(
        f"{path}: line {line}: the row {shorten(' '.join(cells))} has {len(cells)} cells, but "
        f"most rows have {usual}. Between commas, a number with a decimal comma needs quotes."
    )


def _name_and_unit(heading: str) -> tuple[str, str]:
    heading = heading.replace("\u200b", "").strip("' ")
    found = re.fullmatch(r"(.{1,80}?) ?[(\[](.*)[)\]]", heading)
    found = found or re.fullmatch(f"(.{{1,80}}?)(?: ?/ ?| in |[_ ])({_UNIT})", heading, re.I)
    name, unit = found.groups() if found else (heading, "")
    return re.sub(r"[\s_-]+", "_", name.strip().casefold()), unit.strip()
