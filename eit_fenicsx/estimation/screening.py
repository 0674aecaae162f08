"""Screening a recording: the faults of each frame, and the frames mended.

The faults and the noise are found in turns, as each hides the other. Frames that depart from the
model by a like amount share one estimate of the noise, so that a bad frame has no say in how a
good one is judged.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.estimation.evidence import (
    Evidence,
    Sizes,
    noise_variances,
    shared_effects,
)
from eit_fenicsx.estimation.frames import batches, evenly
from eit_fenicsx.estimation.precision import Precision
from eit_fenicsx.estimation.search import Search, Tolerance, typical
from eit_fenicsx.estimation.sightings import Faults, Harm, Screening, by_faults, common_faults
from eit_fenicsx.estimation.suspects import Fault, Suspects, free_effects, lost_data
from eit_fenicsx.estimation.variation import GAINS, Variation
from eit_fenicsx.inverse.progress import Ticker
from eit_fenicsx.measurement.protocol import Protocol

LARGEST_ERROR = 1e3
"""Relative data are cut off here. A larger overload would take the other data's digits."""

_SAMPLE = 6  # frames of a kind from which its noise is estimated
_BOLD_ROUNDS, _LAST_ROUNDS = 3, 2
_LIKE_AMOUNT = 3.0  # the factor within which frames are of one kind
_MOST = 0.55  # the share of an electrode's data with which all of them are given up
_WEAK_EVIDENCE = 30.0  # as a logarithm; a conductor at the wall gives up to 7

_BODY_ALLOWANCE = 4.0
"""The body's sources are sized as even fields, but real changes gather in objects. So they get
this much more room before the data near an object are called faulty."""

_BODY = "deviation", "level_deviation", "surface_error"

_LEAST_DEVIATION = 0.05
"""There is always room for a faint object, even if gains explain its data with fewer numbers: one
at the centre of a disk changes each trigonometric pattern's data by one factor."""

_EDGES = 10.0
"""Objects have sharp edges, and may touch the wall. So each cluster may also change on its own, by
this many times the smooth field's deviation."""

_CONTACTS = 0.5
"""A contact may change by this share of its electrode's resistance. The image allows for that."""

_FIRST_SPREAD = 0.05
"""While faults still inflate the noise, a frame may be up to so much quieter than that."""


@dataclass(frozen=True)
class Strictness:
    """How closely sound data follow the model.

    Attributes:
        unpaired: The tolerance for errors that break reciprocity.
        paired: That for errors which keep it, as the model's own do.
    """

    unpaired: Tolerance
    paired: Tolerance


VOLTAGES = Strictness(Tolerance(0.03, 0.2, covers_electrodes=False), Tolerance(0.15, 1.0))
"""Small errors at one electrode add up over the patterns, and would be imaged beside it."""
REFERENCE = Strictness(Tolerance(0.15, 0.5), Tolerance(0.3, 1.0))
"""Small errors of a reference either cancel in the changes, or are found there."""
CHANGES = Strictness(Tolerance(0.01, 0.2), Tolerance(0.02, 1.0))


class Screener:
    """Screens frames that are given as relative departures from a model's data.

    Args:
        variation: How sound data vary.
        nominal: The protocol as it was described.
        strictness: VOLTAGES, a REFERENCE, or CHANGES from one.
    """

    def __init__(self, variation: Variation, nominal: Protocol, strictness: Strictness) -> None:
        self.variation, self.nominal, self.strictness = variation, nominal, strictness
        self.suspects = Suspects(variation, nominal)
        self.body = {
            "deviation": variation.image(variation.places.field),
            "level_deviation": variation.level(),
        }
        self._edges = variation.grain()
        effects = (
            variation.basis[:, : variation.rank] @ variation.errors["model_error_of_each"].shape
        )
        self._reciprocal_variances = (effects**2).sum(axis=1)

    def with_strictness(self, strictness: Strictness) -> Self:
        other = copy.copy(self)
        other.strictness = strictness
        return other

    def sizes(self, frames: Array, faults: Faults, start: Sizes) -> tuple[Sizes, float]:
        """Size the sources on frames that all have these faults. Return the evidence too."""
        size = frames.shape[1]
        variation = self.variation.allowing(free_effects(faults, size))
        sources = variation.errors | self.body
        guess = noise_variances(sources, {name: s.size for name, s in sources.items()} | start)
        lost = lost_data(faults, size)  # two frames may have lost everything between them
        evidence = Evidence(variation.basis, guess, frames, None if lost.all() else lost)
        sizes, highest = evidence.maximise(sources, start)
        # One wrong gain would pass for a scatter of them all. Their median is not misled.
        causes = evidence.causes(sources, sizes)
        for name in sources.keys() & GAINS:
            scatter = typical((causes[name] - np.median(causes[name], axis=0)).ravel())
            sizes[name] = min(sizes[name], max(2 * float(scatter), sources[name].lowest))
        return sizes, highest

    def searches(self, sizes: Sizes) -> list[Search]:
        """Return the searches for frames whose sources have these sizes.

        The first takes the model's errors as independent, and so sees a fault that spoils a datum
        and its reciprocal twin alike. The second knows that they are reciprocal, and so sees a
        far smaller fault that spoils only one.
        """
        variation, sources = self.variation, self.variation.errors | self.body
        sources["edges"] = self._edges
        sizes = sizes | {"deviation": max(sizes["deviation"], _LEAST_DEVIATION)}
        roomy = sizes | {name: _BODY_ALLOWANCE * sizes[name] for name in _BODY}
        roomy |= {
            "edges": _EDGES * sizes["deviation"],
            "electrode_error": max(_CONTACTS, sizes["electrode_error"]),
        }
        noise = noise_variances(sources, sizes)
        spread = sizes["model_error_of_each"] ** 2 * self._reciprocal_variances
        views = [(noise + spread, roomy | {"model_error_of_each": 0}, self.strictness.paired)]
        if variation.rank < len(noise):
            views.append((noise, roomy, self.strictness.unpaired))
        return [
            Search(
                Precision(variances, shared_effects(variation.basis, sources, own, variances)),
                self.suspects,
                tolerance,
            )
            for variances, own, tolerance in views
        ]

    def _faults(
        self, searches: list[Search], frame: Array, known: Faults, least_spread: float = 1
    ) -> Faults:
        faults = known
        for search in searches:
            faults = (*faults, *search.faults(frame, faults, least_spread))
        # Without all its data, an electrode's surroundings are so uncertain that some of them
        # cannot be convicted. If most are, the others are no better.
        settled = tuple(fault for fault in known if fault.kind != "zero")
        caught, before = lost_data(faults, len(frame)), lost_data(settled, len(frame))
        for fault in faults[len(known) :]:
            caught[fault.rows] |= fault.kind == "reading"
        for group in self.suspects.electrodes if faults != settled else ():
            rest = group.rows[~before[group.rows]]
            if group not in faults and 2 * len(rest) > group.count and caught[rest].mean() > _MOST:
                return self._faults(searches, frame, (*known, group), least_spread)
        return faults

    def _spoilage(self, search: Search, faults: Faults, frames: Array) -> Array:
        if not faults:
            return np.zeros_like(frames)
        if not any(fault.is_gain for fault in faults):
            return search.precision.spoilage(faults, frames)
        return np.array(
            [
                search.precision.spoilage([self.suspects.in_frame(f, frame) for f in faults], frame)
                for frame in frames
            ]
        )

    def _settle(self, sample: Array, known: list[Faults]) -> tuple[list[Search], Sizes, Faults]:
        """Find the noise and the faults of a few like frames, in turns.

        The first rounds are bold, as faults may have inflated the noise. The last ones keep only
        the faults that stand out from the noise that is estimated without them.
        """
        faults, mended = known, sample.copy()
        for frame, own in zip(mended, known, strict=True):
            frame[lost_data(own, len(frame))] = 0
        sizes, evidence = self.sizes(mended, common_faults(faults, 0.5), {})
        searches = self.searches(sizes)
        for least_spread, rounds in (_FIRST_SPREAD, _BOLD_ROUNDS), (1.0, _LAST_ROUNDS):
            for _ in range(rounds):
                before = [set(own) for own in faults]
                faults = [
                    self._faults(searches, frame, own, least_spread)
                    for frame, own in zip(sample, known, strict=True)
                ]
                if [set(own) for own in faults] == before:
                    break
                mended = sample - np.vstack(
                    [
                        self._spoilage(searches[-1], own, frame[None])
                        for frame, own in zip(sample, faults, strict=True)
                    ]
                )
                sizes, evidence = self.sizes(mended, common_faults(faults, 0.5), sizes)
                searches = self.searches(sizes)
            if faults == known:
                break
        weak = self._weak_electrode(mended, common_faults(faults, 0.5), sizes, evidence)
        if weak is not None:
            return self._settle(sample, [(*own, weak) for own in known])
        return searches, sizes, common_faults(faults, 1.0)

    def _weak_electrode(
        self, frames: Array, faults: Faults, sizes: Sizes, evidence: float
    ) -> Fault | None:
        """Test whether the electrode with the lowest data has lost a share of them all.

        A conductor at the wall does nearly that, so the search lets it pass. But only with the
        fault allowed for do the other sources shrink, and the evidence shows that.
        """
        suspect = self.suspects.weakest(frames.mean(axis=0))
        if suspect is None or any(fault.kind.startswith("electrode") for fault in faults):
            return None
        with_fault, raised = self.sizes(frames, (*faults, suspect), sizes)
        to_beat = raised - _WEAK_EVIDENCE * len(frames)
        # The evidence can have several maxima. The fault may only have led to a higher one.
        if evidence >= to_beat or self.sizes(frames, faults, with_fault)[1] >= to_beat:
            return None
        return suspect

    def screen(self, frames: Array, known: Sequence[Faults]) -> Screening:
        """Find the faults of frames (frames, data), and mend the frames in place.

        Args:
            frames: Relative departures from the model's data.
            known: The faults that each frame is known to have.
        """
        found = Screening(list(known), np.zeros(len(frames)))
        kinds, ticker = _kinds(frames), Ticker("Frames screened", len(frames))
        for kind in np.argsort(np.bincount(kinds), kind="stable"):
            if not len(members := np.flatnonzero(kinds == kind)):
                continue
            sample = evenly(members, _SAMPLE)
            searches, found.sizes, shared = self._settle(frames[sample], [known[k] for k in sample])
            for own, group in by_faults(known, members.tolist()).items():
                own = tuple(dict.fromkeys(own + shared))
                for batch in batches(group, frames.shape[1]):
                    self._screen_batch(
                        searches, frames, batch, own, found, len(members) == 1, ticker
                    )
        return found

    def _screen_batch(
        self,
        searches: list[Search],
        frames: Array,
        batch: Indices,
        known: Faults,
        found: Screening,
        is_searched: bool,
        ticker: Ticker,
    ) -> None:
        alarms = np.zeros(len(batch), bool)
        for search in () if is_searched else searches:
            alarms |= search.alarms(frames[batch], known)
        for frame, alarm in zip(batch.tolist(), alarms, strict=True):
            found.faults[frame] = self._faults(searches, frames[frame], known) if alarm else known
            ticker.advance()
        for faults, group in by_faults(found.faults, batch.tolist()).items():
            added = self._spoilage(searches[-1], faults, frames[group])
            frames[group] -= added
            for fault in faults:
                others = lost_data((f for f in faults if f != fault), frames.shape[1])
                harm = Harm.of(fault, others, added, frames[group], self.variation.expected)
                found.note(fault, harm)
            precision, kept = searches[0].precision, ~lost_data(faults, frames.shape[1])
            residuals = precision.apply(frames[group].T) * precision.deviations[:, None] ** 2
            found.unexplained[group] = typical(residuals[kept]) if kept.any() else np.inf


def _kinds(frames: Array) -> Indices:
    """Cut the frames off at LARGEST_ERROR, and label them by how far they are from the model."""
    amounts = np.empty(len(frames))
    for batch in batches(np.arange(len(frames)), frames.shape[1]):
        part = frames[batch]
        if np.abs(part).max() > LARGEST_ERROR:
            frames[batch] = part = part / np.maximum(np.abs(part) / LARGEST_ERROR, 1)
        amounts[batch] = np.sqrt(np.mean(np.abs(part) ** 2, axis=1))
    # The commonest frames lie in the middle of a kind, so that noise does not split them.
    logarithms = np.log(np.maximum(amounts, 1e-4)) / np.log(_LIKE_AMOUNT)
    kinds = np.round(logarithms - np.sort(logarithms)[(len(frames) - 1) // 2]).astype(int)
    return kinds - kinds.min()
