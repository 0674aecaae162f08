"""The table of the reconstruction methods, and their names."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError, did_you_mean
from eit_fenicsx.inverse.estimate import Estimate, Journal, costed
from eit_fenicsx.inverse.gauss_newton import maximise_posterior
from eit_fenicsx.inverse.linear import RegularisedInverse
from eit_fenicsx.inverse.linearisation import Linearisation
from eit_fenicsx.inverse.prior import Covariance, Prior
from eit_fenicsx.inverse.resummation import resummed
from eit_fenicsx.inverse.total_variation import TotalVariation

MOST_ORDER = 30
MOST_STEPS = 100


@dataclass(frozen=True, eq=False)
class Task:
    """All that a method is given.

    Attributes:
        name: The method's name in `METHODS`.
        base: The prepared base point, with the model and the likelihood.
        data: One frame of the protocol's voltages, checked.
        journal: Where an iteration notes its steps, to go on from them after a stop.
        variation: The interfaces between the clusters, if the caller gave them.
    """

    name: str
    base: Linearisation
    data: Array
    journal: Journal
    variation: TotalVariation | None

    def regularised(self) -> RegularisedInverse[Prior]:
        """Return the base point's inverse, for a method that cannot do without a prior."""
        if not isinstance(self.base.inverse, RegularisedInverse):
            raise InputError(f"method: '{self.name}' needs a prior")
        return self.base.inverse


def _resummed(task: Task) -> Estimate:
    return costed(task.base.model, lambda: resummed(task.base, task.data))


def _map(task: Task) -> Estimate:
    prior = task.regularised().prior
    return maximise_posterior(task.base, task.data, lambda offset: prior, task.journal, task.name)


def _total_variation(task: Task) -> Estimate:
    base, inverse, variation = task.base, task.regularised(), task.variation
    if variation is None:
        raise InputError(
            f"method: '{task.name}' needs the interfaces between the clusters. "
            "Give the Inversion variation=TotalVariation.of_body(body)."
        )
    with base.model.ledger.account() as preparation:
        smooth = resummed(base, task.data).parameters - base.point.parameters
        weight, corner = variation.scales(inverse, smooth)

    def prior_at(offset: Array) -> Covariance:
        # At zero there are no jumps to weigh, so the first weights come from the smooth image.
        image = offset if offset.any() else smooth
        return variation.majorant(inverse.prior, image, weight, corner)

    estimate = maximise_posterior(base, task.data, prior_at, task.journal, task.name)
    return replace(estimate, cost=preparation + estimate.cost)


METHODS: dict[str, Callable[[Task], Estimate]] = {
    "resummed": _resummed,
    "map": _map,
    "tv": _total_variation,
}
"""The methods that have a name. Each runs on rank 0, and states its cost without the base point's.
Orders and sequences of orders, such as "3" and "1,1", are those of `reversion.py`."""


def method_name(method: str | int) -> str:
    """Check a method and return its standard spelling, such as "3", "1,1" or "resummed"."""
    name = re.sub(r"\s*,\s*", ",", str(method).strip().lower())
    if name in METHODS:
        return name
    if not re.fullmatch(r"[0-9]{1,6}(,[0-9]{1,6})*", name):
        raise InputError(
            f"method: '{method}' is neither an order such as 3, nor steps such as 1,1, nor a name. "
            + did_you_mean(name, METHODS)
        )
    orders = [int(order) for order in name.split(",")]
    if min(orders) < 1 or max(orders) > MOST_ORDER or len(orders) > MOST_STEPS:
        raise InputError(
            f"method: '{method}' is out of range. Orders run from 1 to {MOST_ORDER}, "
            f"in at most {MOST_STEPS} steps."
        )
    return ",".join(map(str, orders))
