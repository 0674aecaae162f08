"""What the reconstruction methods need of a forward model.

A model's *values* are its packed electrode matrix (see `measurement.protocol`), real or complex.
Parameters are always real.
"""

from collections.abc import Callable
from typing import Protocol

from eit_fenicsx.arrays import Array
from eit_fenicsx.ledger import Cost, Ledger


class Expansion(Protocol):
    """The Taylor series of the values along a curve of parameters, built a term at a time."""

    def extend(self, term: Array) -> Array:
        """Append the curve's coefficient of tᵏ. Return the values' coefficient of tᵏ⁺¹, as it is
        while the curve has no such term."""

    def estimate(self, parameters: Array) -> Array:
        """Approximate the values at `parameters` with no solve, (2, pairs): from all solutions
        found so far, and from all but the last. The difference shows how far to trust them."""


class Point(Protocol):
    """The model, solved at one parameter vector."""

    parameters: Array
    values: Array
    cost: Cost

    def is_at(self, parameters: Array) -> bool:
        """Whether this is still the model's solution there."""

    def jacobian(self) -> Array:
        """Return the derivative (pairs, parameters) of the values."""

    def expansion(self) -> Expansion:
        """Start a curve here. This ends any earlier one."""


class Model(Protocol):
    """A map from parameters to values."""

    @property
    def size(self) -> int:
        """The number of parameters."""

    @property
    def ledger(self) -> Ledger: ...

    def at(self, parameters: Array, keep: bool = False) -> Point:
        """Solve the model. With `keep`, later points leave this one's factor in place."""

    def on_root[R](self, task: Callable[[], R]) -> R:
        """Run serial code that uses the model once, however many processes call this."""

    def constrain(self, parameters: Array) -> Array:
        """Return admissible parameters near these."""
