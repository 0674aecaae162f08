"""The record of a screening: which faults each frame has, and what they did."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.estimation.evidence import (
    Sizes,
)
from eit_fenicsx.estimation.suspects import Fault

type Faults = tuple[Fault, ...]
_LASTING = 0.9  # the share of the frames in which a fault must be to count for all

_MILD = 0.03, 0.35
"""Errors below this share of the voltages, or that of the change in the same data, are discounted
but not blamed. An object that moves while a frame is read causes such errors too."""


class Harm(NamedTuple):
    """What a fault did at its worst.

    Attributes:
        largest: The largest error in a datum.
        size: The root mean square of the fault's own errors.
        of_change: Its larger errors over the larger departures from the model in its data.
        gain: For a wrong gain, the measured data over the mended ones, if that is known.
    """

    largest: float
    size: float
    of_change: float
    gain: complex | None = None

    @property
    def is_small(self) -> bool:
        return self.largest < _MILD[0] or self.of_change < _MILD[1]

    @classmethod
    def of(cls, fault: Fault, others: Mask, added: Array, mended: Array, expected: Array) -> "Harm":
        """Measure it in frames (frames, data), apart from the data that `others` have spoiled.

        The `mended` frames are departures from the `expected` data.
        """
        own = ~others[fault.rows] | others[fault.rows].all()
        errors = spoilage = added[:, fault.rows[own]].T
        if fault.effects is not None:
            errors = np.linalg.lstsq(fault.effects[own], spoilage)[0]
        size = np.sqrt(np.mean(np.abs(errors) ** 2, axis=0)).max()
        wrong, right = np.quantile(np.abs([spoilage, mended[:, fault.rows[own]].T]), 0.9, axis=1)
        of_change = (wrong / np.maximum(right, 1e-9)).max()
        worst, gain = np.abs(spoilage).max(axis=0).argmax(), None
        if fault.is_gain:
            sound = (expected + mended[worst])[fault.rows[own]]
            gain = 1 + np.linalg.lstsq(sound[:, None], spoilage[:, worst])[0].item()
        return cls(float(np.abs(spoilage).max()), float(size), float(of_change), gain)


@dataclass(eq=False)
class Screening:
    """What was found.

    Attributes:
        faults: Those of each frame.
        unexplained: The typical error (frames,) that is left in each frame.
        harms: What each fault did.
        sizes: The sources' sizes in the commonest kind of frame.
    """

    faults: list[Faults]
    unexplained: Array
    harms: dict[Fault, Harm] = field(default_factory=dict)
    sizes: Sizes = field(default_factory=dict)

    def select(self, frames: Mask) -> "Screening":
        faults = [own for own, kept in zip(self.faults, frames, strict=True) if kept]
        return replace(self, faults=faults, unexplained=self.unexplained[frames])

    def note(self, fault: Fault, harm: Harm) -> None:
        self.harms[fault] = max(self.harms.get(fault, harm), harm, key=lambda own: own.largest)

    def lasting(self) -> Faults:
        """Return the faults that nearly all frames have."""
        return common_faults(self.faults, _LASTING)


def common_faults(faults: Sequence[Iterable[Fault]], share: float) -> Faults:
    counts = Counter(fault for own in faults for fault in own)
    return tuple(fault for fault, count in counts.items() if count >= share * len(faults))


def by_faults(faults: Sequence[Faults], frames: Iterable[int]) -> dict[Faults, Indices]:
    """Group frame numbers by their faults."""
    groups = defaultdict(list)
    for frame in frames:
        groups[faults[frame]].append(frame)
    return {own: np.array(group) for own, group in groups.items()}
