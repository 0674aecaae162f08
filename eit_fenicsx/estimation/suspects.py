"""The ways in which an instrument fails: which data each spoils, and how."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.estimation.variation import Variation
from eit_fenicsx.measurement.patterns import reads_driven
from eit_fenicsx.measurement.protocol import Protocol

type Kind = Literal[
    "spike", "pattern", "channel", "electrode", "driven", "clipped", "zero", "sign",
    "pattern-gain", "channel-gain", "electrode-gain", "reading", "current",
]  # fmt: skip

MOST_SPOILED = 0.6
"""With a larger share of a frame spoiled, there is no telling which part is right."""

_MAIN_WEIGHT = 0.6
"""A pattern or a channel uses the electrodes that have this share of its largest weight."""

_MOST_USED = 4
"""A pattern that drives more electrodes than this does not fail with any one of them."""

_ALIKE = 0.75  # the cosine between the data of a gain and the model's, which a spike would lower
_LEAST_GAIN = 0.2
_NOTABLE_FALL = 0.15
_FAINT = 0.03  # of an error's largest effect: left out of the quick test, to keep that sparse


@dataclass(frozen=True)
class Fault:
    """Errors of unknown size in some data.

    Attributes:
        number: Which datum, pattern, channel or electrode it is, from 0.
        rows: The data that it touches.
        effects: How its independent errors change those data, (rows, errors). None means that
            each datum has an error of its own, so that nothing is left of it.
    """

    kind: Kind
    number: int
    rows: Indices = field(compare=False)
    effects: Array | None = field(default=None, compare=False)

    @classmethod
    def of_data(cls, kind: Kind, spoiled: Mask) -> "Fault":
        rows = np.flatnonzero(spoiled)
        return cls(kind, hash(tuple(rows.tolist())), rows)

    @property
    def count(self) -> int:
        """The number of its errors."""
        return len(self.rows) if self.effects is None else self.effects.shape[1]

    @property
    def is_gain(self) -> bool:
        return self.kind.endswith("-gain")

    def columns(self, size: int) -> Array:
        """Return the errors' effects on all `size` data, (data, errors)."""
        effects = np.eye(len(self.rows)) if self.effects is None else self.effects
        columns = np.zeros((size, self.count), effects.dtype)
        columns[self.rows] = effects
        return columns


def lost_data(faults: Iterable[Fault], size: int) -> Mask:
    """Mark the data of which these faults leave nothing."""
    lost = np.zeros(size, bool)
    for fault in faults:
        lost[fault.rows] |= fault.effects is None
    return lost


def free_effects(faults: Iterable[Fault], size: int) -> Array:
    """Return columns (data, errors) that span what the other faults do, each at most 1."""
    columns = np.hstack(
        [np.empty((size, 0))] + [f.columns(size).real for f in faults if f.effects is not None]
    )
    return columns / np.maximum(np.abs(columns).max(axis=0), 1e-300)


def used_electrodes(columns: Array) -> Mask:
    """Mark the electrodes (electrodes, columns) that patterns or channels mainly use."""
    used = np.abs(columns) > _MAIN_WEIGHT * np.abs(columns).max(axis=0)
    return used & (used.sum(axis=0) <= _MOST_USED)


def groups_of(protocol: Protocol) -> list[Fault]:
    """Return the sets of data that fail together."""
    drives = used_electrodes(protocol.currents)[:, protocol.pattern]
    reads = used_electrodes(protocol.measurements)[:, protocol.channel]
    groups = [Fault("electrode", k, np.flatnonzero(own)) for k, own in enumerate(drives | reads)]
    groups.append(Fault("driven", 0, np.flatnonzero(reads_driven(protocol))))
    kinds: tuple[tuple[Kind, Indices], ...] = (
        ("pattern", protocol.pattern),
        ("channel", protocol.channel),
    )
    for kind, labels in kinds:
        order = np.argsort(labels, kind="stable")
        numbers, starts = np.unique(labels[order], return_index=True)
        groups += map(Fault, [kind] * len(numbers), numbers.tolist(), np.split(order, starts[1:]))
    return [group for group in groups if 2 < group.count <= MOST_SPOILED * len(protocol)]


class Suspects:
    """All faults of more than one datum that a protocol can have.

    Args:
        variation: The data's model.
        nominal: The protocol as it was described.

    Attributes:
        electrodes: The faults that spoil all data of an electrode.
        kinds: The kind of each suspect, and `counts` the number of its errors.
        effects: Roughly those of all their errors, (errors, data).
        members: Which errors belong to each suspect, (suspects, errors).
    """

    def __init__(self, variation: Variation, nominal: Protocol) -> None:
        self._expected = variation.expected
        groups = groups_of(nominal)
        self.electrodes = [group for group in groups if group.kind == "electrode"]
        self._faults = list(groups)
        gains: dict[str, Kind] = {
            "pattern": "pattern-gain",
            "channel": "channel-gain",
            "electrode": "electrode-gain",
        }
        self._faults += [
            Fault(
                gains[group.kind], group.number, group.rows, self._expected.real[group.rows, None]
            )
            for group in groups
            if group.kind in gains
        ]
        # Under each pattern, an electrode's potential can be misread, or its current be wrong.
        self._patterns = np.unique(nominal.pattern, return_inverse=True)[1]
        reads = nominal.measurements * used_electrodes(nominal.measurements)
        self._profiles: dict[Kind, Array] = {
            "reading": reads.T[nominal.channel],
            "current": variation.circuit.current_effects(),
        }
        for profiles in self._profiles.values():
            profiles /= np.maximum(np.abs(profiles).max(axis=0), 1e-300)
            profiles *= np.abs(variation.voltages).max() / variation.sizes[:, None]
        self._by_electrode = [
            (kind, electrode)
            for kind, profiles in self._profiles.items()
            for electrode in np.flatnonzero(profiles.any(axis=0)).tolist()
            if 2 < self._patterns.max() < len(nominal) / 4
        ]
        blocks = [self._sparse(fault) for fault in self._faults]
        blocks += [self._pattern_errors(*name, faint=_FAINT) for name in self._by_electrode]
        self.kinds = np.array(
            [fault.kind for fault in self._faults] + [kind for kind, _ in self._by_electrode]
        )
        self.counts = np.array([block.shape[0] for block in blocks], int)
        empty = sparse.csr_array((0, len(nominal)))
        self.effects = sparse.csr_array(sparse.vstack([empty, *blocks], format="csr"))
        errors = self.effects.shape[0]
        self.members = sparse.csr_array(
            (np.ones(errors), np.arange(errors), np.append(0, np.cumsum(self.counts))),
            (len(blocks), errors),
        )

    def _sparse(self, fault: Fault) -> sparse.csr_array:
        count, shape = len(fault.rows), (fault.count, len(self._expected))
        if fault.effects is None:
            return sparse.csr_array((np.ones(count), fault.rows, np.arange(count + 1)), shape)
        return sparse.csr_array((fault.effects[:, 0], fault.rows, [0, count]), shape)

    def _pattern_errors(self, kind: Kind, electrode: int, faint: float = 0.0) -> sparse.csr_array:
        profile = self._profiles[kind][:, electrode]
        rows = np.flatnonzero(np.abs(profile) > faint * np.abs(profile).max())
        patterns, which = np.unique(self._patterns[rows], return_inverse=True)
        return sparse.csr_array((profile[rows], (which, rows)), (len(patterns), len(profile)))

    def fault(self, index: int) -> Fault:
        """Return a suspect with its exact effects."""
        if index < len(self._faults):
            return self._faults[index]
        kind, electrode = self._by_electrode[index - len(self._faults)]
        rows = np.flatnonzero(self._profiles[kind][:, electrode])
        effects = self._pattern_errors(kind, electrode).toarray().T[rows]
        return Fault(kind, electrode, rows, effects)

    def in_frame(self, fault: Fault, change: Array) -> Fault:
        """Return a fault as it acts on one frame. A gain errs by a share of what was read."""
        if not fault.is_gain:
            return fault
        measured = (self._expected + change)[fault.rows, None]
        return Fault(fault.kind, fault.number, fault.rows, measured)

    def weakest(self, change: Array) -> Fault | None:
        """Return the gain of the electrode whose data have fallen most, if they stand out."""
        gains = [fault for fault in self._faults if fault.kind == "electrode-gain"]
        shares = (change * self._expected.conj()).real / np.maximum(abs(self._expected), 0.3) ** 2
        falls = [np.median(shares) - np.median(shares[fault.rows]) for fault in gains]
        if not gains or max(falls) < _NOTABLE_FALL:
            return None
        return self.in_frame(gains[int(np.argmax(falls))], change)

    def is_plausible(self, fault: Fault) -> bool:
        """Whether the data of a gain keep their proportions, and enough of their size."""
        if not fault.is_gain or fault.effects is None:
            return True
        measured, expected = fault.effects[:, 0], self._expected[fault.rows]
        length, usual = np.linalg.norm(measured), np.linalg.norm(expected)
        is_alike = abs(np.vdot(expected, measured)) > _ALIKE * length * usual
        return bool(is_alike and length > _LEAST_GAIN * usual)
