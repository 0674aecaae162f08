"""The time stamps and labels that loggers put before the values of a line."""

import re
from collections import Counter

from eit_fenicsx.io import table_layout as layout
from eit_fenicsx.io.stamps import STAMP, stamp_in, with_midnights
from eit_fenicsx.io.table_labels import label_name
from eit_fenicsx.io.table_logs import names_summary
from eit_fenicsx.io.table_rows import Rows

_LEVEL = r"(?<=[^\W\d] )-(?= )|\b(?:INFO|DEBUG)(?= +[-+.\d])"
"""How the labels of Python's logging end."""
# A label holds no separator and no two numbers in a row. A clock's colons do not end it.
_LABEL = r'(?:(?!\d +[-+.]?\d)[^,;|\t"]){0,60}(?:[>=\]]|(?<!\d):|:(?!\d\d)|' + rf"{_LEVEL})"
_STAMP = re.compile(
    rf' *(?P<quote>"?)(?:[\[(]?(?P<stamp>(?>{STAMP.pattern}))[\])]?'
    r"|\[ *(?P<uptime>\d+\.\d+) ?s?\]|[EWIDV] \((?P<millis>\d+)\))?"
)
"""A time of day, a kernel's seconds in brackets, or an ESP32's level and milliseconds."""
_PREFIX = re.compile(rf"{_STAMP.pattern}(?P<label>{_LABEL})?(?P<gap>[ \t]*\[?)")
_CLOSING = re.compile(r"\][\]; ]{0,9}$")
_VALUE = re.compile(r" *(?:[-+−]?\.?\d|nan)", re.IGNORECASE)
_LISTED_VALUES = re.compile(r"[ \t]+[-+]?(?:\d*\.\d\S*[,;]|\d+,[-+]?\d+,)| +[-+]?\d\S*\t")
"""After a stamp, a space that is not what separates the values."""
_LONGEST_NUMBER, _RARE = 26, 0.1
"""In characters, and as a share of the commonest label."""
_MOST_LABELS = 8
_ROWS_OF_TEXT = 50
"""A column with only text in so many first rows holds labels."""

type Prefixes = dict[int, tuple[str, str]]
"""The time stamp and the label that stood before the values of a line. Either may be empty."""


def strip_prefixes(text: str) -> tuple[str, Prefixes]:
    """Take what stands before the values off the lines of a log, as in "14:03:00 -> v: 0.1,0.2".

    Any other text is returned as it is. A bare stamp before a separator is just a column.
    """
    sample = [line for _, line in layout.last_lines_with_digits(text)]
    marked = [found for line in sample if (found := _prefix(line)) and _has_values(found)]
    # By their length, so that short messages between the frames do not count.
    if sum(len(found.string) for found in marked) <= sum(map(len, sample)) / 2:
        return text, {}
    long = max(len(found.string) - found.end() for found in marked) / 2
    usual = _usual_names([found for found in marked if len(found.string) - found.end() >= long])
    lines, prefixes = text.split("\n"), {}
    for place, line in enumerate(lines):
        if layout.is_comment(line) or not (found := _prefix(line)):
            continue
        values, name = found["quote"] + _CLOSING.sub("", line[found.end() :]), _name(found)
        is_long = len(values) >= max(long, _LONGEST_NUMBER)
        if (is_long or name in usual or not usual) and (not names_summary(name) or usual == {name}):
            lines[place], prefixes[place + 1] = values, (_stamp(found), found["label"] or "")
        elif _stamp(found):  # A message or a summary keeps its label, by which it is known later.
            lines[place] = found["quote"] + stamp_and_rest(line)[1].lstrip(" ->")
    return "\n".join(lines), prefixes


def _usual_names(rows: list[re.Match[str]]) -> set[str]:
    """Return the labels of measurements. Among single numbers, a rare label is a message's."""
    names = Counter(map(_name, rows))
    if any(len(found.string) - found.end() >= _LONGEST_NUMBER for found in rows):
        return set(names)
    common = {name for name, count in names.items() if count > _RARE * max(names.values())}
    return common if len(common) <= _MOST_LABELS else set()


def stamp_and_rest(line: str) -> tuple[str, str]:
    """Return the time stamp with which a line starts, or "", and what follows."""
    found = _STAMP.match(line)
    assert found  # All its parts are optional.
    return (stamp, line[found.end() :]) if (stamp := _stamp(found)) else ("", line)


def _stamp(found: re.Match[str]) -> str:
    if found["uptime"] or found["millis"]:
        return f"{found['uptime']} s" if found["uptime"] else f"{found['millis']} ms"
    return found["stamp"] or ""


def _prefix(line: str) -> re.Match[str] | None:
    found = _PREFIX.match(line)
    assert found
    is_listed = found["stamp"] and _LISTED_VALUES.match(line, found.start("gap"))
    is_marked = found["label"] or "[" in found["gap"] or found["uptime"] or found["millis"]
    return found if is_marked or is_listed else None


def _has_values(prefix: re.Match[str]) -> bool:
    return bool(_VALUE.match(prefix.string, prefix.end()))


def _name(prefix: re.Match[str]) -> str:
    return label_name(prefix["label"] or "")


def leading_text_columns(body: Rows) -> int:
    """Count the columns at the left that hold only text in the first rows."""
    top = list(body.select(slice(_ROWS_OF_TEXT)))
    count, most = 0, min(map(len, top)) - 1
    while count < most and all(layout.counts([row[count]])[1] for row in top):
        count += 1
    return count


def prefixes_in_columns(body: Rows, columns: int) -> Prefixes:
    """Return the stamps and labels that the first columns hold."""
    prefixes = {}
    texts = with_midnights([" ".join(cells[:columns]).strip() for cells in body])
    for line, text in zip(body.lines.tolist(), texts, strict=True):
        stamp = stamp_in(text)
        prefixes[line] = stamp, text.replace(stamp, "")
    return prefixes
