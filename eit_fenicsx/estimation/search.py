"""Finding the faults of one frame.

Every suspect, from one datum to all that use an electrode, has errors with heavy tails: none at
all, most probably, or else of any size. The search adds the suspect that raises the frame's
evidence most, again and again, and then drops those that later ones have made needless.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Array, Mask
from eit_fenicsx.estimation.precision import Errors, Precision
from eit_fenicsx.estimation.suspects import MOST_SPOILED, Fault, Suspects, lost_data

_SURPRISE = 14.0
"""Noise alone passes for a fault with a probability below exp(-_SURPRISE). For one datum that
takes 6 standard deviations: fewer would blame real noise, whose tails are not quite Gaussian."""

_BROAD = 2.0
"""Half of a group's errors must exceed so many deviations. Otherwise its members are at fault."""

_NO_SINGLE = 0.3  # the share of a group's square that no one of its data may account for
_SURE = 3.0  # deviations
_MEDIAN_OF_NORMAL = 0.6745
_HIDDEN = 10.0  # how much smaller a group's errors can look, one by one
_MOST_STEPS = 100
_MOST_GROUPS = 8
"""An instrument with more faulty patterns, channels and electrodes than this is simply noisy."""


def _chance_square(count: Array | int) -> Array:
    """Return a bound on the sum of so many squared standard normal numbers (Laurent, Massart)."""
    return count + 2 * np.sqrt(count * _SURPRISE) + 2 * _SURPRISE


def typical(values: Array) -> Array:
    """Return the standard deviation along the first axis, as the median tells it."""
    return np.median(np.abs(values), axis=0) / _MEDIAN_OF_NORMAL


@dataclass(frozen=True)
class Tolerance:
    """Errors that are too small to be called faults, however sure they are.

    Attributes:
        of_voltage: Errors below this share of the voltage.
        of_change: Errors below this share of the frame's typical departure from the model.
        covers_electrodes: Whether that holds for an electrode's readings and currents too.
    """

    of_voltage: float
    of_change: float
    covers_electrodes: bool = True

    def limit(self, frames: Array) -> Array:
        return np.maximum(self.of_voltage, self.of_change * typical(frames.T))


class Search:
    """The search under one Gaussian model of sound frames.

    Args:
        precision: That model.
        suspects: What may be at fault, besides single data.
        tolerance: What is no fault.
    """

    def __init__(self, precision: Precision, suspects: Suspects, tolerance: Tolerance) -> None:
        self.precision, self._suspects, self._tolerance = precision, suspects, tolerance
        self._squares = precision.squares(suspects.effects)

    def _excess(self, pulled: Array, spread: Array | float) -> Array:
        """Test all suspects roughly, as if their errors were independent. Above 1 is suspicious.

        A suspect must stand out from the frame's typical score, in at least half of its errors.
        """
        suspects = self._suspects
        squares = (np.abs(suspects.effects @ pulled).T ** 2 / self._squares).T / spread**2
        is_broad = (suspects.counts / 2 <= (suspects.members @ (squares > 1)).T).T
        return is_broad * ((suspects.members @ squares).T / _chance_square(suspects.counts)).T

    def alarms(self, frames: Array, known: Sequence[Fault]) -> Mask:
        """Mark the frames (frames, data) that may have faults besides the known ones."""
        precision = self.precision.without(known)
        pulled = precision.apply(frames.T)
        tested = precision.diagonal > 0
        if not tested.any():
            return np.zeros(len(frames), bool)
        scores = np.abs(pulled[tested]) / np.sqrt(precision.diagonal[tested, None])
        spread = np.maximum(typical(scores), _unit(frames))
        errors = scores / np.sqrt(precision.diagonal[tested, None])
        is_large = errors > self._tolerance.limit(frames)
        spikes = (is_large & (scores**2 > _chance_square(1) * spread**2)).any(axis=0)
        # The other data of a faulty group predict much of each one's error.
        may_matter = (errors > self._tolerance.limit(frames) / _HIDDEN).any(axis=0)
        return spikes | (may_matter & (self._excess(pulled, spread) > 1).any(axis=0))

    def faults(self, frame: Array, known: Sequence[Fault], least_spread: float = 1) -> list[Fault]:
        """Return the faults of a frame (data,) besides the known ones.

        Errors are judged against the typical one of the frame, but at least against
        `least_spread` times what the model expects.
        """
        known = [self._suspects.in_frame(fault, frame) for fault in known]
        start = precision = self.precision.without(known)
        limit, covers_electrodes = self._tolerance.limit(frame), self._tolerance.covers_electrodes
        judge = _Judge(frame, least_spread * _unit(frame), float(limit), covers_electrodes)
        found: list[Fault] = []
        for _ in range(_MOST_STEPS):
            lost = lost_data((*known, *found), len(frame))
            best = self._best(precision, judge, lost, known + found)
            if best is None:
                break
            found.append(best)
            precision = precision.without([best])
        return _needed(start, judge, found) if len(found) > 1 else found

    def _best(
        self, precision: Precision, judge: "_Judge", lost: Mask, taken: list[Fault]
    ) -> Fault | None:
        frame, suspects = judge.frame, self._suspects
        pulled, tested = precision.apply(frame), precision.diagonal > 0
        if not tested.any():
            return None
        scores = np.abs(pulled) / np.sqrt(np.where(tested, precision.diagonal, np.inf))
        spread = max(float(typical(scores[tested])), judge.least_spread)
        is_large = scores > judge.least_error * np.sqrt(precision.diagonal)
        worst = int(np.argmax(scores * is_large))
        shortlist = [(Fault("spike", worst, np.array([worst])), len(frame))]
        # A gross fault spreads into every score, so that the typical one overstates the noise.
        excess = self._excess(pulled, spread) * _BROAD**2
        has_room = sum(fault.kind != "spike" for fault in taken) < _MOST_GROUPS
        for kind in np.unique(suspects.kinds[excess > 1]) if has_room else ():
            own = np.flatnonzero(suspects.kinds == kind)
            index = own[excess[own].argmax()]
            shortlist.append((suspects.in_frame(suspects.fault(index), frame), len(own)))

        best, highest = None, -np.inf
        whole = float(np.vdot(frame, pulled).real)
        for fault, rivals in shortlist:
            rest = fault
            if fault.effects is None:
                rest = Fault(fault.kind, fault.number, fault.rows[~lost[fault.rows]])
            if fault in taken or not rest.count or not suspects.is_plausible(fault):
                continue
            if lost.sum() + rest.count > MOST_SPOILED * len(frame):
                continue
            errors = precision.errors(rest, pulled)
            if judge.convicts(precision, rest, errors, pulled):
                gain = _gain(errors, whole, int(tested.sum())) - np.log(rivals)
                if gain > highest:
                    best, highest = fault, gain
        return best


def _unit(frames: Array) -> float:
    """Return the size of a standard normal number, whose two parts each count if it is complex."""
    return float(np.sqrt(1 + np.iscomplexobj(frames)))


@dataclass(frozen=True, eq=False)
class _Judge:
    """Decides whether errors are a fault: beyond chance, throughout the group, and large."""

    frame: Array
    least_spread: float
    least_error: float
    covers_electrodes: bool

    def convicts(self, precision: Precision, fault: Fault, errors: Errors, pulled: Array) -> bool:
        """Judge a fault's predicted errors, given W y as `pulled`."""
        square, bound = (np.abs(errors.scores) ** 2).sum(), _chance_square(len(errors.seen))
        if square <= bound * self.least_spread**2:
            return False
        added = errors.values if fault.effects is None else fault.effects @ errors.values
        broad = np.median(np.abs(errors.values) / errors.deviations) / _BROAD
        if fault.effects is None and (tested := precision.diagonal[fault.rows] > 0).any():
            # Left out together, an electrode's data are hard to predict. One by one they are not,
            # but then a few gross errors would show in them all.
            rows = fault.rows[tested]
            alone = np.abs(pulled[rows]) / np.sqrt(precision.diagonal[rows])
            if alone.max() ** 2 < _NO_SINGLE * square:
                broad = max(broad, np.median(alone) / _BROAD)
        is_covered = self.covers_electrodes or fault.kind not in ("reading", "current")
        if not is_covered:
            # Under patterns that drive all electrodes, each error shares the contact's uncertainty.
            broad = max(broad, np.median(np.abs(errors.scores)) / _BROAD)
        # Combinations that a body or the gains could cause are large only because they are unsure.
        sure = errors._replace(
            scores=errors.scores * (np.abs(errors.scores) > _SURE * self.least_spread)
        )
        least = sure.values if fault.effects is None else fault.effects @ sure.values
        is_tolerated = is_covered and np.quantile(np.abs(least), 0.9) <= self.least_error
        if broad <= self.least_spread or is_tolerated:
            return False
        mended = self.frame.astype(np.result_type(self.frame, added))
        mended[fault.rows] -= added
        others = precision.diagonal > 0
        others[fault.rows] &= fault.effects is not None
        if not others.any():
            return False
        scores = precision.apply(mended)[others] / np.sqrt(precision.diagonal[others])
        spread = max(float(typical(scores)), self.least_spread)
        return bool(square > bound * spread**2 and broad > spread)


def _gain(errors: Errors, whole: float, count: int) -> float:
    """Return by how much a fault raises the logarithm of the evidence.

    The errors' variance τ, and a common factor on all other variances, take their best values:

        -count/2 · log(1 - Σ scoreₖ² τhₖ / (1 + τhₖ) / whole) - ½ Σ log(1 + τhₖ),

    where h are the errors' inverse variances and `whole` is yᴴ W y.
    """
    ratios = np.outer(np.logspace(0, 16, 33), errors.seen / errors.seen.max())
    explained = (ratios / (1 + ratios)) @ np.abs(errors.scores) ** 2 / max(whole, 1e-300)
    left = np.maximum(1 - explained, 1e-14)
    return float((-count * np.log(left) - np.log1p(ratios).sum(axis=1)).max() / 2)


def _needed(start: Precision, judge: _Judge, found: list[Fault]) -> list[Fault]:
    """Drop the faults that are none once the others are allowed for."""
    groups = [fault for fault in found if fault.kind != "spike"]
    in_groups = lost_data(groups, len(start))
    spikes = [fault for fault in found if fault.kind == "spike" and not in_groups[fault.number]]
    for fault in sorted(groups, key=lambda fault: fault.count, reverse=True):
        others = [other for other in groups + spikes if other is not fault]
        precision, lost = start.without(others), lost_data(others, len(start))
        rest = fault
        if fault.effects is None:
            rest = Fault(fault.kind, fault.number, fault.rows[~lost[fault.rows]])
        pulled = precision.apply(judge.frame)
        if not (
            rest.count and judge.convicts(precision, rest, precision.errors(rest, pulled), pulled)
        ):
            groups.remove(fault)
    if spikes:
        precision = start.without(groups)
        together = Fault("spike", 0, np.array([fault.number for fault in spikes]))
        errors = precision.errors(together, precision.apply(judge.frame))
        scores = np.abs(errors.values) / errors.deviations / judge.least_spread
        stay = (scores**2 > _chance_square(1) / 2) & (np.abs(errors.values) > judge.least_error)
        spikes = [fault for fault, stays in zip(spikes, stay, strict=True) if stays]
    return groups + spikes
