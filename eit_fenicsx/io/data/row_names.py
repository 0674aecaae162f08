"""Which frame and which datum a row of an array names, in a column or in its label."""

import re
from collections.abc import Iterator

import numpy as np

from eit_fenicsx.arrays import Indices
from eit_fenicsx.io.tables import Table

_MOST_COLUMNS = 12
_NUMBERED = re.compile(r"(\D*)([0-9]{1,9})(?:[.,]0+)?(\D*)")
_CHANNEL = re.compile(r"\W*(?:ch|chan|channel|kanal)[\W_]*\d", re.IGNORECASE)


def numbers_in(cells: list[str]) -> Indices | None:
    """Return the numbers of cells that differ only in them, as "ch1" and "ch10" do."""
    if not cells or not _NUMBERED.fullmatch(cells[0]):
        return None
    distinct = set(cells)
    found = {cell: parts for cell in distinct if (parts := _NUMBERED.fullmatch(cell))}
    if len(found) < len(distinct) or len({parts.group(1, 3) for parts in found.values()}) > 1:
        return None
    numbers = {cell: int(parts[2]) for cell, parts in found.items()}
    return np.array([numbers[cell] for cell in cells])


def numbers_under(table: Table, name: str) -> Indices | None:
    """Return the numbers (rows,) in the column of this name."""
    if len(table.places(name)) != 1:
        return None
    return numbers_in(table.filled_down(name).cells(name))


def channel_numbers(table: Table) -> Iterator[tuple[Indices, list[int]]]:
    """Yield what may number the data (rows,), the surest first, each with its column."""
    for name in "channel", "variable":
        if (numbers := numbers_under(table, name)) is not None:
            yield numbers, table.places(name)
    for cells, column in _texts(table, [0]):
        if _CHANNEL.match(cells[0]) and (numbers := numbers_in(cells)) is not None:
            yield numbers, column


def sorted_as_text(table: Table, columns: list[int]) -> Iterator[tuple[Indices, list[int]]]:
    """Yield the numbers (rows,) of labels or columns that run 1, 10, 2, as names of files do."""
    for cells, column in _texts(table, columns):
        numbers = numbers_in(cells)
        # Settings such as 10, 5 or 0, 120, 60 are in that order by chance.
        if numbers is not None and _is_text_order(numbers) and _is_count(numbers):
            yield numbers, column


def _is_count(numbers: Indices) -> bool:
    return len(numbers) > 2 and bool(np.median(np.diff(np.sort(numbers))) == 1)


def _is_text_order(numbers: Indices) -> bool:
    """Say whether numbers rise as text, but not as numbers."""
    if (np.diff(numbers) >= 0).all():
        return False
    texts = list(map(str, _without_repeats(numbers).tolist()))
    # A name's next character may sort before or after the digits, as "." and "_" do.
    return any(texts == sorted(texts, key=lambda text: text + end) for end in ("", "_"))


def may_restart(numbers: Indices) -> bool:
    """Say whether a counter comes back to a number, or rises and falls back only to its start."""
    own = _without_repeats(numbers)
    falls = np.diff(own) < 0
    if len(np.unique(own)) < len(own):
        return True
    return bool(not falls.all() and (own[1:][falls] <= 1).all() and not _is_text_order(own))


def _without_repeats(numbers: Indices) -> Indices:
    return numbers[np.r_[True, np.diff(numbers) != 0]]


def named_data(table: Table, rows: Indices, columns: list[int], sizes: list[int]) -> Indices | None:
    """Return the datum of some rows, if a column names each datum of a frame equally often."""
    for column in columns[:_MOST_COLUMNS]:
        names = np.array(table.cells(column), dtype=object)[rows]
        _, first, data = np.unique(names, return_index=True, return_inverse=True)
        counts = np.bincount(data)
        if len(counts) in sizes and not np.ptp(counts) and not are_whole_frames(counts, sizes):
            return np.asarray(first.argsort().argsort()[data])
    return None


def are_whole_frames(counts: Indices, sizes: list[int]) -> bool:
    """Say whether each of these counts of rows makes whole frames of one size."""
    return any(not (counts % size).any() for size in sizes)


def _texts(table: Table, columns: list[int]) -> Iterator[tuple[list[str], list[int]]]:
    if labels := table.written_labels:
        yield labels, []
    for column in columns[:_MOST_COLUMNS]:
        if _NUMBERED.fullmatch(table.rows[0][column]):
            yield table.cells(column), [column]
