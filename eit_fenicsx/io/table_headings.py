"""Finding the headings of a text table's columns, and their units."""

import re
from collections import Counter
from itertools import zip_longest

from eit_fenicsx.io import numerals
from eit_fenicsx.io.table_labels import is_block_title
from eit_fenicsx.io.table_layout import IN_ROW_OF_UNITS, NO_UNIT, counts, is_units
from eit_fenicsx.io.table_rows import Rows, filled
from eit_fenicsx.io.table_words import (
    CHANNEL_HEADINGS,
    FRAME_HEADINGS,
    FREQUENCY,
    OF_A_COUNT,
    PAIRS,
    TIME_HEADINGS,
    is_quantity,
    is_unit_of_values,
    name_and_unit,
    part_and_stem,
)
from eit_fenicsx.io.units import UNIT, unit_factor

_REMARKS = re.compile("(?:comment|remark|note)s?", re.IGNORECASE)
_AXES = {*TIME_HEADINGS, "freq", "frequency"}
_COUNTED = {name + end for name in (*FRAME_HEADINGS, *CHANNEL_HEADINGS) for end in OF_A_COUNT}
_BESIDE_VALUES = {*_AXES, *_COUNTED, "index", "current"}
_SPACED_NAME = re.compile(
    rf"[^\s(\[]+(?: ?[(\[][^)\]]*[)\]]| (?:in|/) ?(?:{UNIT})(?!\S))?|\S+", re.IGNORECASE
)
"""A word with its unit, as in "U (mV)", "U / mV" and "U in mV"."""
_JOINED_UNIT = re.compile(rf"(?<!\S)[a-z]+_(?:{UNIT})(?!\S)", re.IGNORECASE)
_SHORTEST_INDEX, _SHORTEST_ABOVE_FRACTIONS = 8, 4
"""A shorter run, such as 1, 2, 3, 4, may well be data and not the numbers of the columns."""


def find_headings(above: list[list[str]], width: int, room: int) -> list[str] | None:
    """Return the last row of names above the body, joined with a row of units beside it.

    The body has content in `width` columns, and its shortest row has `room` cells.
    """
    units, doubtful = _labviews_units(above), None
    widths = range(width, max(width, room) + 1)
    for place, cells in reversed(list(enumerate(above))):
        cells = _split_otherwise(_without_lead(cells), widths)
        if filled(cells) == width + 1 and _REMARKS.fullmatch(cells[width]):
            cells = cells[:width]  # LabVIEW writes no cell for an empty comment.
        if is_units(cells) and not units:
            units = cells
        elif filled(cells) in widths and not counts(cells)[0]:
            if not units and _may_be_units(cells[: filled(cells)]):
                units = doubtful = cells  # They are names after all if none stand above.
                continue
            if not units and place and is_units(above[place - 1]):
                units = above[place - 1] if filled(above[place - 1]) > 1 else []
            elif place:
                groups = above[place - 1]
                cells = _with_groups(cells, headings_of_axis(groups, cells) or groups)
            if len(units) > len(cells) and units[0] == "#":  # It marks both rows as comments.
                units = units[1:]
            if filled(above[-1]) == 1 and name_and_unit(above[-1][0])[0] in _AXES and width > 1:
                cells = [above[-1][0], *cells[1:]]  # as pandas writes it below two rows of names
            padded = zip(cells, units + [""] * len(cells), strict=False)
            return [_with_unit(name, unit) for name, unit in padded]
    return doubtful


def _without_lead(cells: list[str]) -> list[str]:
    """Return a header without the "Columns:" before it."""
    first = re.sub(r"(?i)^columns?: *", "", cells[0])
    return cells[1:] if cells[0] and not first and cells[1:] else [first, *cells[1:]]


def _split_otherwise(cells: list[str], widths: range) -> list[str]:
    """Return the names of a header whose separator is not that of the rows below it."""
    if filled(cells) in widths and not cells[0].endswith((",", ";")):  # as in "a, b, c"
        return cells
    line = " ".join(filter(None, cells))
    mark = next((mark for mark in ";\t," if mark in line), "")
    names = [name.strip() for name in line.split(mark)] if mark else _SPACED_NAME.findall(line)
    return names if len(names) in widths and _is_header(names, line, mark) else cells


def _is_header(names: list[str], line: str, mark: str) -> bool:
    """Tell names between some mark, or else spaces, from a title with as many words."""
    # No sentence has "voltage_mV", or a comma without a space.
    is_terse = f"{mark} " not in line if mark else bool(_JOINED_UNIT.search(line))
    if is_terse and any(is_unit_of_values(name_and_unit(name)[1]) for name in names):
        return True
    own = {name_and_unit(name)[0] for name in filter(_is_known, names)}
    if own <= _BESIDE_VALUES and not _names_a_list(names):  # as in "Date, time, operator"
        return False
    if mark:
        return are_known(names) or 2 * sum(map(_is_known, names)) > len(names)
    if len(names) == 2:  # "Voltage magnitudes" is a title.
        parts = tuple(part_and_stem(name_and_unit(name)[0])[0] for name in names)
        return all(parts) and parts in PAIRS
    return are_known(names)


def are_known(headings: list[str]) -> bool:
    """Say whether words name a list or only known columns, unlike "voltage over time"."""
    return _names_a_list(headings) or all(map(_is_known, headings))


def _names_a_list(headings: list[str]) -> bool:
    own = {name_and_unit(heading)[0] for heading in headings}
    return own >= {*"abmn"} or own >= {"pattern", "channel"}


def _is_known(heading: str) -> bool:
    name, unit = name_and_unit(heading)
    if name in _BESIDE_VALUES or re.fullmatch(r"[^\W\d]+\d\w*", name):
        return True
    return is_quantity(name) or is_unit_of_values(unit) or bool(FREQUENCY.fullmatch(heading))


def _labviews_units(above: list[list[str]]) -> list[str]:
    cells = next((cells for cells in above if cells[0] == "Y_Unit_Label"), [])
    return [cell if re.fullmatch(UNIT, cell, re.IGNORECASE) else "" for cell in cells]


def _with_groups(names: list[str], groups: list[str]) -> list[str]:
    """Join names that repeat to the cells above them, each of which may span several columns."""
    count = Counter(filter(None, names))
    if len(count) == count.total() or len(groups) > len(names):
        return names
    joined, group = [], ""
    for own, name in zip_longest(groups, names, fillvalue=""):
        group = own or group
        joined.append(f"{group} {name}" if group and count[name] > 1 else name)
    return joined if len(set(filter(None, joined))) == count.total() else names


def _with_unit(heading: str, cell: str) -> str:
    if not heading and not IN_ROW_OF_UNITS.fullmatch(cell):
        return cell
    unit = _bare(cell)
    return f"{heading} [{unit}]" if unit and unit != name_and_unit(heading)[1] else heading


def _bare(cell: str) -> str:
    unit = cell.strip("()[]")
    return "" if re.fullmatch(NO_UNIT, unit, re.IGNORECASE) else unit


def _may_be_units(cells: list[str]) -> bool:
    """Say whether a row with unknown words looks like one of units. Names would not repeat."""
    kinds = set(cells)
    fitting = sum(bool(IN_ROW_OF_UNITS.fullmatch(cell)) for cell in cells)
    has_unit = any(len(kind) > 1 and re.fullmatch(UNIT, kind, re.IGNORECASE) for kind in kinds)
    return len(kinds) <= 0.7 * len(cells) and (has_unit or 2 * fitting > len(cells))


def lone_units(above: list[list[str]]) -> list[str]:
    """Return the row of units of a table without a header, if it has one. "[Data]" is a title."""
    units = [_bare(cell) for cell in next(filter(is_units, reversed(above)), [])]
    is_title = filled(units) == 1 and not is_unit_of_values(units[0]) and is_block_title(units[0])
    return [] if is_title else units


def numbered_headings(names: list[str], first: list[str], second: list[str]) -> list[str] | None:
    """Return the headings if the first row only numbers the columns, or those of equal `names`."""
    numbers = first[0 if numerals.is_number(first[0]) else 1 : filled(first)]
    # An empty corner is telling enough.
    shortest = _SHORTEST_INDEX if first[0] else 1 if second[0] else 2
    if all(re.search(r"[.,]\d*[1-9]", cell) for cell in second):
        shortest = min(shortest, _SHORTEST_ABOVE_FRACTIONS)
    if len(numbers) < shortest or (names and len(set(names)) == len(names)):
        return None
    distinct = list(dict.fromkeys(numbers))
    if not any(distinct == [str(start + n) for n in range(len(distinct))] for start in (0, 1)):
        return None
    joined = [" ".join(filter(None, pair)) for pair in zip_longest(names, first, fillvalue="")]
    return joined if len(set(joined[: filled(first)])) == filled(first) else None


def headings_above_count(body: Rows) -> list[str] | None:
    """Return headings for a first row such as "channel,0,60,120" above the rows 1, 2, 3."""
    first, corners = body[0], [cells[0] for cells in body.select(slice(1, 4))]
    is_count = corners in (["0", "1", "2"], ["1", "2", "3"])
    if not is_count or not counts(first[:1])[1] or len(body) <= len(first):
        return None
    return ["", *(f"frame{k}" for k in range(1, filled(first)))]


def headings_of_series(first: list[str]) -> list[str] | None:
    """Return headings for a first row such as "frame,channel,0", as pandas's `stack` writes it."""
    *names, last = first
    is_header = last == "0" and len(names) > 1 and not re.search(r"\d", "".join(names))
    return [*names, "value"] if is_header and are_known(names) else None


def headings_of_axis(first: list[str], second: list[str]) -> list[str] | None:
    """Return the headings that a first row such as "Time (s),0,0.5" stands for."""
    name, unit = name_and_unit(first[0])
    numbers = list(map(numerals.tidy, first[1 : filled(first)]))
    if first[0] == second[0] or re.search(r"\d", first[0]):  # as are rows labelled "1 kHz"
        return None
    if len(numbers) < 2 or not all(map(numerals.is_number, numbers)):
        return None
    if name in ("frequency", "freq") or unit_factor(unit, "Hz"):
        return ["", *(f"{number} {unit or 'Hz'}" for number in numbers)]
    is_time = name == "time" or unit_factor(unit, "s")
    return ["", *(f"t={number}{unit}" for number in numbers)] if is_time else None
