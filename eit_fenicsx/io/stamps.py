"""Time stamps, as loggers and spreadsheets write them."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from eit_fenicsx.arrays import Array

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?i:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_DATE = (
    r"(?:(?P<year>\d{4})[-./](?P<month>\d\d?)[-./](?P<day>\d\d?)|\d\d?[-./]\d\d?[-./]\d{2,4}"
    rf"|(?P<spelled>(?:\d\d?[- ]{_MONTH}|{_MONTH} \d\d?,?)[- ]\d{{4}}))"
)
STAMP = re.compile(
    rf"(?:{_DATE}\.?[T_ ] ?|(?P<days>\d{{1,5}}) days?,? )?"
    r"(?P<hour>\d\d?):(?P<minute>\d\d):(?P<second>\d\d(?:\.\d+|,\d{3}(?= ))?)"
    r"(?: ?(?P<half>[AaPp])[Mm])?(?:Z|(?P<zone>[-+]\d\d):?00\b)?",
    re.ASCII,
)
"""A time of day, perhaps after a date, or a span such as "0 days 00:00:01.5"."""

_MINUTES = re.compile(r"\d\d:\d\d[.,]\d+", re.ASCII)
"""What Excel saves of a stamp with a fraction of a second."""
_DAY = 86_400


def stamp_in(text: str) -> str:
    """Return the first time stamp in a text, or ""."""
    return found[0] if (found := STAMP.search(text)) else ""


def with_midnights(texts: list[str]) -> list[str]:
    """Complete the bare dates among time stamps. Spreadsheets drop a time of 00:00:00."""
    if not any(":" in text and STAMP.search(text) for text in texts):
        return texts
    return [f"{text} 00:00:00" if re.fullmatch(_DATE, text) else text for text in texts]


def seconds(stamps: Sequence[str]) -> Array | None:
    """Return the seconds (stamps,) since some moment, or None if a text is no time stamp.

    A date counts only if its year comes first or its month is named, since 01/02 may be January
    or February. Without one, a clock that falls back by over half a day has passed midnight.
    """
    if all(map(_MINUTES.fullmatch, stamps)):
        parts = np.array([text.replace(",", ".").split(":") for text in stamps], dtype=float)
        return _unwrapped(parts @ [60, 1], 3600)
    times, all_dated = np.empty(len(stamps)), True
    for place, text in enumerate(stamps):
        if not (found := STAMP.fullmatch(re.sub(r"(?<=\d),(?=\d)", ".", text.strip("[]() ")))):
            return None
        hour = int(found["hour"])
        if found["half"]:
            hour = hour % 12 + (12 if found["half"] in "Pp" else 0)
        hour -= int(found["zone"] or 0)
        times[place] = 3600 * hour + 60 * int(found["minute"]) + float(found["second"])
        if not found["year"] and not found["spelled"]:
            times[place] += _DAY * int(found["days"] or 0)
            all_dated &= bool(found["days"])
            continue
        try:
            day = _date(found)
        except ValueError:
            return None
        times[place] += _DAY * (day - date(1970, 1, 1)).days
    return times if all_dated else _unwrapped(times % _DAY, _DAY)


def _unwrapped(times: Array, period: float) -> Array:
    return np.asarray(times + period * np.cumsum(np.diff(times, prepend=times[0]) < -period / 2))


def _date(stamp: re.Match[str]) -> date:
    if spelled := stamp["spelled"]:
        day, year = map(int, re.findall(r"\d+", spelled))
        month = next(k for k, name in enumerate(_MONTHS, 1) if name in spelled.lower())
        return date(year, month, day)
    return date(*map(int, stamp.group("year", "month", "day")))
