"""Logs that name every value of a line, as in "A=1 B=2 M=3 N=4 Re=0.12 Im=0.01"."""

import re
from collections import Counter
from typing import NamedTuple

from eit_fenicsx.io import numerals
from eit_fenicsx.io import table_layout as layout
from eit_fenicsx.io.table_logs import stamp_and_rest
from eit_fenicsx.io.units import UNIT, unit_factor

_KEY = (
    r"""(?<![\w|])["']?(?P<key>(?:-?[^\W\d]\w{0,30}(?: \d+(?=:))?(?:''|'(?!:)|[-+])?|\|\w+\|)"""
    r"""(?: ?[(\[][^\s\d()\[\]=:]{1,12}[)\]]){0,2})["']? *[=:] *"""
)
_END = r"[ \t,;|&})]"
_PAIR = re.compile(
    rf"{_KEY}(?:(?P<quote>[\"']?)(?P<value>[-+−]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?)"
    rf"(?: ?(?P<unit>{UNIT}|°?c|%)(?!\w|[-+]? ?[=:(]))?(?P=quote)"
    rf"""|["'](?P<text>[^"'\t]{{0,60}})["']|(?P<word>[\w.:/+-]{{1,40}}+(?<!:))(?! ?=))"""
    rf"(?:{_END}+|$)",
    re.IGNORECASE,
)
_LABEL = re.compile(r"(?:(?!\d[ ,;\t]+[-+.]?\d).){0,60}")
"""What may stand before the first pair and after the last: no two numbers in a row."""
_BASES = "V", "Ohm", "A", "Hz", "s", "rad"


class Pair(NamedTuple):
    key: str
    value: str
    unit: str = ""


def without_keys(text: str) -> tuple[str, list[str]]:
    """Return such a log as rows between tabs, and their headings. Any other text has none."""
    sample = [(line, _pairs(line)) for _, line in layout.last_lines_with_digits(text)]
    for numbered in True, False:  # "re7=0.1 im7=0.2" has the keys of the next line, but for the 7.
        if usual := _usual_pairs(sample, numbered):
            break
    else:
        return text, []
    lines, keys = text.split("\n"), _keys(usual, numbered)
    for place, line in enumerate(lines):
        if _keys(own := _pairs(line), numbered) == keys:
            lines[place] = "\t".join(map(_in_unit_of, own, usual))
        elif not layout.is_comment(line):  # One cell, so that it cannot pass for a row.
            lines[place] = line.replace("\t", " ").replace('"', "'")
    units = (f" ({pair.unit})" if pair.unit else "" for pair in usual)
    return "\n".join(lines), [key + unit for key, unit in zip(keys, units, strict=True)]


def _usual_pairs(sample: list[tuple[str, list[Pair]]], numbered: bool) -> list[Pair]:
    """Return a line like most, if those also make up most of the text, as messages would not."""
    kinds = Counter(_keys(pairs, numbered) for _, pairs in sample)
    keys = max(kinds, key=kinds.__getitem__, default=())
    alike = [(line, pairs) for line, pairs in sample if _keys(pairs, numbered) == keys]
    lengths = [sum(len(line) for line, _ in lines) for lines in (alike, sample)]
    if 2 * len(alike) <= len(sample) or 2 * lengths[0] <= lengths[1]:
        return []
    return max((pairs for _, pairs in alike), key=lambda own: sum(bool(p.unit) for p in own))


def _keys(pairs: list[Pair], numbered: bool) -> tuple[str, ...]:
    return tuple(pair.key if numbered else re.sub(r" ?\d+", "", pair.key) for pair in pairs)


def _pairs(line: str) -> list[Pair]:
    """Return the stamp and the pairs of a line that has several, and else only a label."""
    if layout.is_comment(line):
        return []
    stamp, rest = stamp_and_rest(line.rstrip())
    reach = len(rest) if "=" in rest or ":" in rest else 0
    pair, pairs = _PAIR.search(rest, 0, reach), []
    start = end = pair.start() if pair else 0
    while pair:
        value = pair["value"] or pair["text"] or pair["word"] or ""
        pairs.append(Pair(pair["key"], value, pair["unit"] or ""))
        pair = _PAIR.match(rest, end := pair.end())
    if len(pairs) < 2 or not _LABEL.fullmatch(rest, 0, start) or re.search(r"[\d=]", rest[end:]):
        return []
    if re.search(r"\d\.\d", label := rest[:start].strip(" \t,;|:{")):
        pairs.insert(0, Pair("label", label.replace("\t", " ")))  # so that a note names it
    return [Pair("timestamp", stamp), *pairs] if stamp else pairs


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
