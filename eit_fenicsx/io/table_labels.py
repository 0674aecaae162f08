"""What the labels of rows and the titles of blocks say of the values beside or below them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

from eit_fenicsx.io import table_words as words
from eit_fenicsx.io.stamps import STAMP
from eit_fenicsx.io.units import UNIT

_NOUNS = "|".join(name.replace("_", ".") for name in words.QUANTITIES if len(name) > 1)
_DATA = rf"(?:{_NOUNS}|magnitude|level|reading|measurement|result)s|voltages|data"
_OF_VALUES = rf"{_DATA}|{_NOUNS}|signal|transfer|part|[uvz]"
_UNIT_IN_TITLE = re.compile(
    r"(?:(?:^|[,;|(\[] ?)(?:voltage|(?:(?:voltage|data)[ _])?units?|einheit)"
    rf"|\b(?:{_DATA}|(?:voltage|magnitude|impedance)(?= in ))"
    rf"|,(?= ?in )|^(?:[ _]?(?:{_OF_VALUES}|{words.ANY_PART})){{1,3}})"
    rf"[ ,:=/(\[]{{0,4}}(?<!\w)(?:are )?(?:in )?({UNIT})[)\].]*"
    r"(?:$| at |[,;|](?! ?[-+.\d])|, ?\d+ [a-z]{4})",
    re.IGNORECASE,
)
"""As in "Unit: mV" and "Real part (mV)", but not in a setting such as "Voltage (V),5"."""
_VALUE_WORD = re.compile(f"{_OF_VALUES}|r|components?")
_FILLER = re.compile(f"{UNIT}|minus|of|the|in|at|for|frame|name")
_FRAME = re.compile(r"(?:frame|sweep|scan)[ #_]{0,2}\d+", re.IGNORECASE)
_OF_THE_CURRENT = re.compile(
    r"f|freq\w*|drive|excitation|injection|current|stimul\w+|carrier|measure\w+|block|step|numbered"
)
_SETTING = re.compile(rf"(?<![\w.])\d[\d.,]* ?(?:{UNIT})\b", re.IGNORECASE)
_SURE = re.compile(r"real_part|realteil|imagin")
_LETTER = re.compile(r"[vu]?([xyiqr])")
_LONGEST_TITLE = 400


def units_in_titles(titles: list[list[str]], delimiter: str) -> list[str]:
    """Return the units that titles and comments state for the measured values."""
    lines = ((" " if delimiter == " " else ",").join(filter(None, cells)) for cells in titles)
    units = {
        found[1].lower(): found[1]
        for line in dict.fromkeys(re.sub("[{}\"']", "", line[:_LONGEST_TITLE]) for line in lines)
        for found in _UNIT_IN_TITLE.finditer(line)
        if not words.OTHER_SUBJECT.search(re.split("[,;|]", line[: found.end(1)])[-1])
    }
    return list(filter(words.is_unit_of_values, units.values()))


def label_name(label: str) -> str:
    """Return the words of a row's label, without its frequency, its time and its numbers."""
    return _label_name(re.sub(r"\d+", "0", label))


@lru_cache(1024)
def _label_name(label: str) -> str:
    label = re.sub(r"-{2,}|->", " ", words.TIME.sub(" ", words.FREQUENCY.sub(" ", label))).strip()
    label = re.sub(r"\b0\W*$", " numbered", label)  # "Phase 2" may be that of a study.
    sign = "minus " if words.is_negated(label) else ""
    return "_".join(re.findall(r"[^\W\d_]+", f"{sign}{words.spelled_out(label)}".casefold()))


def unnumbered(text: str) -> str:
    """Return a label or a title without its frame, its frequency and its time."""
    return _FRAME.sub(" ", words.TIME.sub(" ", words.FREQUENCY.sub(" ", STAMP.sub(" ", text))))


def names_only_the_drive(text: str) -> bool:
    """Say whether the words beside a frequency are all of the current or of the values."""
    others = [w for w in _telling_words(label_name(text)) if not _OF_THE_CURRENT.fullmatch(w)]
    return not _FRAME.search(text) and (not others or bool(parts_of_labels(["_".join(others)])))


def title_name(title: str) -> str:
    """Like `label_name`, but without the frame, and without settings such as "500 mV"."""
    return label_name(_SETTING.sub(" ", unnumbered(title)))


def is_block_title(text: str) -> bool:
    """Say whether a cell names the values below it, their frame, time or frequency."""
    if unnumbered(text) != text:
        return True
    name = title_name(text)
    is_letter = _LETTER.fullmatch("".join(_telling_words(name)))
    return bool(is_letter or parts_of_labels([name]))


def parts_of_labels(names: Iterable[str]) -> dict[str, str]:
    """Return the part, or "", of each of these labels that names measured values.

    One with other words, as "phase locked" has, counts only beside its twin of the other part.
    """
    told = {name: _telling_words(name) for name in dict.fromkeys(names)}
    known, found = set(told.values()), {}
    subjects = defaultdict(set)
    for name, own in told.items():
        part, stem = _lettered(own, known) or words.part_and_stem("_".join(own))
        rest = stem.split("_")
        subject = tuple(word for word in rest if word and not _VALUE_WORD.fullmatch(word))
        is_unit = not own and any(map(words.is_unit_of_values, name.split("_")))
        if part or is_unit or any(map(_VALUE_WORD.fullmatch, rest)):
            found[name] = part, subject
            subjects[subject].add(part)
    return {
        name: part
        for name, (part, subject) in found.items()
        if not subject
        or _SURE.search(name)
        or any(part in pair and subjects[subject].issuperset(pair) for pair in words.PAIRS)
    }


def _telling_words(name: str) -> tuple[str, ...]:
    name = re.sub("(?<![a-z])in_phase", "inphase", name)
    return tuple(word for word in name.split("_") if word and not _FILLER.fullmatch(word))


def _lettered(own: tuple[str, ...], known: set[tuple[str, ...]]) -> tuple[str, str] | None:
    """Return the part and the rest of a label that differs from another as X does from Y."""
    for real, imaginary in (*words.LETTERS.items(), ("r", "x")):
        for place, word in enumerate(own):
            if _LETTER.fullmatch(word) and word[-1] in (real, imaginary):
                before, after = own[:place], own[place + 1 :]
                if all((*before, word[:-1] + end, *after) in known for end in (real, imaginary)):
                    return "real" if word[-1] == real else "imaginary", "_".join(before + after)
    return None


def labels_name_ohms(names: Iterable[str]) -> bool:
    """Say whether labels without a unit name an impedance. A lone "R" may be a lock-in's."""
    own = {word for name in names for word in name.split("_")}
    if any(map(words.is_unit_of_values, own - {"v"})) or own.intersection(words.VOLTAGE) - {""}:
        return False
    is_named = any(word.removesuffix("s") in words.RESISTANCE for word in own - {"r", "rs"})
    return is_named or ({"r", "x"} <= own and "y" not in own)
