"""What a method returns, and where it notes its progress."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.inverse.interface import Model
from eit_fenicsx.ledger import Cost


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
    """

    parameters: Array
    terms: tuple[Array, ...] = ()
    cost: Cost = field(default_factory=Cost)
    outcome: str = ""
    warnings: tuple[str, ...] = ()
    diverged: bool = False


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


def admit(model: Model, parameters: Array) -> tuple[Array, tuple[str, ...]]:
    """Return admissible parameters, with a warning if these were not."""
    admissible = model.constrain(parameters)
    if moved := np.count_nonzero(admissible != parameters):
        return admissible, (f"a step left the admissible set; {moved} parameters were cut back",)
    return admissible, ()
