"""Times and frequencies that stand in the labels of rows, the titles of blocks or the headings."""

import re

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import shorten
from eit_fenicsx.io import stamps
from eit_fenicsx.io.table_labels import names_only_the_drive, unnumbered
from eit_fenicsx.io.table_words import FREQUENCY, hertz_in, time_in
from eit_fenicsx.io.tables import Table
from eit_fenicsx.io.units import unit_factor

_OTHER_FREQUENCY = re.compile(r"rate|sampl|fps|\bfs\b|filter|pass\b|notch|mains|clock|bandw", re.I)
"""Hertz that are not those of the current."""
_FASTEST_FRAMES = 500.0
"""Hertz. Lower ones may be a rate of frames, or a pump's."""
_LONG_STEP = 4.0
"""Steps from this size on are as likely milliseconds as seconds."""


def stated_hertz(table: Table) -> tuple[Array | None, tuple[str, ...]]:
    """Return the hertz (rows,) of the labels or titles if they name several, or else a doubt."""
    titles = {line: text for line, text in table.remarks.items() if _names_frequency(text)}
    for texts in table.written_labels, table.titles_above(titles) if titles else []:
        if texts and _names_frequency(texts[0]):
            hertz = np.array([hertz_in(text) for text in texts], dtype=float)
            if not np.isfinite(hertz).all() or not np.ptp(hertz):
                continue
            if hertz.all() and (
                hertz.max() >= _FASTEST_FRAMES or all(map(names_only_the_drive, set(texts)))
            ):
                return hertz, ()
            return None, (
                f"The hertz in {shorten(texts[0])} and its like are not taken for the current's. "
                "If they are, give them alone, or in a column 'frequency'.",
            )
    return None, ()


def _names_frequency(text: str) -> bool:
    return bool(FREQUENCY.search(text)) and not _OTHER_FREQUENCY.search(text)


def seconds_of_rows(table: Table) -> tuple[Array | None, tuple[str, ...]]:
    """Return the seconds (rows,) of the labels or titles, and notes on them.

    A title's time is that of the first row below it. The others' are NaN.
    """
    seconds, notes = seconds_in(table.written_labels, "labels")
    if seconds is not None:
        return seconds, notes
    for has_time in time_in, stamps.STAMP.search:
        titles = {line: text for line, text in table.remarks.items() if has_time(text)}
        # Of several titles above one row, the last counts.
        rows = np.searchsorted(table.rows.lines, [*titles]).tolist()
        above = dict(zip(rows, titles.values(), strict=True))
        above.pop(len(table), None)
        starts, notes = seconds_in([*above.values()], "titles")
        if starts is not None and 0 in above:
            seconds = np.full(len(table), np.nan)
            seconds[[*above]] = starts
            return seconds, notes
    return None, ()


def seconds_in(texts: list[str], kind: str) -> tuple[Array | None, tuple[str, ...]]:
    """Return the times that all of some texts state, if those rise, and notes on them."""
    if not texts or not (time_in(texts[0]) or stamps.STAMP.search(texts[0])):
        return None, ()
    notes: tuple[str, ...] = (f"The times are those of {kind} such as {shorten(texts[0])}.",)
    seconds: Array | None
    if len(times := list(filter(None, map(time_in, texts)))) == len(texts):
        seconds = np.array([number * (unit_factor(unit, "s") or 1) for number, unit in times])
        if not times[0][1]:
            notes += doubt_of_seconds("That time", "add 'ms'", seconds)
    elif (seconds := stamps.seconds([*map(stamps.stamp_in, texts)])) is None:
        return None, ()
    rises = (np.diff(seconds) >= 0).all() and seconds[-1] > seconds[0]
    return (seconds, notes) if rises else (None, ())


def doubt_of_seconds(subject: str, remedy: str, times: Array) -> tuple[str, ...]:
    """Return a note if times without a unit may be milliseconds."""
    steps = np.diff(np.unique(times))
    if not len(steps) or not (step := np.median(steps)) >= _LONG_STEP:
        return ()
    return (
        f"{subject} has no unit, and is taken as seconds, in steps of {step:.4g} s. "
        f"If it counts milliseconds, {remedy}, or set [data] frame_rate.",
    )


def ignored_in_labels(table: Table) -> tuple[str, ...]:
    """Say so if the labels hold numbers that may have been measured."""
    labels = table.written_labels[:2]
    numbers = [re.findall(r"\d+[.,]\d+|[=:] ?-?\d+", unnumbered(label)) for label in labels]
    if not numbers or not numbers[0] or numbers[0] == numbers[-1]:
        return ()
    return (f"The numbers in labels such as {shorten(labels[0])} are ignored.",)
