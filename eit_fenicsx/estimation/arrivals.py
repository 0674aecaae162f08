"""Screening frames that arrive one at a time, by what a recording before them has shown."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from eit_fenicsx.arrays import Array, Mask
from eit_fenicsx.estimation import obvious
from eit_fenicsx.estimation.dense_precision import QuickMender
from eit_fenicsx.estimation.drift import changes_from
from eit_fenicsx.estimation.quick_gains import Gains
from eit_fenicsx.estimation.quick_search import QuickSearch
from eit_fenicsx.estimation.recording import Frames
from eit_fenicsx.estimation.reference import trusted_reference
from eit_fenicsx.estimation.regularisation import Regularisation
from eit_fenicsx.estimation.screening import CHANGES, LARGEST_ERROR, VOLTAGES, Screener
from eit_fenicsx.estimation.sightings import Faults
from eit_fenicsx.estimation.signs import turn_signs
from eit_fenicsx.estimation.suspects import MOST_SPOILED, Fault, groups_of
from eit_fenicsx.estimation.tails import Tails
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.potentials import potential_groups

_OVERLOAD = 50.0  # times the largest voltage of a usual frame
_LARGEST_GAIN = 8.0  # of a whole frame, up or down; another unit is at least 10 times off
_FEW_SPOILED = 16  # as many as two searches find one by one
_MANY_SPOILED = 128  # leaving out more a second time, for the finer search, takes too long
_KEPT_VALUES = 2**25  # about as many numbers are kept of the priors' models, for mending


@dataclass(frozen=True, eq=False)
class Arrival:
    """A screened frame.

    Attributes:
        changes: Its relative departures from the model's data, mended, (data,).
        faults: Its faults besides the lasting ones.
        key: That of its prior among the `Tails`.
        is_doubtful: Whether it may still hold a wrong gain.
    """

    changes: Array
    faults: Faults
    key: int
    is_doubtful: bool


class Arrivals:
    """Takes frames as the instrument records them to mended changes from the model's data.

    Args:
        chosen, tails: The estimates, from `recording`.
        recording: The measurements as they were recorded.
    """

    def __init__(self, chosen: Regularisation, tails: Tails, recording: Measurements) -> None:
        self._prepared = prepared = chosen.prepared
        baseline, variation = prepared.baseline, prepared.variation
        frames = Frames.of(recording, prepared.data)
        self._columns = frames.columns
        usual = obvious.middle_frame(frames.recorded, frames.rows)[frames.columns]
        self._overload = _OVERLOAD * np.abs(usual).max()
        self._groups = [] if recording.magnitudes else potential_groups(prepared.data.protocol)
        self._levels = obvious.clipping_levels(recording.voltages)
        self._usual_size = obvious.usual_size(prepared.data.voltages)
        if recording.reference is not None:
            self._levels |= obvious.clipping_levels(recording.reference[None])
        self._reference = trusted_reference(baseline)
        self._centre = -self._departures(np.zeros((1, len(self._reference))))[0]

        strictness = CHANGES if prepared.is_difference else VOLTAGES
        screener = Screener(variation, baseline.protocol, strictness)
        sizes = screener.sizes(chosen.changes, prepared.lasting, prepared.screened.found.sizes)[0]
        views = [search.precision.without(prepared.lasting) for search in screener.searches(sizes)]
        self._of_signs, self._tails = views[0], tails
        groups = groups_of(baseline.protocol)
        self._searches = [
            QuickSearch(view, tolerance, groups, variation.expected if view is views[-1] else None)
            for view, tolerance in zip(
                views, (strictness.paired, strictness.unpaired), strict=False
            )
        ]
        room = max(_KEPT_VALUES // len(self._reference) ** 2, 2)
        self._mender = lru_cache(room)(lambda key: QuickMender(tails.precision(key)))
        for key in [*tails.catalogue[0][: room - 1].tolist(), -1]:  # so that no frame waits for it
            self._mender(key)
        self._gains = Gains(self._mender(-1).matrix, groups, variation.expected)

    def _departures(self, frames: Array) -> Array:
        prepared = self._prepared
        scales, variation = prepared.instrument.scales, prepared.variation
        if prepared.is_difference:
            return scales * changes_from(self._reference, frames) / variation.sizes
        return (scales * frames - variation.voltages) / variation.sizes

    def _gain(self, frame: Array, sound: Mask) -> float:
        """Return the usual ratio of a frame (1, data) to the reference, with its sign.

        The misfit cannot show a wrong sign or unit: an even change of the body explains any gain.
        """
        reference, sizes = self._reference, np.abs(self._reference)
        if self._prepared.is_difference:  # which forgives a drift of the phase
            frame = reference + changes_from(reference, frame)
        telling = sound & (sizes >= np.median(sizes[sound])) & (sizes > 0)
        ratios = frame[0, telling] / reference[telling]
        return float(np.median(np.abs(ratios) if self._prepared.data.magnitudes else ratios.real))

    def _search(self, changes: Array, known: Mask) -> Mask:
        """Mark the faulty values of a relative frame (data,), with the `known` ones."""
        spoiled = known
        for search in self._searches:
            spoiled = search.spoiled(changes, spoiled)
            if np.count_nonzero(spoiled) > _MANY_SPOILED:
                return spoiled
        # A gain's worst values pass for spikes, and once they are mended they hide the rest of it.
        if 0 < np.count_nonzero(spoiled & ~known) <= _FEW_SPOILED:
            mend = self._mender(-1).mended
            whole = mend(changes, known) if known.any() else changes
            spoiled[self._gains.rival_of(mend(changes, spoiled), whole, ~known)] = True
        return spoiled

    def screen(self, recorded: Array) -> Arrival | None:
        """Return a frame (recorded data,) mended, or None if it holds too little for an image."""
        prepared, expected = self._prepared, self._prepared.variation.expected
        values = recorded[self._columns]
        spoiled = ~(np.abs(values) < self._overload)
        if levels := self._levels | obvious.clipping_levels(np.where(spoiled, 0, values)[None]):
            spoiled |= obvious.clipped_values(values, levels)
        spoiled |= (values == 0) & (np.abs(expected) > obvious.LARGE)
        values = np.where(spoiled, 0, values)
        for group in self._groups:  # potentials take the reference's level from their sound ones
            if len(sound := group[~spoiled[group]]):
                values[group] -= (values[sound] - self._reference[sound]).mean()
        if _is_ruined(spoiled) or obvious.flat_frames(
            values[None, ~spoiled], self._reference[~spoiled], self._usual_size
        ):
            return None
        frame = np.where(spoiled, self._reference, values)[None]
        if not 1 / _LARGEST_GAIN < self._gain(frame, ~spoiled) < _LARGEST_GAIN:
            return None

        changes = self._departures(frame)
        changes /= np.maximum(np.abs(changes) / LARGEST_ERROR, 1)
        if prepared.data.magnitudes:
            turn_signs(self._of_signs, changes, self._centre)
        nominal = prepared.baseline.protocol
        spoiled |= obvious.silent_values(expected + changes, expected, nominal)[0]
        spoiled = self._search(changes[0], spoiled)
        for is_last in False, True:
            if _is_ruined(spoiled):
                return None
            if spoiled.any():
                changes[0] = self._mender(-1).mended(changes[0], spoiled)
            # The search leaves room for an object at the wall. The image's own prior leaves less.
            is_doubtful = self._gains.stands_out(changes[0], ~spoiled)
            if is_last or not is_doubtful:
                break
            spoiled = self._searches[-1].spoiled(changes[0], spoiled, seeks_gains=True)
        faults = (Fault.of_data("spike", spoiled),) if spoiled.any() else ()
        key = int(self._tails.keys_for(changes)[0])
        if faults and key >= 0:
            changes[0] = self._mender(key).mended(changes[0], spoiled)
        return Arrival(changes[0], faults, key, is_doubtful)


def _is_ruined(lost: Mask) -> bool:
    return bool(lost.mean() > MOST_SPOILED)
