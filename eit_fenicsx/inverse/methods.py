"""The names of the reconstruction methods."""

import re

from eit_fenicsx.errors import InputError, did_you_mean

NAMED_METHODS = ("resummed", "map", "tv")
MOST_ORDER = 30
MOST_STEPS = 100


def method_name(method: str | int) -> str:
    """Check a method and return its standard spelling, such as "3", "1,1" or "resummed"."""
    name = re.sub(r"\s*,\s*", ",", str(method).strip().lower())
    if name in NAMED_METHODS:
        return name
    if not re.fullmatch(r"[0-9]{1,6}(,[0-9]{1,6})*", name):
        raise InputError(
            f"method: '{method}' is neither an order such as 3, nor steps such as 1,1, nor a name. "
            + did_you_mean(name, NAMED_METHODS)
        )
    orders = [int(order) for order in name.split(",")]
    if min(orders) < 1 or max(orders) > MOST_ORDER or len(orders) > MOST_STEPS:
        raise InputError(
            f"method: '{method}' is out of range. Orders run from 1 to {MOST_ORDER}, "
            f"in at most {MOST_STEPS} steps."
        )
    return ",".join(map(str, orders))
