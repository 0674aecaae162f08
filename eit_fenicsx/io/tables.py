"""The one reader of text tables, as spreadsheets and instruments save them."""

from itertools import takewhile
from pathlib import Path

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.errors import InputError
from eit_fenicsx.io import table_layout as layout
from eit_fenicsx.io import table_logs as logs
from eit_fenicsx.io.table_columns import Table
from eit_fenicsx.io.table_display import without_display
from eit_fenicsx.io.table_headings import (
    are_known,
    find_headings,
    headings_above_count,
    headings_of_axis,
    headings_of_series,
    lone_units,
    numbered_headings,
)
from eit_fenicsx.io.table_keys import without_keys
from eit_fenicsx.io.table_labels import units_in_titles
from eit_fenicsx.io.table_prefixes import (
    Prefixes,
    leading_text_columns,
    prefixes_in_columns,
    strip_prefixes,
)
from eit_fenicsx.io.table_rows import Rows, filled
from eit_fenicsx.io.table_words import name_and_unit
from eit_fenicsx.io.table_workbook import is_workbook, read_sheet
from eit_fenicsx.io.text import read_text

__all__ = ["Table", "read_table"]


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
    text, factor = without_display(path, text)
    text, keys, prefixes = without_keys(text) if is_log else (text, [], {})
    if is_log and not keys:
        text, prefixes = strip_prefixes(text)
    delimiter = "\t" if is_sheet or keys else layout.find_delimiter(path, text, decimal)
    limits.check_count(_count_cells(text, delimiter), limits.TABLE_CELLS, "cells", path)
    notes: list[str] = []
    body, above = _body_and_rows_above(path, text, delimiter, prefixes, notes if is_log else None)
    margin = _margin(body)
    # A first row that numbers the columns has no text yet.
    below = body.select(slice(int(len(body) > 1 and not body[0][margin]), None))
    texts = leading_text_columns(below.trim(margin, None)) if is_log else 0
    is_counted = '\n"1"' in text and (body[0][0], body[-1][0]) == ("1", str(len(body)))
    headings, body, width = _headings(path, above, body, texts, keys, is_counted)
    first = _first_column(headings, body)
    if texts and not any(headings[: margin + texts]):
        first = margin + texts
        prefixes = prefixes or prefixes_in_columns(body, first)
    named = [name_and_unit(heading) for heading in headings[first:]]
    titles = [cells for cells in above if not set(cells) <= {"", *headings}]
    remarks = layout.remarks(text, body) if is_log else {}
    titles += [[remark] for line, remark in remarks.items() if line > body.lines[0]]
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
        () if headings else tuple(lone_units(above)[first:]),
        tuple(units_in_titles(titles, delimiter)),
        remarks,
        bool(keys),
        factor,
    )


def _headings(
    path: Path, above: list[list[str]], body: Rows, texts: int, keys: list[str], is_counted: bool
) -> tuple[list[str], Rows, int]:
    """Return the headings if any, the rows below them, and the width of both.

    A header may lack some of the first `texts` columns, which a logger put before the values.
    It may also lack the first if that `is_counted` in quotes, as R writes it.
    """
    width, room = int(body.filled.max()), int(body.lengths.min())
    headings = keys or find_headings(above, width, room)
    for lacking in range(1, texts + 1):
        if not headings and (rest := find_headings(above, width - lacking, 0)):
            headings = [""] * lacking + rest
    if not headings and is_counted and width > 1:
        rest = find_headings(above, width - 1, 0)
        headings = ["", *rest] if rest and are_known(rest) else None
    if not keys and len(body) > 1:
        own = numbered_headings(headings or [], body[0], body[1])
        own = own or headings_of_axis(body[0], body[1])
        if not headings:
            own = own or headings_above_count(body) or headings_of_series(body[0])
        if own:
            headings, body = own, body.select(slice(1, None))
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
    path: Path, text: str, delimiter: str, prefixes: Prefixes, notes: list[str] | None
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
        body = logs.without_strays(body, prefixes, text.endswith("\n"), notes)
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
