"""How tables name their values: quantities, parts, signs, units, times and frequencies."""

import re
import unicodedata

from eit_fenicsx.io.units import DECIBELS, UNIT, unit_factor

PART_WORDS = {
    "real": "realteil|real|re|in[-_ ]?phase",
    "imaginary": "imaginärteil|imaginary|imag|im|reactance|quadrature",
    "magnitude": "magnitudes?|magn|mag|abs|modulus|betrag",
    "phase": r"phases?|phi|pha?(?=_?\d)|pha|arg|angle|theta|φ|θ",
}
PAIRS = ("real", "imaginary"), ("", "imaginary"), ("magnitude", "phase"), ("", "phase")
"""The parts that make a complex value, the surest first. "" is a name of values without a part."""
LETTERS = {"x": "y", "i": "q"}
"""A lock-in's names for the real and the imaginary part. Alone they may be anything."""

VOLTAGE = ("voltage", "voltages", "", "v", "u", "volts", "potential", "spannung")
RESISTANCE = ("resistance", "r", "impedance", "z", "transfer_resistance", "transfer_impedance")
QUANTITIES = (*VOLTAGE, *RESISTANCE, "amplitude", "value", "reactance")
"""What a list may call its values, the surest first."""
OTHER_SUBJECT = re.compile("contact|noise|offset|supply|batter|vbat|error|std", re.IGNORECASE)
"""These have volts or ohms too."""

FRAME_HEADINGS = ("frame", "sweep", "scan", "cycle", "repetition")
CHANNEL_HEADINGS = ("channel", "chan", "ch", "kanal")
OF_A_COUNT = ("", "_id", "_no", "_no.", "_nr", "_nr.", "_num", "_number", "_idx", "_index", "_#")
"""How the headings of frames and channels may end."""

TIME_HEADINGS = {
    **dict.fromkeys(("time", "timestamp", "time_stamp", "datetime", "date_time", "t"), "s"),
    **dict.fromkeys(("elapsed", "elapsed_time", "seconds", "ts", "zeit", "uptime"), "s"),
    **dict.fromkeys(("unix_time", "unixtime", "epoch_time"), "s"),
    "millis": "ms",
    "micros": "us",
    "x_value": "s",  # LabVIEW's
    "date": "",
}
"""Headings of times, the surest first, with the unit that they have unless they state one."""

ANY_PART = "|".join(PART_WORDS.values())
_PARTS = {
    part: re.compile(rf"(?:(?<![a-z])|(?<=^[vuz]))(?:{words})(?:_part)?(?![a-z])")
    for part, words in PART_WORDS.items()
}
_SIGN = r"(?:[-−–]|(?:minus|neg|negative)[ _])"
_PART = rf"""(?:[zuv]_?)?(?:{ANY_PART}|x)(?![a-z])|[zuv]\d*['′’"”]"""
NEGATED_PART = re.compile(rf"(?<![^\W_])(?<![)\]]){_SIGN}(?={_PART})", re.IGNORECASE)
"""The sign in "ch1 -Im" and "ch1_-im". "ch1-im" has a hyphen, and "E1 -E2" is a difference."""
DASHED_PART = re.compile(rf"\S [-−–] (?:{_PART})", re.IGNORECASE)
_MINUS = re.compile(rf"^'? *{_SIGN} ?(?=[^\W\d_]|\|)|{NEGATED_PART.pattern}", re.IGNORECASE)
_PRIMED = re.compile(r"""(?<![^\W_])([zuv]\d*)(?:(''|′′|’’|"|”)|['′’])""", re.IGNORECASE)
_PART_OF = re.compile(rf"\b({ANY_PART}) ?\((\w+)\)", re.IGNORECASE)
_CAPITALISED = "|".join(
    word.capitalize() for word in ANY_PART.split("|") if word.rstrip("?").isalpha()
)
_CAMEL = re.compile(
    rf"(?<=[a-z])(?=(?:{_CAPITALISED})(?![a-z]))|(?<![^\W_])((?i:{_CAPITALISED}))(?=[A-Z][a-z])"
)
"""Where "RzMag" and "phaseDeg" join a part to another word."""
_UNIT_WITHIN = re.compile(
    rf"(?i:[(\[]({UNIT})[)\]])|(?<![^\W\d_])([munμ]V(?:rms)?|k?(?:Ω|Ohm)|dB[mμu]?V?)(?![^\W\d_])"
)
"""Anywhere in a heading, as in "ch1 (mV) avg" and "ch1mV". "MV1" could be a name."""

_NUMBER = r"\d{1,12}(?:[.,]\d{1,12})?(?:e[-+]?\d\d?)?"
FREQUENCY = re.compile(
    rf"(?:(?<![a-z])(?:f|freq|frequency) ?[=:]? ?)?(?<![\d.])(?P<n>{_NUMBER})[ _,;\t]?"
    r"(?P<unit>[km]?hz)(?![a-z])"
    r"|(?<![a-z])(?:freq(?:uency)?|f(?=[ _(\[/]+[km]?hz))(?:[ _(\[/]+(?P<before>[km]?hz)[)\]]?)?"
    rf"[ =:,;\t]+(?P<bare>{_NUMBER})(?![\d.]|[ _,;\t]?[km]?hz)",
    re.IGNORECASE,
)
"""As in "10 kHz", "f = 10 kHz" and "Frequency (kHz): 10"."""
_SECONDS = r"[mµμu]?s|secs?|seconds?|min"
_WITH_SECONDS = rf"{_NUMBER} ?(?:{_SECONDS})"
_TIME_WORD = (
    rf"(?-i:t)|t(?=[ =:]+{_WITH_SECONDS})|ts|(?P<counter>millis|micros)|elapsed(?:[ _]time)?"
    r"|(?<![a-z][ _])(?:time(?:stamp)?|zeit)"
)
TIME = re.compile(
    rf"(?:(?<![^\W_])(?:{_TIME_WORD})(?: ?[(\[](?P<before>{_SECONDS})[)\]])?"
    rf"(?: ?[=:] ?|[ _]?(?={_WITH_SECONDS}))|(?:^|@ ?|\b(?:at|after) )(?={_WITH_SECONDS}\W*$))"
    rf"(?P<n>(?>{_NUMBER}))(?:[ _]?(?P<unit>{_SECONDS}))?(?![^\W_]|:\d)",
    re.IGNORECASE,
)
"""As in "t=1200ms", "Time (s): 1.2" and "at 1.2 s", but not "T=21" or "scan time: 50 ms"."""
_AROUND = re.compile(r"(?:\bat |@ ?)?[(\[]?\0[)\]]?")


def heading_without(pattern: re.Pattern[str], heading: str) -> str:
    """Return a heading without the frequency or the time that it states."""
    rest = _AROUND.sub(" ", pattern.sub("\0", heading, 1))
    rest = re.sub(r"[ _]{2,}", " ", rest).strip(" _,")
    return f"value {rest}".strip() if rest[:1] in ("", "(", "[", "/") else rest


def time_in(text: str) -> tuple[float, str] | None:
    """Return the time that a heading, a title or a label states, and its unit or ""."""
    if not (found := TIME.search(text)):
        return None
    counted = {"millis": "ms", "micros": "us"}.get((found["counter"] or "").lower(), "")
    return float(found["n"].replace(",", ".")), found["unit"] or found["before"] or counted


def hertz_in(text: str) -> float | None:
    """Return the frequency that a heading, a title or a label states."""
    if not (found := FREQUENCY.search(text)):
        return None
    number = re.sub(r"(?<=[1-9]),(?=000)|(?<=[1-9]0),(?=000)", "", found["n"] or found["bare"])
    factor = unit_factor(found["unit"] or found["before"] or "Hz", "Hz") or 1.0
    return float(number.replace(",", ".")) * factor


def is_unit_of_values(unit: str) -> bool:
    is_level = re.fullmatch(DECIBELS, unit, re.IGNORECASE)
    return bool(is_level or unit_factor(unit, "V") or unit_factor(unit, "Ohm"))


def is_negated(heading: str) -> bool:
    """Say whether a column holds the negative of what it names, as "-Im(Z)" does."""
    return bool(_MINUS.search(_plain(heading)))


def _plain(heading: str) -> str:
    return unicodedata.normalize("NFKC", heading).replace("\u200b", "")


def spelled_out(heading: str) -> str:
    """Return a heading without its minus, and with words for the parts Z'', |Z| and Re(Z)."""
    heading = _MINUS.sub("", re.sub(r"^\(([-−–].*)\)$", r"\1", _plain(heading)))
    heading = _CAMEL.sub(r"\1_", heading)
    heading = _PRIMED.sub(lambda z: f"{'im' if z[2] else 're'}_{z[1]}", heading).strip("' ")
    return re.sub(r"(?<!\S)\|(\w+)\|", r"abs_\1", _PART_OF.sub(_as_one_word, heading))


def _as_one_word(part: re.Match[str]) -> str:
    """Spell "Re(Z)" as "Re_Z", but leave the unit of "real (mV)"."""
    return part[0] if re.fullmatch(UNIT, part[2], re.IGNORECASE) else f"{part[1]}_{part[2]}"


def name_and_unit(heading: str) -> tuple[str, str]:
    heading = spelled_out(heading_without(TIME, heading) if TIME.search(heading) else heading)
    found = re.fullmatch(r"(.{1,80}?) ?[(\[](.*)[)\]]", heading)
    found = found or re.fullmatch(f"(.{{1,80}}?)(?: ?/ ?| in |[_ ])({UNIT})", heading, re.I)
    name, unit = found.groups() if found else (heading, "")
    # After a number and a space it belongs to a setting, as in "U at 500 mV drive".
    within = None if found else _UNIT_WITHIN.search(heading)
    if (
        within
        and within[0] != heading
        and not re.search(r"\d $|\b\d+$", heading[: within.start()] if within[2] else "")
    ):
        name, unit = heading.replace(within[0], " ", 1).strip(" _"), within[1] or within[2]
    return re.sub(r"[\s_-]+", "_", name.strip().casefold()), unit.strip()


def part_and_stem(name: str) -> tuple[str, str]:
    """Return the part of a complex number that a name holds, or "", and the rest of it."""
    for part, pattern in _PARTS.items():
        if found := pattern.search(name):
            rest = f"{name[: found.start()]}_{name[found.end() :]}"
            return part, "_".join(filter(None, rest.split("_")))
    return "", name


def is_quantity(text: str) -> bool:
    """Tell "Phase (deg)" or "Voltage" from other words, such as the message "phase locked"."""
    name = name_and_unit(text.rstrip(".:"))[0]
    return bool(name) and part_and_stem(name)[1] in QUANTITIES
