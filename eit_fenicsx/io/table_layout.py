"""Finding the delimiter and the body among the lines of a text table."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterator
from itertools import compress, islice
from pathlib import Path

import numpy as np

from eit_fenicsx.errors import InputError, shorten
from eit_fenicsx.io import numerals
from eit_fenicsx.io.table_rows import Rows
from eit_fenicsx.io.units import UNIT

_COMMENTS = ("#", "%", "//", "```")
# What is left of a value in a single column, where it could pass for the header.
_SPOILED = re.compile(r"#[A-Z/0]+[!?]|\S{0,9} ?[-+]?\d[.,]\d+ ?\S{0,3}")
_WITH_UNIT = re.compile(rf"[-+]?[\d.,]{{1,30}}(?:e[-+]?\d+)? ?(?:{UNIT})", re.IGNORECASE)
NO_UNIT = r"[-#]*|n[or]\.?|n/a|units?:?"
IN_ROW_OF_UNITS = re.compile(rf"[(\[].*[)\]]|{UNIT}|°c|%|h|hh:mm:ss\S*|{NO_UNIT}", re.IGNORECASE)
_LINE, _DIGIT = re.compile("^.*$", re.MULTILINE), re.compile(r"\d")
_DECORATION = re.compile(r"""^(?:[\s#%/=*:,;"]|-(?![^\W_]|\|))+|(?:[\s#%/=*:,;"-])+$""")
"""Around a title. A minus right before a word is a sign."""

# A table is judged by its end, where no titles are. Larger samples are surer, and slower.
_DELIMITER_LINES = 200
_LONG_LINE, _LONG_REMARK = 400, 120
_SHAPE_ROWS, _SHAPE_CELLS, _FEWEST_SHAPE_ROWS = 50, 5000, 3
_QUOTED_LINES = 20
"""The most lines that a quoted cell may run over. Beyond that the quote is taken for a slip."""


def _lines(text: str, start: int = 0) -> Iterator[str]:
    return (line[0] for line in _LINE.finditer(text, start))


def find_delimiter(path: Path, text: str, decimal: str | None) -> str:
    """Return what separates the cells; " " is any white space."""
    if declared := re.match(r'"?sep=([,;|\t])', text, re.IGNORECASE):
        return declared[1]
    content = _last_lines_of_numbers(text)
    sample = [re.sub(r'"[^"]*"', "0", line) for _, line in content]
    delimiter = next((mark for mark in ";|\t," if _is_in_most(mark, sample)), " ")
    if delimiter != "," or decimal == ".":
        return delimiter
    # The commas separate cells, unless each word could be a number with a decimal comma.
    words = [numerals.tidy(word) for line in sample for word in line.split()]
    if not all(re.fullmatch(r"[-+]?\d+(,\d+)?(e[-+]?\d+)?|[^\d,]+|[^\W\d]\w*", w) for w in words):
        return ","
    spaces_separate = len(words) >= 2 * len(sample)
    has_fractions = any(re.search(r",0\d|^-0,", word) for word in words)
    if decimal == "," or spaces_separate or has_fractions:
        return " "
    line_above = deque(islice(_lines(text), content[0][0] - 1), maxlen=1)
    if any("," in line for line in line_above):
        return ","
    number, line = next(item for item in content if "," in item[1])
    raise InputError(
        f"{path}: line {number}: {shorten(line)} may be one number or two. "
        'Set decimal = "," for one, or decimal = "." for two.'
    )


def last_lines_with_digits(text: str) -> list[tuple[int, str]]:
    """Return them each with its number, without comments."""
    found: list[tuple[int, str]] = []
    number, end = text.count("\n") + 1, len(text)
    while number and len(found) < _DELIMITER_LINES:
        start = text.rfind("\n", 0, end) + 1
        if _DIGIT.search(text, start, end) and not is_comment(line := text[start:end]):
            found.append((number, line))
        number, end = number - 1, start - 1
    return found[::-1]


def _last_lines_of_numbers(text: str) -> list[tuple[int, str]]:
    """Return the last lines with digits; if possible, long ones without words."""
    last = last_lines_with_digits(text)
    plain = [(n, line) for n, line in last if not re.search(r"[^\W\d]{4}", line)] or last
    # Messages and a cut-off line would outvote a few frames.
    return [(n, line) for n, line in plain if len(line) > _LONG_LINE] or plain


def _is_in_most(delimiter: str, lines: list[str]) -> bool:
    if delimiter == "\t":  # A tab beside a comma only pads it.
        lines = [re.sub(r",\s+|\s+,", ",", line) for line in lines]
    return sum(delimiter in line for line in lines) > len(lines) / 2


def is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith(_COMMENTS) and not re.match(r"#(N/A|NV|[A-Z/0]+[!?])", line)


def split(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str], bool]]:
    """Yield the number and cells of each line that has any, and whether it is a comment."""
    joined = 0
    for number, found in enumerate(_LINE.finditer(text), 1):
        if number <= joined:
            continue
        line = found[0]
        if comment := is_comment(line):
            # In a row of units, "#" may be that of a count.
            if delimiter == " " or not is_units([cell.strip() for cell in line.split(delimiter)]):
                line = line.lstrip("#%/ \t")
        elif line.count('"') % 2 and f'{delimiter}"' in delimiter + line:
            # A quoted cell may run over several lines.
            following = list(islice(_lines(text, found.end() + 1), _QUOTED_LINES))
            more = next((n for n, other in enumerate(following, 1) if other.count('"') % 2), 0)
            line, joined = " ".join([line, *following[:more]]), number + more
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


def counts(cells: list[str]) -> tuple[int, int]:
    """Count the numbers and the words in a row."""
    present = [cell for cell in cells if not numerals.is_missing(cell)]
    numbers = sum(map(numerals.is_number, present))
    return numbers, len(present) - numbers


def first_row(path: Path, rows: Rows) -> int:
    """Find where the body starts. A mistyped first row must not pass for a title."""
    numbers, words = _usual_counts(path, rows)
    start = 0
    for index, cells in enumerate(rows):
        row_numbers, row_words = counts(cells)
        only_words = row_words and not row_numbers
        is_single_column = len(cells) == 1 and numbers + words == 1
        if is_units(cells):
            start = index + 1
        elif row_words <= words and not only_words:
            break
        elif is_single_column and _SPOILED.fullmatch(cells[0]):
            start = index
        elif _is_title(row_numbers, row_words, numbers + words):
            start = index + 1
    return start


def _usual_counts(path: Path, rows: Rows) -> tuple[int, int]:
    """Return the numbers and the words that most rows at the end of a table have."""
    size = min(_SHAPE_ROWS, _SHAPE_CELLS // len(rows[-1])) if rows else 0
    sample = rows.select(slice(-max(_FEWEST_SHAPE_ROWS, size), None))
    kinds = [kind for kind in map(counts, sample) if kind[0]]
    if not kinds:
        cause = "the file holds no rows of numbers"
        if sample and (cell := next(filter(_WITH_UNIT.fullmatch, sample[-1]), "")):
            cause = f"line {sample.lines[-1]}: {not_a_number(cell)}"
        raise InputError(f"{path}: {cause}")
    return Counter(reversed(kinds)).most_common(1)[0][0]


def not_a_number(cell: str) -> str:
    """Return the cause of the error for a cell that should be a number."""
    advice = ". Give its unit in a heading or a title, not in each cell."
    return f"{shorten(cell)} is not a number{advice if _WITH_UNIT.fullmatch(cell) else ''}"


def _is_title(numbers: int, words: int, usual_cells: int) -> bool:
    """Tell a title from a row of the body in which some numbers are mistyped."""
    mostly_words = words >= numbers
    as_wide_as_the_body = numbers + words == usual_cells
    return not numbers or (mostly_words and not as_wide_as_the_body)


def remarks(text: str, body: Rows) -> dict[int, str]:
    """Return the short lines that are not of the body, by their numbers."""
    others = np.ones(text.count("\n") + 2, dtype=bool)
    others[body.lines] = False
    lines = compress(enumerate(_lines(text), 1), others[1:])
    short = ((number, line.rstrip(",;\t ")) for number, line in lines)
    bare = ((n, _undecorated(line)) for n, line in short if 0 < len(line) <= _LONG_LINE)
    return {number: remark for number, remark in bare if 0 < len(remark) <= _LONG_REMARK}


def _undecorated(line: str) -> str:
    return _DECORATION.sub("", re.sub(r"-(\w+)-$", r"\1", line))


def is_units(cells: list[str]) -> bool:
    return all(IN_ROW_OF_UNITS.fullmatch(cell) and not numerals.is_number(cell) for cell in cells)


def ragged(path: Path, body: Rows, width: int) -> InputError:
    """Return the error for a body in which some rows lack the table's `width`."""
    lengths, first, rows = np.unique(body.lengths, return_index=True, return_counts=True)
    usual = lengths[np.lexsort([first, -rows])[0]]  # Of equally common ones, the first.
    odd = int(np.argmax(body.lengths != usual))
    cells = body[odd]
    expected = f"most rows have {usual}" if len(lengths) > 1 else f"the header has {width}"
    advice = ". Between commas, a decimal comma needs quotes." if len(cells) > usual else ""
    return InputError(
        f"{path}: line {body.lines[odd]}: the row {shorten(' '.join(cells))} has {len(cells)} "
        f"cells, but {expected}{advice}"
    )
