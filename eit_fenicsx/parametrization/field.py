"""The base of every parametrization, and the set of them that a model takes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.parametrization.displacement import Displacement
from eit_fenicsx.series import Series

LOG_LIMIT = 12.0
"""The largest admissible logarithm. Larger contrasts leave a factorisation no correct digits."""


class Field(ABC):
    """A map from parameters to values at sites: the clusters, or the contact points.

    To add a parametrization, set `size` and write `evaluate` in `Series` arithmetic; derivatives
    of every order follow from it. Zero parameters are the initial guess. Only rank 0 evaluates
    a field during a reconstruction.

    Attributes:
        size: The number of parameters.
        dependencies: Optional, for a faster Jacobian. Site s depends only on the parameters
            `dependencies[:, s]`, and no parameter occurs in two rows.
    """

    size: int
    dependencies: Indices | None = None

    @abstractmethod
    def evaluate(self, parameters: Series) -> Series:
        """Return the values at all sites along a curve of parameters."""

    def constrain(self, parameters: Array) -> Array:
        """Return admissible parameters near these; admissible ones come back unchanged."""
        return parameters

    def values(self, parameters: Array) -> Array:
        """Return the values at all sites."""
        return self.evaluate(Series(parameters[None])).value

    def derivative(self, parameters: Array) -> sparse.csc_array:
        """Return the derivative (sites, parameters) of the values."""
        sites = len(self.values(parameters))
        groups = np.arange(self.size)[:, None] if self.dependencies is None else self.dependencies
        entries = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
        for group in groups:
            direction = np.zeros(self.size)
            direction[group] = 1
            slope = self.evaluate(Series(np.stack([parameters, direction]))).coefficients[1]
            rows = np.flatnonzero(slope)
            entries.append((slope[rows], rows, np.broadcast_to(group, sites)[rows]))
        slopes, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csc_array((slopes, (rows, columns)), shape=(sites, self.size))


class Known(Field):
    """A field held at its initial guess, with no parameters."""

    size = 0

    def __init__(self, field: Field) -> None:
        self._values = field.values(np.zeros(field.size))

    def evaluate(self, parameters: Series) -> Series:
        return Series(np.zeros((parameters.order + 1, 1))) + self._values


class WithPhase(Field):
    """A real field times exp(i·phase). The phases, in radians, follow the field's parameters.

    Args:
        modulus: The real field.
        groups: For each site, the phase that it takes.
        phase: The phases at the initial guess.
    """

    LIMIT = 1.5  # short of a right angle, so that the real part stays positive

    def __init__(self, modulus: Field, groups: Indices, phase: Array | float = 0.0) -> None:
        self.modulus, self.groups = modulus, groups
        self.phase = np.broadcast_to(phase, groups.max() + 1)
        self.size = modulus.size + len(self.phase)
        if modulus.dependencies is not None:
            self.dependencies = np.vstack([modulus.dependencies, modulus.size + groups])

    def evaluate(self, parameters: Series) -> Series:
        turn = ((parameters[self.modulus.size :] + self.phase) * 1j).exp()
        return self.modulus.evaluate(parameters[: self.modulus.size]) * turn[self.groups]

    def constrain(self, parameters: Array) -> Array:
        real, phases = np.split(parameters, [self.modulus.size])
        phases = np.clip(phases, -self.LIMIT - self.phase, self.LIMIT - self.phase)
        return np.concatenate([self.modulus.constrain(real), phases])


@dataclass(frozen=True)
class Parametrization:
    """The conductivity's parameters, followed by the contacts' and by any displacement's."""

    conductivity: Field
    contacts: Field
    displacement: Displacement | None = None

    @property
    def size(self) -> int:
        return self._end + (self.displacement.size if self.displacement else 0)

    @property
    def _end(self) -> int:
        return self.conductivity.size + self.contacts.size

    def split(self, parameters: Array) -> tuple[Array, Array]:
        """Return the conductivity's and the contacts' part of parameters (..., size)."""
        first = self.conductivity.size
        return parameters[..., :first], parameters[..., first : self._end]

    def moves(self, parameters: Array) -> Array:
        """Return the displacement's part."""
        return parameters[..., self._end :]

    def shapes(self, curve: Array) -> Array | None:
        """Return the displacement's Taylor coefficients along a curve, if there is one."""
        return self.displacement.coefficients(self.moves(curve)) if self.displacement else None

    def coefficients(self, curve: Array) -> tuple[Array, Array]:
        """Return the Taylor coefficients of both fields along the curve Σ tᵏ curve[k]."""
        inside, outside = self.split(curve)
        return (
            self.conductivity.evaluate(Series(inside)).coefficients,
            self.contacts.evaluate(Series(outside)).coefficients,
        )

    def constrain(self, parameters: Array) -> Array:
        (inside, outside), moves = self.split(parameters), self.moves(parameters)
        moves = self.displacement.constrain(moves) if self.displacement else moves
        return np.concatenate(
            [self.conductivity.constrain(inside), self.contacts.constrain(outside), moves]
        )
