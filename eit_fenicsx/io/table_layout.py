"""Finding the delimiter, the header and the body among the lines of a text table."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from eit_fenicsx.errors import InputError, shorten
from eit_fenicsx.io import numerals

_COMMENTS = ("#", "%", "//", "```")
# What is left of a value in a single column, where it could pass for the header.
_SPOILED = re.compile(r"#[A-Z/0]+[!?]|\S{0,9} ?[-+]?\d[.,]\d+ ?\S{0,3}")
_UNIT = r"[mµμunkc\ufffd]?[vam]|deg|°"


def find_delimiter(path: Path, lines: list[str], decimal: str | None) -> str:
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


def split(path: Path, lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str], bool]]:
    """Yield the number and cells of each line that has any, and whether it is a comment."""
    joined = 0
    for number, line in enumerate(lines, 1):
        if number <= joined:
            continue
        if comment := _is_comment(line):
            line = line.lstrip("#%/ \t")
        elif line.count('"') % 2 and f'{delimiter}"' in delimiter + line:
            # A quoted cell may run over several lines.
            following = enumerate(lines[number : number + 20], number + 1)
            joined = next((end for end, text in following if text.count('"') % 2), number)
            line = " ".join(lines[number - 1 : joined])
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


def filled(cells: list[str]) -> int:
    """Count cells up to the last that is not empty."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def counts(cells: list[str]) -> tuple[int, int]:
    """Count the numbers and the words in a row."""
    present = [cell for cell in cells if not numerals.is_missing(cell)]
    numbers = sum(map(numerals.is_number, present))
    return numbers, len(present) - numbers


def first_row(path: Path, rows: list[tuple[int, list[str]]]) -> int:
    """Find where the body starts. A mistyped first row must not pass for a title."""
    sample = rows[-max(3, min(50, 5000 // len(rows[-1][1]))) :] if rows else []
    kinds = [kind for _, cells in sample if (kind := counts(cells))[0]]
    if not kinds:
        raise InputError(f"{path}: the file holds no rows of numbers")
    numbers, words = Counter(reversed(kinds)).most_common(1)[0][0]
    start = 0
    for index, (_, cells) in enumerate(rows):
        row_numbers, row_words = counts(cells)
        if _is_units(cells):
            start = index + 1
        elif row_words <= words and (row_numbers or not row_words):
            break
        elif len(cells) == 1 == numbers + words and _SPOILED.fullmatch(cells[0]):
            start = index
        elif not row_numbers or (row_numbers <= row_words != numbers + words - row_numbers):
            start = index + 1
    return start


def find_headings(above: list[list[str]], width: int, room: int) -> list[str] | None:
    """Return the last row of names above the body, joined with a row of units below it."""
    units: list[str] = []
    for cells in reversed(above):
        bare = [cell.strip("()[]") for cell in cells]
        if _is_units(cells) and not units:
            units = bare
        elif width <= filled(cells) <= max(width, room) and not counts(cells)[0]:
            padded = zip(cells, units + [""] * len(cells), strict=False)
            return [f"{name} ({unit})" if unit.strip("-") else name for name, unit in padded]
    return None


def _is_units(cells: list[str]) -> bool:
    return all(re.fullmatch(f"{_UNIT}|-|", cell.strip("()[]"), re.IGNORECASE) for cell in cells)


def is_index_header(cells: list[str]) -> bool:
    """Say whether a row only numbers the columns, perhaps after a corner cell."""
    corner = not numerals.is_number(cells[0])
    numbers = cells[corner : filled(cells)]
    # A short run such as 1, 2, 3, 4 may well be data.
    return len(numbers) >= (8 if cells[0] else 2) and any(
        numbers == [str(first + n) for n in range(len(numbers))] for first in (0, 1)
    )


def ragged(path: Path, body: list[tuple[int, list[str]]], line: int, count: int) -> InputError:
    usual = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    line, cells = next((row for row in body if len(row[1]) != usual), (line, [""] * count))
    advice = ". Between commas, a decimal comma needs quotes." if len(cells) > usual else ""
    return InputError(
        f"{path}: line {line}: the row {shorten(' '.join(cells))} has {len(cells)} cells, but "
        f"most rows have {usual}{advice}"
    )


def name_and_unit(heading: str) -> tuple[str, str]:
    heading = unicodedata.normalize("NFKC", heading).replace("\u200b", "").strip("' ")
    found = re.fullmatch(r"(.{1,80}?) ?[(\[](.*)[)\]]", heading)
    found = found or re.fullmatch(f"(.{{1,80}}?)(?: ?/ ?| in |[_ ])({_UNIT})", heading, re.I)
    name, unit = found.groups() if found else (heading, "")
    return re.sub(r"[\s_-]+", "_", name.strip().casefold()), unit.strip()
