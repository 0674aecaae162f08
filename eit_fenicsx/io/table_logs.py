"""Lines that are no measurements: summaries, messages, titles and those that are cut off."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from eit_fenicsx.arrays import Indices, Mask
from eit_fenicsx.findings import listed
from eit_fenicsx.io import numerals
from eit_fenicsx.io import table_layout as layout
from eit_fenicsx.io.stamps import STAMP
from eit_fenicsx.io.table_labels import is_block_title, unnumbered
from eit_fenicsx.io.table_rows import Rows

_STATISTIC = (
    rb"\0*(?:mean|average|avg|median|std|stdev|stddev|sd|sem|standard dev\w*|var|variance|rms|"
    rb"min|minimum|max|maximum|range|sum|total|count|cv|snr|mittelwert|summe|\d\d%)"
)
_STATE = rb"(?!\0*m(?:in|ax)\w*\.? (?!val|of |over |across |volt|abs|[uv]\b)[a-z])"
"""Not "max inspiration", which is a state of the body."""
_SUMMARY = re.compile(_STATE + _STATISTIC + rb"(?:[ .:(][^\0]{0,30})?\0", re.IGNORECASE)
_SUMMARY_TITLE = re.compile(
    _STATISTIC + rb"s?(?:[.:]| (?:\(|value|of |over |dev)[^\0]{0,30})?\0", re.IGNORECASE
)
"""Stricter, as a line of its own may be a message such as "max gain reached"."""
_WORDED = re.compile(
    rb"(?=.{0,120}$)(?:[^.]*[a-df-z][^.]*$|.*(?:hz|t\0?[=:]|time|\d\0? ?(?:m?s|min)\b))",
    re.IGNORECASE,
)
"""A short row that may be a title. It is a quick test, as every row gets it."""
_MARKER = re.compile(
    r"\W*(?:[\W_]?(?:start|begin|end|done|stop|new|next|of|frame|scan|sweep|data)){1,3}\W*", re.I
)
"""What stands between the frames of a serial log."""
_TITLE_CELLS = 4
_LONGEST_MESSAGE = 50
"""Cells. A longer row is not searched for words, which would be slow."""
_CUT_DIGITS, _MOST_LABELS = 3, 8
"""A long row's last number was cut off if it is so much shorter than all after the first few."""
_FEWEST_ALIKE, _MOST_COMPARED = 30, 200
"""Numbers that show a fixed format. Fewer may be equally long by chance."""


def names_summary(label: str) -> bool:
    return bool(_SUMMARY.fullmatch(f"{label}\0".encode(errors="replace")))


def without_summaries(rows: Rows, notes: list[str]) -> Rows:
    """Leave out rows of numbers that are labelled "mean", "std" or the like, unless all are."""
    summary = rows.starting_with(_SUMMARY)
    summary[summary] = [layout.counts(cells)[0] > 0 for cells in rows.select(summary)]
    for row in np.flatnonzero(rows.starting_with(_SUMMARY_TITLE)[:-1]).tolist():
        summary[row : row + 2] |= _is_title_of_next(rows, row)
    if not summary.any() or not any(layout.counts(cells)[0] for cells in rows.select(~summary)):
        return rows
    notes.append(left_out(rows.lines[summary], "a summary such as a mean, not a measurement"))
    return rows.select(~summary)


def _is_title_of_next(rows: Rows, row: int) -> bool:
    """Say whether a lone label stands above one more row like the measurements before it."""
    numbers = layout.counts(rows[row + 1])[0]
    if layout.counts(rows[row]) != (0, 1) or numbers < 2:
        return False
    above = rows.select(slice(max(row - _MOST_LABELS, 0), row))
    return any(0 <= layout.counts(cells)[0] - numbers <= _MOST_LABELS < numbers for cells in above)


def without_strays(body: Rows, prefixed: Collection[int], is_ended: bool, notes: list[str]) -> Rows:
    """Leave out messages between the rows, and a first or last row that is cut off.

    `prefixed` are the lines that had a stamp or a label. `is_ended` says whether
    the file's last line has its end.
    """
    width = _usual(body.filled)
    odd: Mask = body.filled != width
    if prefixed:
        odd |= ~np.isin(body.lines, np.fromiter(prefixed, int))
    odd &= body.filled <= _LONGEST_MESSAGE
    odd[odd] = [_is_message(cells) for cells in body.select(odd)]
    if width <= _TITLE_CELLS:  # Any other word among so few numbers may be a spoiled value.
        worded = body.starting_with(_WORDED) & ~odd
        odd[worded] = [_is_title(cells) for cells in body.select(worded)]
    last_line = body.lines[-1]
    if not is_ended and body.filled[-1] < width and re.search(r"[=:].*\d\.\d.*[=:,]", body[-1][0]):
        odd[-1] = False  # It is a line of keys that is cut off.
    if odd.any() and not odd.all():
        lines, is_title = body.lines[odd], np.array(list(map(_is_title, body.select(odd))))
        if is_title.any():
            notes.append(f"{_lines(lines[is_title])}: taken as a title, not a measurement.")
        if not is_title.all():
            notes.append(left_out(lines[~is_title], "text, not a measurement"))
        body = body.select(~odd)
    cut = np.zeros(len(body), dtype=bool)
    cut[[0, -1]] = ((body.lengths < _usual(body.lengths)) & (body.filled < width))[[0, -1]]
    if not is_ended and body.lines[-1] == last_line:
        cut[-1] |= _ends_within_a_number(body) or _breaks_the_format(body)
    if len(body) == 1 and cut[0]:
        notes.append(f"line {last_line}: the last number, {body[0][-1]}, may be cut off.")
    if not cut.any() or cut.all():
        return body
    notes.append(left_out(body.lines[cut], "cut off"))
    return body.select(~cut)


def left_out(lines: Sequence[int] | Indices, cause: str) -> str:
    """Return the note on lines of the file that are not read."""
    return f"{_lines(lines)}: left out as {cause}."


def _lines(lines: Sequence[int] | Indices) -> str:
    return f"line{'s' * (len(lines) > 1)} {listed(lines)}"


def _usual(widths: Indices) -> int:
    """Return the width of the rows that hold most cells."""
    return int(np.bincount(widths, weights=widths).argmax())


def _is_message(cells: list[str]) -> bool:
    numbers, words = layout.counts([cell for cell in cells if not STAMP.fullmatch(cell)])
    return words >= max(numbers, 1)


def _is_title(cells: list[str]) -> bool:
    title = " ".join(cells)
    has_values = re.search(r"\d", unnumbered(title)) or any(
        map(numerals.is_missing, filter(None, cells))
    )
    return not has_values and (is_block_title(title) or bool(_MARKER.fullmatch(title)))


def _ends_within_a_number(body: Rows) -> bool:
    if len(body) < 2 or len(last := body[-1]) <= _LONGEST_MESSAGE or numerals.is_missing(last[-1]):
        return False
    others = [*last[_MOST_LABELS:-1], body[-2][-1]]
    if not all(map(numerals.is_number, others)):
        return False
    return not numerals.is_number(last[-1]) or len(last[-1]) + _CUT_DIGITS <= min(map(len, others))


def _breaks_the_format(body: Rows) -> bool:
    """Say whether the last number stops short of a format that its column, or all values, share."""
    *above, last = body.select(
        slice(-max(_MOST_COMPARED // len(body[-1]), _FEWEST_ALIKE + 1), None)
    )
    above = [cells for cells in above if len(cells) == len(last)]
    column = [cells[-1] for cells in above]
    block = [cell for cells in (*above, last) for cell in cells[_MOST_LABELS:]][:-1]
    return any(_stops_short(last[-1], others) for others in (column, block))


def _stops_short(cell: str, others: list[str]) -> bool:
    others = [other for other in others if not numerals.is_missing(other)]
    formats = set(map(_format, others))
    if len(others) < _FEWEST_ALIKE or len(formats) > 1 or not re.search(r"\d", cell):
        return False
    usual, own = formats.pop(), _format(cell)
    # With a fixed count of significant digits, a larger number has fewer decimals.
    has_all_digits = "+" not in usual and _digits(cell) >= max(map(_digits, others))
    return own != usual and usual.startswith(own) and not has_all_digits


def _format(cell: str) -> str:
    """Return what follows a number's whole part, as ".00e+00" for -1.25e-03."""
    return re.sub(r"\d", "0", numerals.tidy(cell).lstrip("+-0123456789")).replace("-", "+")


def _digits(cell: str) -> int:
    return len(re.sub(r"\D", "", cell).lstrip("0"))
