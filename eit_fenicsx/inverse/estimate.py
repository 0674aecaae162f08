"""What a method returns, and where it notes its progress."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.inverse.interface import Model
from eit_fenicsx.ledger import Cost

LARGE_MISFIT = 1.5
"""Root mean square of the residual, in noise deviations, above which a fit is not a success."""


class Progress(NamedTuple):
    """Where an unfinished Gauss-Newton iteration stands.

    Attributes:
        steps: How many steps it has taken.
        offset: Its distance x from the base point, before that is made admissible.
        dual: The y with x = Γ y.
    """

    steps: int
    offset: Array
    dual: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """A reconstruction.

    Attributes:
        parameters: Admissible parameters.
        terms: The terms ηₖ of the last reversion.
        cost: What the method takes from scratch, the base point included.
        outcome: How an adaptive method ended, in words.
        warnings: What went wrong on the way.
        diverged: Whether a step left the admissible set or overflowed.
        progress: What an iteration needs to go on from here. None once it has finished.
    """

    parameters: Array
    terms: tuple[Array, ...] = ()
    cost: Cost = field(default_factory=Cost)
    outcome: str = ""
    warnings: tuple[str, ...] = ()
    diverged: bool = False
    progress: Progress | None = None


class Journal(dict[str, Estimate]):
    """The finished steps for one set of data, from which other methods, or a new run, go on.

    Args:
        save: Called after each new step.
    """

    def __init__(self, save: Callable[["Journal"], None] | None = None) -> None:
        super().__init__()
        self._save = save

    def record(self, name: str, estimate: Estimate) -> Estimate:
        self[name] = estimate
        if self._save:
            self._save(self)
        return estimate


def costed(model: Model, method: Callable[[], Estimate]) -> Estimate:
    """Run a method, and return its estimate with all that the model booked meanwhile."""
    with model.ledger.account() as account:
        estimate = method()
    return replace(estimate, cost=account.cost)


def admit(model: Model, parameters: Array) -> tuple[Array, tuple[str, ...]]:
    """Return admissible parameters, with a warning if these were not."""
    admissible = model.constrain(parameters)
    if moved := np.count_nonzero(admissible != parameters):
        return admissible, (f"a step left the admissible set; {moved} parameters were cut back",)
    return admissible, ()


def misfit_warnings(misfit: float) -> tuple[str, ...]:
    """Return a warning if the misfit, in noise deviations, is large."""
    if misfit <= LARGE_MISFIT:
        return ()
    return (
        f"the misfit is {misfit:.3g} times the noise level: the model does not explain the "
        "data, or the noise is larger than assumed",
    )
