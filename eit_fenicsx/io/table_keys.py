"""Logs that name every value of a line, as in "A=1 B=2 M=3 N=4 Re=0.12 Im=0.01"."""

import re
from collections import Counter
from typing import NamedTuple

from eit_fenicsx.io import numerals
from eit_fenicsx.io import table_layout as layout
from eit_fenicsx.io.table_prefixes import Prefixes, stamp_and_rest
from eit_fenicsx.io.units import UNIT, unit_factor

_KEY = (
    r"""(?<![\w|])["']?(?P<key>(?:-?[^\W\d]\w{0,30}(?: \d+(?=:))?(?:''|'(?!:)|[-+])?|\|\w+\|)"""
    r"""(?: ?[(\[][^\s\d()\[\]=:]{1,12}[)\]]){0,2})["']? *[=:] *"""
)
_END = r"(?:[ \t,;|&})]|/(?= ?[^\W\d]))"
_ROWS = re.compile(r"\[\[(?:[^\[\],]{1,30},){2}")
"""A list of patterns. One of pairs may hold two parts, and is not flattened."""
_NESTED = re.compile(r"""["']\w{1,30}["'] ?: ?\{ ?""")
"""The key of an object within a line of JSON, whose own keys are enough."""
_PAIR = re.compile(
    rf"{_KEY}(?:(?P<quote>[\"']?)(?P<value>[-+−]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?)"
    rf"(?: ?(?P<unit>{UNIT}|°?c|%)(?!\w|[-+]? ?[=:(]))?(?P=quote)"
    r"|\[(?P<values>[^\[\]]*+)\]"
    rf"""|["'](?P<text>[^"'\t]{{0,60}})["']|(?P<word>[\w.:/+-]{{1,40}}+(?<!:))(?! ?=))"""
    rf"(?:{_END}+|$)",
    re.IGNORECASE,
)
_LABEL = re.compile(r"(?:(?!\d[ ,;\t]+[-+.]?\d).){0,60}")
"""What may stand before the first pair and after the last: no two numbers in a row."""
_MOST = 0.9  # of the lines; "Re: 1 mV" and "Im: 2 uV" take turns
_BASES = "V", "Ohm", "A", "Hz", "s", "rad"


class Pair(NamedTuple):
    key: str
    value: str
    unit: str = ""


class Line(NamedTuple):
    """A line's pairs, what stands before them, and its length."""

    pairs: list[Pair]
    prefix: tuple[str, str] = ("", "")
    length: int = 0

    def keys(self, numbered: bool) -> tuple[str, ...]:
        return tuple(key if numbered else re.sub(r" ?\d+", "", key) for key, *_ in self.pairs)


def without_keys(text: str) -> tuple[str, list[str], Prefixes]:
    """Return such a log as rows between tabs, their headings, and their stamps and labels.

    Any other text is returned as it is, and has none.
    """
    sample = [_parsed(line) for _, line in layout.last_lines_with_digits(text)]
    for numbered in True, False:  # "re7=0.1 im7=0.2" has the keys of the next line, but for the 7.
        if usual := _usual_line(sample, numbered):
            break
    else:
        return text, [], {}
    lines, keys, prefixes = text.split("\n"), usual.keys(numbered), {}
    for place, line in enumerate(lines):
        if (own := _parsed(line)).keys(numbered) == keys:
            lines[place] = "\t".join(map(_in_unit_of, own.pairs, usual.pairs))
            prefixes[place + 1] = own.prefix
        elif not layout.is_comment(line):  # One cell, so that it cannot pass for a row.
            lines[place] = line.replace("\t", " ").replace('"', "'")
    units = (f" ({pair.unit})" if pair.unit else "" for pair in usual.pairs)
    headings = [key + unit for key, unit in zip(keys, units, strict=True)]
    return "\n".join(lines), headings, prefixes if any(map(any, prefixes.values())) else {}


def _usual_line(sample: list[Line], numbered: bool) -> Line | None:
    """Return a line like most, if those also make up most of the text, as messages would not."""
    kinds = Counter(line.keys(numbered) for line in sample)
    keys = max(kinds, key=kinds.__getitem__, default=())
    alike = [line for line in sample if line.keys(numbered) == keys]
    lengths = [sum(line.length for line in lines) for lines in (alike, sample)]
    if not keys or 2 * len(alike) <= len(sample) or 2 * lengths[0] <= lengths[1]:
        return None
    # A lone key is a label, unless its unit follows the instrument's range.
    if len(keys) == 1 and (
        len({line.pairs[0].unit for line in alike} - {""}) < 2 or len(alike) < _MOST * len(sample)
    ):
        return None
    return max(alike, key=lambda line: sum(bool(pair.unit) for pair in line.pairs))


def _parsed(line: str) -> Line:
    """Return a line, which has pairs only if nothing but a stamp and a label stands beside them."""
    if layout.is_comment(line):
        return Line([], length=len(line))
    stamp, rest = stamp_and_rest(line.rstrip())
    rest = _NESTED.sub("", rest) if (is_json := "{" in rest) else rest
    if _ROWS.search(rest):
        rest = re.sub(r"\], ?\[", ", ", rest).replace("[[", "[").replace("]]", "]")
    reach = len(rest) if "=" in rest or ":" in rest else 0
    found, pairs, count = _PAIR.search(rest, 0, reach), [], 0
    start = end = found.start() if found else 0
    while found:
        pairs += _pairs_of(found)
        count += 1
        found = _PAIR.match(rest, end := found.end())
    is_labelled_list = count == 1 < len(pairs) and not is_json
    if is_labelled_list or not _LABEL.fullmatch(rest, 0, start) or re.search(r"[\d=]", rest[end:]):
        return Line([], length=len(line))
    return Line(pairs, (stamp, rest[:start].strip(" \t,;|:{->")), len(line))


def _pairs_of(found: re.Match[str]) -> list[Pair]:
    """Return one pair, or for a list as in "v: [0.1, 0.2]" the pairs v1, v2 and so on."""
    if found["values"] is None:
        value = found["value"] or found["text"] or found["word"] or ""
        return [Pair(found["key"], value, found["unit"] or "")]
    name, bracket, unit = re.split(r"( ?[(\[]|$)", found["key"], maxsplit=1)
    if not (unit or bracket) and (parts := re.fullmatch(f"(.+)_({UNIT})", name, re.IGNORECASE)):
        name, bracket, unit = parts[1], "_", parts[2]
    values = re.split(r"[ \t]*[,; \t][ \t]*", found["values"].strip())
    return [Pair(f"{name}_{k}{bracket}{unit}", own.strip("\"'")) for k, own in enumerate(values, 1)]


def _in_unit_of(own: Pair, usual: Pair) -> str:
    """Return a value in the unit of its column, which an instrument may change with its range."""
    if own.unit == usual.unit or not numerals.is_number(own.value):
        return own.value
    mark = "," if "," in own.value else "."
    for base in _BASES:
        factors = unit_factor(own.unit, base), unit_factor(usual.unit, base)
        if factors[0] and factors[1] and (value := numerals.parse(own.value, mark)) is not None:
            return f"{value * factors[0] / factors[1]:.15e}".replace(".", mark)
    return f"{own.value} {own.unit or '(no unit)'}"  # which is refused if the column is used
