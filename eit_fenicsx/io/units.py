"""Units in which files may give lengths, voltages, currents, times, frequencies and phases."""

import math
import re

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "km": 1e3, "in": 0.0254}
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "k": 1e3}
_PREFIXES |= {"milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "kilo": 1e3}
_SPELLINGS = {
    "V": "(?:v|volts?)(?:[ _]?(?:rms|ac|dc))?",
    "A": "(?:a|amps?|amperes?)(?:[ _]?rms)?",
    "Ohm": "ohms?|ω",
    "Hz": "hz",
    "s": "s|secs?|seconds?",
    "rad": "rad|radians?",
}
_OTHERS = {
    "s": {"min": 60.0, "h": 3600.0},
    "rad": dict.fromkeys(("deg", "degree", "degrees", "°"), math.pi / 180),
}

DECIBELS = "db(?:[mµμu]?v|[mu]|ohms?|ω)?"

UNIT = "|".join(
    [
        f"(?:{'|'.join(_PREFIXES)}|[c\ufffd])(?:{'|'.join(_SPELLINGS.values())}|m)",
        *(unit for units in _OTHERS.values() for unit in units if unit != "h"),
        DECIBELS,
    ]
)
"""A pattern for the units that are known without brackets, in any letter case."""


def unit_factor(unit: str, base: str) -> float | None:
    """Return a unit such as "mV" in its `base`, such as "V"; None if it is not of that kind."""
    if not (found := re.fullmatch(f"(.{{0,5}}?)(?:{_SPELLINGS[base]})", unit.lower())):
        return _OTHERS.get(base, {}).get(unit.lower())
    # Nobody measures megavolts or millihertz here, whatever the letter case.
    is_mega = found[1] == "m" and (base == "Hz" or (base == "Ohm" and unit[0] == "M"))
    return 1e6 if is_mega else _PREFIXES.get(found[1])
