"""What a real instrument does to the ideal voltages, estimated from the reference frame.

The instrument drives `pattern gain x nominal current`, of which each electrode leaks a part to
ground. It reads each electrode's potential over ground with a gain of its own, and then forms
the channels. These errors do not cancel in a difference of two frames: they scale it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.measurement.protocol import Protocol, pack, unpack
from eit_fenicsx.segmentation.noise import estimate_noise

# Prior standard deviations. Leaks and contacts are relative to an electrode's own resistance.
PATTERN_GAIN, ELECTRODE_GAIN, CHANNEL_GAIN, LEAK, CONTACT = 0.03, 0.02, 0.003, 0.001, 0.03
DRIFT = {"pattern": 1e-3, "electrode": 3e-4, "leak": 2e-5, "contact": 5e-3}
"""The same for the changes between two frames."""


@dataclass(frozen=True, eq=False)
class Instrument:
    """A calibrated instrument.

    Attributes:
        scale: The measured resistances over the model's.
        matrix: The map (data, pairs) from a change of the model's packed electrode matrix
            to the change of the data.
        drift: Changes of the data (data, causes) by one standard deviation of each drift.
    """

    scale: float
    matrix: Array
    drift: Array


class _Circuit:
    """Ideal potentials over ground, and their derivatives by the instrument's errors."""

    def __init__(self, protocol: Protocol, packed: Array, grounded_sink: bool) -> None:
        self.protocol = protocol
        self.resistances = np.pad(unpack(packed), (0, 1))
        self.own_resistance = float(np.median(np.diag(self.resistances)[:-1])) / 2
        # From here on, arrays are (data, electrodes).
        self.currents = protocol.currents.T[protocol.pattern]
        self.weights = protocol.measurements.T[protocol.channel]
        ground = np.maximum(-self.currents, 0) if grounded_sink else np.ones_like(self.currents)
        self.ground = ground / np.maximum(ground.sum(axis=1, keepdims=True), 1e-300)
        self.potentials = self.respond(self.currents)
        self.voltages = (self.weights * self.potentials).sum(axis=1)

    def balance(self, currents: Array) -> Array:
        """Return the currents with their sum sent back through ground."""
        return currents - self.ground * currents.sum(axis=1, keepdims=True)

    def respond(self, currents: Array) -> Array:
        """Return the potentials over ground."""
        potentials = currents @ self.resistances
        return potentials - (self.ground * potentials).sum(axis=1, keepdims=True)

    def derivatives(self) -> dict[str, Array]:
        """Return (data, unknowns) for each kind of error."""
        protocol, voltages = self.protocol, self.voltages[:, None]
        return {
            "pattern": voltages * np.eye(protocol.currents.shape[1])[protocol.pattern],
            "channel": voltages * np.eye(protocol.measurements.shape[1])[protocol.channel],
            "electrode": self.weights * self.potentials,
            "leak": -self.respond(self.weights) * self.potentials / self.own_resistance,
            "contact": self.weights * self.currents * self.own_resistance,
        }

    def nonlinearity(self) -> Array:
        """Return the data (data, 2) of readings that grow as the square and the cube."""
        peak = np.abs(self.potentials).max()
        powers = [(self.weights * (self.potentials / peak) ** k).sum(axis=1) for k in (2, 3)]
        return peak * np.column_stack(powers)

    def matrix(self, errors: dict[str, Array]) -> Array:
        """Return the map (data, pairs) from small changes of the electrode matrix to the data."""
        leaks = errors["leak"] / self.own_resistance
        weights = self.balance(self.weights * (1 + errors["electrode"]))
        weights -= self.balance(leaks * self.respond(weights))
        currents = self.currents - self.balance(leaks * self.potentials)
        gains = 1 + errors["pattern"][self.protocol.pattern]
        gains *= 1 + errors["channel"][self.protocol.channel]
        outer = weights[:, :-1, None] * currents[:, None, :-1]
        halved_diagonal = pack(1 - np.eye(outer.shape[1]) / 2)
        return gains[:, None] * pack(outer + outer.transpose(0, 2, 1)) * halved_diagonal


def calibrate(
    protocol: Protocol, reference: Array, packed: Array, model_error: Array, grounded_sink: bool
) -> Instrument:
    """Estimate the instrument's errors from the frame of a body that the model describes.

    Args:
        protocol: The protocol of `reference`.
        reference: Finite voltages (data,).
        packed: The model's electrode matrix (pairs,), right up to a factor.
        model_error: A factor (pairs, causes) of the covariance of its error.
        grounded_sink: Ground is where the current leaves, not at the mean potential.
    """
    ideal = protocol.voltages(packed)
    scale = float(ideal @ reference / (ideal @ ideal))
    if scale <= 0 or np.linalg.norm(reference - scale * ideal) > 0.5 * np.linalg.norm(reference):
        raise InputError(
            "reference: does not look like a frame of the empty body. "
            "Check the sign of the voltages and the order of the electrodes and channels."
        )
    circuit = _Circuit(protocol, scale * packed, grounded_sink)
    derivatives = circuit.derivatives()
    spreads = {
        "pattern": PATTERN_GAIN,
        "channel": CHANNEL_GAIN,
        "electrode": ELECTRODE_GAIN,
        "leak": LEAK,
        "contact": CONTACT,
    }
    blocks = [spreads[kind] * block for kind, block in derivatives.items()]
    shared = np.column_stack(
        [
            0.1 * circuit.voltages,
            0.1 * derivatives["contact"].sum(axis=1),
            3 * LEAK * derivatives["leak"].sum(axis=1),
            0.02 * circuit.nonlinearity(),
        ]
    )
    causes = np.hstack([*blocks, shared, protocol.voltages(scale * model_error)])
    misfit = reference - circuit.voltages
    whiten = estimate_noise(protocol, misfit, causes, floor=1e-4 * np.std(reference))
    white = whiten @ causes
    normal = white.T @ white + np.eye(white.shape[1])
    solution = linalg.cho_solve(linalg.cho_factor(normal), white.T @ (whiten @ misfit))

    *parts, rest = np.split(solution, np.cumsum([block.shape[1] for block in blocks]))
    errors = {kind: spreads[kind] * part for kind, part in zip(derivatives, parts, strict=True)}
    # The shared contact and the nonlinearity only keep the other estimates true.
    errors["leak"] += 3 * LEAK * rest[2]
    errors["pattern"] += 0.1 * rest[0]
    drift = np.hstack([spread * derivatives[kind] for kind, spread in DRIFT.items()])
    return Instrument(scale, scale * circuit.matrix(errors), drift)
