"""Finding the spoiled values of a live frame, in a bounded number of cheap steps.

`search` weighs every kind of fault to name the cause, which can take a tenth of a second. This
uses the same model and tolerance, but only leaves out data: one, or those of a pattern, a channel
or an electrode. Leaving out the data r turns the precision W into W − W[:, r] W[r, r]⁻¹ W[r, :].
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.estimation.dense_precision import lower_root, matrix_of, symmetric_times, times
from eit_fenicsx.estimation.precision import Precision
from eit_fenicsx.estimation.quick_gains import Gains
from eit_fenicsx.estimation.search import Tolerance
from eit_fenicsx.estimation.suspects import Fault

_MOST_STEPS = 8  # bounds the time; a frame with more faults shows the rest in its misfit
_SURE = 6.0  # deviations, for one datum
_SURE_GAIN = 9.0  # for an electrode's gain; an insulator at the wall can look much like one
_BROAD = 3.0  # deviations, for the middle datum of a group
_NO_SINGLE = 0.3  # the share of a group's square that no one of its data may account for
_ONE_FACTOR, _NOISE = 0.95, 4.0  # a gain explains this share of the errors, less this a datum
_LITTLE = 0.1  # of a frame's square: a fault that leaves less needs no rival
_WIDER = 2.0  # how much more an electrode must explain than its worst pattern or channel
_UNSEEN = 1e-9  # the share of a datum's precision below which the others say nothing of it
_MEDIAN_OF_NORMAL = 0.6745


def _middle(values: Array) -> float:
    """Return the upper median, in a tenth of the time of `np.median`."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) else 0.0


@dataclass(frozen=True, eq=False)
class _Rest:
    """A frame y less some data. The others have the precision V = W − halvesᵀ halves.

    Attributes:
        pulled: V y.
        diagonal: That of V, with zero for the data that are left out or cannot be tested.
    """

    pulled: Array
    diagonal: Array
    halves: Array

    def square(self, frame: Array) -> float:
        """Return yᴴ V y."""
        return float(np.vdot(frame[self.diagonal > 0], self.pulled[self.diagonal > 0]).real)

    @cached_property
    def scores(self) -> Array:
        """Each datum's error as the others predict it, in standard deviations."""
        return np.abs(self.pulled) / np.sqrt(np.where(self.diagonal > 0, self.diagonal, np.inf))

    @cached_property
    def spread(self) -> float:
        """The typical score, and at least what the model expects."""
        least = np.sqrt(1 + np.iscomplexobj(self.pulled))
        return max(_middle(self.scores[self.diagonal > 0]) / _MEDIAN_OF_NORMAL, least)


@dataclass(frozen=True, eq=False)
class _Trial:
    """The first part of leaving the data `rows` out of a `_Rest`.

    Attributes:
        columns: W[rows].
        inverse: That of the Cholesky factor of V[rows, rows].
        pulled: The new V y.
        explained: What these data take from yᴴ V y.
    """

    rows: Indices
    columns: Array
    inverse: Array
    pulled: Array
    explained: float


class QuickSearch:
    """The search under one Gaussian model of sound frames.

    Args:
        precision, tolerance: That model, and what is no fault.
        groups: The data that fail together.
        expected: The model's relative data (data,), if the electrodes' gains are to be tested.
    """

    def __init__(
        self,
        precision: Precision,
        tolerance: Tolerance,
        groups: list[Fault],
        expected: Array | None,
    ) -> None:
        self._precision, self._tolerance = precision, tolerance
        self._matrix = matrix_of(precision)
        self._gains = None if expected is None else Gains(self._matrix, groups, expected)
        self._rows = [group.rows for group in groups]
        is_electrode = np.array([group.kind == "electrode" for group in groups], bool)
        families = (~is_electrode, 1.0), (is_electrode, _WIDER)
        self._families = [(np.flatnonzero(own), wider) for own, wider in families if own.any()]
        self._members = np.zeros((len(groups), len(precision)))
        for members, rows in zip(self._members, self._rows, strict=True):
            members[rows] = 1 / len(rows)

    def spoiled(self, frame: Array, known: Mask, seeks_gains: bool = False) -> Mask:
        """Mark the faulty values of a relative frame (data,), with the `known` ones.

        A gain that shows in no single datum is found only with `seeks_gains`, which takes longer.
        """
        spoiled, limit = known.copy(), float(self._tolerance.limit(frame))
        rest = _Rest(
            symmetric_times(frame, self._matrix), self._precision.diagonal, self._matrix[:0]
        )
        rest = self._after(rest, self._trial(rest, np.flatnonzero(known)))
        for step in range(_MOST_STEPS):
            # An error is a score over the root of the diagonal.
            large = rest.scores * (rest.scores > limit * np.sqrt(rest.diagonal))
            found = None
            if large.max() >= _SURE:
                found = self._group(rest, large) or self._spike(rest, large)
            if found and not step and np.count_nonzero(large >= _SURE) > _MOST_STEPS:
                # A gross gain can pass for faults of the patterns and channels beside it.
                whole, left = rest.square(frame), found[1].square(frame)
                if left > _LITTLE * whole:
                    found = self._gain(frame, rest, limit, whole - left) or found
            if not found and seeks_gains:
                found = self._gain(frame, rest, limit)
            if not found:
                break
            rows, rest = found
            spoiled[rows] = True
        return spoiled

    def _trial(self, rest: _Rest, rows: Indices) -> _Trial | None:
        """Leave out some data, as far as is cheap. Return None if that changes nothing."""
        if not len(rows := rows[rest.diagonal[rows] > 0]):
            return None
        precision, columns, earlier = self._precision, self._matrix[rows], rest.halves[:, rows]
        block = columns[:, rows] - earlier.T @ earlier
        # Rounding is in proportion to the precision before the model took its part.
        rounding = _UNSEEN * precision.diagonal[rows] + 1e-13 / precision.deviations[rows] ** 2
        if (lower := lower_root(block, rounding)) is None:
            return None
        inverse = linalg.lapack.dtrtri(lower, lower=True)[0]
        scores = inverse @ rest.pulled[rows]
        errors = scores @ inverse
        pulled = rest.pulled - times(errors, columns) + times(earlier @ errors, rest.halves)
        return _Trial(rows, columns, inverse, pulled, float(np.vdot(scores, scores).real))

    def _after(self, rest: _Rest, trial: _Trial | None) -> _Rest:
        """Finish a trial with the new diagonal, which is most of the work."""
        if trial is None:
            return rest
        columns = trial.columns
        if len(rest.halves):
            columns = columns - rest.halves[:, trial.rows].T @ rest.halves
        half = linalg.blas.dtrmm(1.0, trial.inverse, columns.T, side=1, lower=1, trans_a=1).T
        diagonal = rest.diagonal - np.einsum("ij,ij->j", half, half)
        diagonal[trial.rows] = 0
        diagonal[diagonal < 100 * _UNSEEN * self._precision.diagonal] = 0
        halves = np.vstack([rest.halves, half]) if len(rest.halves) else half
        return _Rest(trial.pulled, diagonal, halves)

    def _spike(self, rest: _Rest, large: Array) -> tuple[Indices, _Rest] | None:
        worst = np.array([large.argmax()])
        after = self._after(rest, self._trial(rest, worst))
        return (worst, after) if large.max() > _SURE * after.spread else None

    def _gain(
        self, frame: Array, rest: _Rest, limit: float, least: float = 0
    ) -> tuple[Indices, _Rest] | None:
        """Return the electrode whose data are off by one factor, if that explains `least`."""
        if self._gains is None:
            return None
        rows, score = self._gains.worst(frame, rest.pulled, rest.diagonal > 0, limit)
        if score < _SURE_GAIN or score**2 < least:
            return None
        trial = self._trial(rest, rows)
        if not trial or score**2 < _ONE_FACTOR * trial.explained - _NOISE * len(rows):
            return None
        after = self._after(rest, trial)
        return (rows, after) if score > _SURE_GAIN * after.spread else None

    def _group(self, rest: _Rest, large: Array) -> tuple[Indices, _Rest] | None:
        """Return the group whose data are wrong throughout, if there is one."""
        typical, candidates = self._members @ np.log1p(large), []
        for family, handicap in self._families:
            rows = self._rows[family[typical[family].argmax()]]
            if (middle := _middle(large[rows])) < _BROAD:
                continue
            trial = self._trial(rest, rows)
            if trial and large.max() ** 2 < _NO_SINGLE * trial.explained:
                candidates.append((trial.explained / handicap, rows, middle, trial))
        for _, rows, middle, trial in sorted(candidates, key=lambda each: -each[0]):
            # The diagonal can only fall, so the old one gives a lower bound on the spread.
            before = rest.diagonal.copy()
            before[rows] = 0
            if middle <= _BROAD * _Rest(trial.pulled, before, rest.halves).spread:
                continue
            if middle > _BROAD * (after := self._after(rest, trial)).spread:
                return rows, after
        return None
