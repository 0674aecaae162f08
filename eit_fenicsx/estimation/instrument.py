"""What a real instrument does to the ideal voltages.

The instrument drives `pattern gain x nominal current`, of which each electrode leaks a part to
ground. It reads each electrode's potential over ground with a gain of its own, and then forms
the channels, each with a gain too. These errors do not cancel in a difference of two frames: they
scale it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.measurement.protocol import Protocol, pack, unpack

_NEAR_ZERO = 0.3
"""A ratio to a voltage below this share of the median one says little about a gain."""

_LARGEST_RATIO = 5.0


class Circuit:
    """A body's ideal potentials over ground, and how the instrument's errors change its data.

    Args:
        protocol: The nominal protocol.
        values: The body's real, packed electrode matrix.
        grounded_sink: Ground is where the current leaves, not at the electrodes' mean potential.

    Attributes:
        own_resistance: The typical resistance from one electrode into the body.
    """

    def __init__(self, protocol: Protocol, values: Array, grounded_sink: bool = False) -> None:
        self.protocol = protocol
        self._resistances = np.pad(unpack(values), (0, 1))
        self.own_resistance = float(np.median(np.abs(self._resistances.diagonal()[:-1]))) / 2
        # From here on, arrays are (data, electrodes).
        self._currents = protocol.currents.T[protocol.pattern]
        self._weights = protocol.measurements.T[protocol.channel]
        ground = np.maximum(-self._currents, 0) if grounded_sink else np.ones_like(self._currents)
        self._ground = ground / np.maximum(ground.sum(axis=1, keepdims=True), 1e-300)
        self._potentials = self._respond(self._currents)

    def _balance(self, currents: Array) -> Array:
        """Return the currents with their sum sent back through ground."""
        return currents - self._ground * currents.sum(axis=1, keepdims=True)

    def _respond(self, currents: Array) -> Array:
        """Return the potentials over ground."""
        potentials = currents @ self._resistances
        return potentials - (self._ground * potentials).sum(axis=1, keepdims=True)

    def _sink_potentials(self) -> Array:
        """Return the potential (data, 1) where the current leaves, over the electrodes' mean."""
        sinks = np.maximum(-self._currents, 0)
        potentials = self._potentials - self._potentials.mean(axis=1, keepdims=True)
        return (sinks * potentials).sum(axis=1, keepdims=True) / sinks.sum(axis=1, keepdims=True)

    def effects(self) -> dict[str, Array]:
        """Return for each kind of error the data's derivative (data, errors) by relative errors.

        A leak is a conductance to ground, relative to the electrode's own into the body. The
        common mode is a share of the potentials' level that gets into a reading.
        """
        readings = self._weights * self._potentials
        voltages, peak = readings.sum(axis=1), np.abs(self._potentials).max()
        effects = {
            "electrode_gain": readings,
            "common_mode": self._weights * self._sink_potentials(),
            "leak": -self._respond(self._weights) * self._potentials / self.own_resistance,
            "nonlinearity": np.column_stack(
                [(readings * (self._potentials / peak) ** power).sum(axis=1) for power in (1, 2)]
            ),
        }
        for name, which in self._sharing_gains().items():
            effects[name] = voltages[:, None] * (which[:, None] == np.arange(which.max() + 1))
        return effects

    def _sharing_gains(self) -> dict[str, Indices]:
        """Return which of the patterns' gains, and of the channels', each datum has."""
        protocol = self.protocol
        sharing: dict[str, Indices] = {}
        for name, labels in ("pattern_gain", protocol.pattern), ("channel_gain", protocol.channel):
            used, which = np.unique(labels, return_inverse=True)
            # With a gain for nearly every datum, they are noise by another name.
            if len(used) <= min(4 * protocol.electrode_count + 32, len(protocol) / 4):
                sharing[name] = which
        return sharing

    def volts(self, errors: Mapping[str, Array]) -> Array:
        """Return what errors of some of the kinds that `effects` lists add to the data."""
        effects = self.effects()
        return np.sum([effects[name] @ own for name, own in errors.items()], axis=0)

    def gains(self, errors: Mapping[str, Array]) -> Array:
        """Return each datum's gain, given the errors of each kind that `effects` lists."""
        gains = np.ones(len(self.protocol))
        for name, which in self._sharing_gains().items():
            gains *= 1 + errors[name][which]
        return gains

    def contact_effects(self) -> Array:
        """Return the data's derivative (data, electrodes) by a resistance at each electrode."""
        return self._weights * self._currents * self.own_resistance

    def current_effects(self) -> Array:
        """Return the data (data, electrodes) of an ampere into each electrode, and out of all."""
        responses = self._weights @ self._resistances
        return responses - responses.mean(axis=1, keepdims=True)

    def real_protocol(self, electrode_gains: Array, leaks: Array) -> Protocol:
        """Return what an instrument with these errors measures of a small change of the body."""
        leaks = leaks / self.own_resistance
        weights = self._balance(self._weights * (1 + electrode_gains))
        weights -= self._balance(leaks * self._respond(weights))
        currents = self._currents - self._balance(leaks * self._potentials)
        _, first, pattern = np.unique(self.protocol.pattern, return_index=True, return_inverse=True)
        return Protocol(currents[first].T, weights.T, pattern, np.arange(len(weights)))


def contact_values(electrodes: int) -> Array:
    """Return the packed electrode matrix of one Ohm at every electrode of a perfect conductor."""
    return pack(np.eye(electrodes - 1) + 1)


@dataclass(frozen=True, eq=False)
class Instrument:
    """How measured voltages compare with a model's.

    A measured change times `scales` is `protocol.voltages` of the model's change.

    Attributes:
        protocol: What is really measured, with the electrodes' gains and leaks if they matter.
        scales: (data,).
        turned: The data whose sign in the reference the model gets wrong, if there is one.
    """

    protocol: Protocol
    scales: Array
    turned: Mask | None = None


def reference_ratios(expected: Array, reference: Array, may_turn: Mask) -> Array:
    """Return the factors (data,) that take a measured reference r to the expected one e.

    They cancel the gains of patterns and channels, and much of a wrong shape. The ratio is

        (e r̄ + δ²) / (|r|² + δ²),

    which is e / r for large voltages, and 1 for those below δ, whose ratio means little. It is
    kept within a factor of 5 of 1, and from turning a datum over unless `may_turn` allows it.
    """
    sizes = np.abs(reference)
    small = max(_NEAR_ZERO * np.median(sizes), 1e-3 * np.abs(expected).max()) ** 2
    small = np.where(may_turn, 1e-4 * small, small)  # a known gain is to cancel in full
    ratio = (expected * reference.conj() + small) / (sizes**2 + small)
    direction = np.where((ratio.real > 0) | may_turn, np.sign(ratio), 1)
    return np.clip(np.abs(ratio), 1 / _LARGEST_RATIO, _LARGEST_RATIO) * direction
