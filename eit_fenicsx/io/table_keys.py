"""Logs that name every value of a line, as in "A=1 B=2 M=3 N=4 Re=0.12 Im=0.01"."""

import re
from collections import Counter

from eit_fenicsx.io import table_layout as layout
from eit_fenicsx.io.stamps import STAMP
from eit_fenicsx.io.units import UNIT

_PAIR = re.compile(
    r"(?P<key>[^\W\d]\w{0,30}[-+]?) ?[=:] ?(?P<value>nan|[-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
    rf"(?: ?(?P<unit>{UNIT})(?!\w|[-+]? ?[=:]))?(?:[ \t,;|]+|$)",
    re.IGNORECASE,
)
_START = re.compile(
    rf"[ \[(]*(?P<stamp>{STAMP.pattern})?\D{{0,60}}?(?=(?<!\w)\w+[-+]? ?[=:] ?[-+]?\d)"
)
_TELLING = re.compile(
    r"\b(?:[uv]|voltage) |"
    r"\b[zuv]?_?(?:im|imag|phase|phi|arg|angle|theta)\b|\b(?:x y|i q)$|\ba b m n |(?:\d+ \D+){3}\d",
    re.IGNORECASE,
)
"""Keys of a voltage before the end, of two parts, of four electrodes, or of channels. Others only
label the last value."""

_STAMP = "timestamp"

type Keys = tuple[tuple[str, str], ...]
"""The name and the unit of each value."""


def without_keys(text: str) -> tuple[str, list[str]]:
    """Return such a log as rows between tabs, and their headings. Any other text has none."""
    sample = [_split(line)[0] for _, line in layout.last_lines_with_digits(text)]
    keys, count = Counter(sample).most_common(1)[0] if sample else ((), 0)
    names = [name for name, _ in keys]
    measured = [name for name in names if name != _STAMP]
    if 2 * count <= len(sample) or len(measured) < 2 or not _TELLING.search(" ".join(measured)):
        return text, []
    lines = text.split("\n")
    for place, line in enumerate(lines):
        own, values = _split(line)
        if own == keys:
            lines[place] = "\t".join(values)
        elif [name for name, _ in own] == names:  # Units that change must not cost these lines.
            return text, []
    return "\n".join(lines), [f"{name} ({unit})" if unit else name for name, unit in keys]


def _split(line: str) -> tuple[Keys, list[str]]:
    """Return the keys and values of a line that holds nothing else, after a stamp and a label."""
    line = line.rstrip()
    if layout.is_comment(line) or not (start := _START.match(line)):
        return (), []
    keys, values = ([(_STAMP, "")], [start["stamp"]]) if start["stamp"] else ([], [])
    place = start.end()
    while pair := _PAIR.match(line, place):
        keys.append((pair["key"], pair["unit"] or ""))
        values.append(pair["value"])
        place = pair.end()
    return (tuple(keys), values) if place == len(line) else ((), [])
