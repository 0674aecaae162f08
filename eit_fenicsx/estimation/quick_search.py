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
from eit_fenicsx.estimation.precision import Precision
from eit_fenicsx.estimation.search import Tolerance
from eit_fenicsx.estimation.suspects import groups_of
from eit_fenicsx.measurement.protocol import Protocol

_MOST_STEPS = 8  # bounds the time; a frame with more faults shows the rest in its misfit
_SURE = 6.0  # deviations, for one datum
_BROAD = 3.0  # deviations, for the middle datum of a group
_NO_SINGLE = 0.3  # the share of a group's square that no one of its data may account for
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
        explained: What the data that were left out last took from yᴴ V y.
    """

    pulled: Array
    diagonal: Array
    halves: Array
    explained: float = 0.0

    @cached_property
    def scores(self) -> Array:
        """Each datum's error as the others predict it, in standard deviations."""
        return np.abs(self.pulled) / np.sqrt(np.where(self.diagonal > 0, self.diagonal, np.inf))

    @cached_property
    def spread(self) -> float:
        """The typical score, and at least what the model expects."""
        least = np.sqrt(1 + np.iscomplexobj(self.pulled))
        return max(_middle(self.scores[self.diagonal > 0]) / _MEDIAN_OF_NORMAL, least)


class QuickSearch:
    """The search under one Gaussian model of sound frames, for the data of a nominal protocol."""

    def __init__(self, precision: Precision, tolerance: Tolerance, protocol: Protocol) -> None:
        self._precision, self._tolerance = precision, tolerance
        self._matrix = np.ascontiguousarray(precision.apply(np.eye(len(precision))))
        groups = groups_of(protocol)
        self._rows = [group.rows for group in groups]
        is_electrode = np.array([group.kind == "electrode" for group in groups], bool)
        self._families = [np.flatnonzero(own) for own in (~is_electrode, is_electrode) if own.any()]
        self._members = np.zeros((len(groups), len(protocol)))
        for members, rows in zip(self._members, self._rows, strict=True):
            members[rows] = 1 / len(rows)

    def spoiled(self, frame: Array, known: Mask) -> Mask:
        """Mark the faulty values of a relative frame (data,), with the `known` ones."""
        spoiled, limit = known.copy(), float(self._tolerance.limit(frame))
        rest = _Rest(self._precision.apply(frame), self._precision.diagonal, self._matrix[:0])
        rest = self._without(rest, np.flatnonzero(known))
        for _ in range(_MOST_STEPS):
            # An error is a score over the root of the diagonal.
            large = rest.scores * (rest.scores > limit * np.sqrt(rest.diagonal))
            if large.max() < _SURE or not (
                found := self._group(rest, large) or self._spike(rest, large)
            ):
                break
            rows, rest = found
            spoiled[rows] = True
        return spoiled

    def _without(self, rest: _Rest, rows: Indices) -> _Rest:
        if not len(rows := rows[rest.diagonal[rows] > 0]):
            return rest
        whole = self._precision.diagonal
        columns = self._matrix[rows] - rest.halves[:, rows].T @ rest.halves
        # Rounding is in proportion to the precision before the model took its part.
        rounding = np.diag(_UNSEEN * whole[rows] + 1e-13 / self._precision.deviations[rows] ** 2)
        lower, failed = linalg.lapack.dpotrf(columns[:, rows] + rounding, lower=True)
        if failed:
            return rest
        inverse = linalg.lapack.dtrtri(lower, lower=True)[0]
        half, scores = inverse @ columns, inverse @ rest.pulled[rows]
        diagonal = rest.diagonal - np.einsum("ij,ij->j", half, half)
        diagonal[rows] = 0
        diagonal[diagonal < 100 * _UNSEEN * whole] = 0
        halves, explained = np.vstack([rest.halves, half]), float(np.vdot(scores, scores).real)
        return _Rest(rest.pulled - scores @ half, diagonal, halves, explained)

    def _spike(self, rest: _Rest, large: Array) -> tuple[Indices, _Rest] | None:
        worst = np.array([large.argmax()])
        after = self._without(rest, worst)
        return (worst, after) if large.max() > _SURE * after.spread else None

    def _group(self, rest: _Rest, large: Array) -> tuple[Indices, _Rest] | None:
        """Return the group whose data are wrong throughout, if there is one."""
        typical, best = self._members @ np.log1p(large), None
        for family in self._families:
            rows = self._rows[family[typical[family].argmax()]]
            if (middle := _middle(large[rows])) < _BROAD:
                continue
            after = self._without(rest, rows)
            is_broad = large.max() ** 2 < _NO_SINGLE * after.explained
            is_best = best is None or after.explained > _WIDER * best[1].explained
            if is_broad and is_best and middle > _BROAD * after.spread:
                best = rows, after
        return best
