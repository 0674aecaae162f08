"""Units in which files may give lengths, voltages and currents."""

import re

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "km": 1e3, "in": 0.0254}
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}


def unit_factor(unit: str, base: str) -> float | None:
    """Return a unit such as "mV" in its `base`, "V" or "A"; None if it is not one of these."""
    found = re.fullmatch(f"(.?){base.lower()}", unit.lower())
    return _PREFIXES.get(found[1]) if found else None
