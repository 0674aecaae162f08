"""Screening frames that arrive one at a time, by what a recording before them has shown."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from eit_fenicsx.arrays import Array, Mask
from eit_fenicsx.estimation import obvious
from eit_fenicsx.estimation.drift import changes_from
from eit_fenicsx.estimation.recording import Frames
from eit_fenicsx.estimation.reference import untrusted_data
from eit_fenicsx.estimation.regularisation import Regularisation
from eit_fenicsx.estimation.screening import CHANGES, LARGEST_ERROR, VOLTAGES, Screener
from eit_fenicsx.estimation.search import Search
from eit_fenicsx.estimation.sightings import Faults
from eit_fenicsx.estimation.signs import turn_signs
from eit_fenicsx.estimation.suspects import MOST_SPOILED, Fault, lost_data
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.potentials import potential_groups

_OVERLOAD = 50.0  # times the largest voltage that the model expects
_REMEMBERED = 8  # sets of faults whose searches are kept, as a loose lead spoils many frames


@dataclass(frozen=True, eq=False)
class Arrival:
    """A frame as the model would give it, mended, (data,); and its faults but the lasting ones."""

    changes: Array
    faults: Faults


class Arrivals:
    """Takes frames as the instrument records them to mended changes from the model's data.

    Args:
        chosen: The estimates, from `recording`.
        recording: The measurements as they were recorded.
    """

    def __init__(self, chosen: Regularisation, recording: Measurements) -> None:
        self._prepared = prepared = chosen.prepared
        baseline, variation = prepared.baseline, prepared.variation
        self._columns = Frames.of(recording, prepared.data).columns
        self._groups = [] if recording.magnitudes else potential_groups(prepared.data.protocol)
        self._levels = obvious.clipping_levels(recording.voltages)
        self._usual_size = obvious.usual_size(prepared.data.voltages)
        if recording.reference is not None:
            self._levels |= obvious.clipping_levels(recording.reference[None])
        reference = np.where(untrusted_data(baseline), baseline.mended, baseline.measured)
        self._reference = reference / baseline.factors
        self._centre = -self._departures(np.zeros((1, len(reference))))[0]

        strictness = CHANGES if prepared.is_difference else VOLTAGES
        self._screener = screener = Screener(variation, baseline.protocol, strictness)
        sizes = screener.sizes(chosen.changes, prepared.lasting, prepared.screened.found.sizes)[0]
        self._sound = screener.searches(sizes)
        self._searches = lru_cache(_REMEMBERED)(self._searches_without)
        self._precision = chosen.frame_model().precision
        self._searches(())

    def _departures(self, frames: Array) -> Array:
        prepared = self._prepared
        scales, variation = prepared.instrument.scales, prepared.variation
        if prepared.is_difference:
            return scales * changes_from(self._reference, frames) / variation.sizes
        return (scales * frames - variation.voltages) / variation.sizes

    def _searches_without(self, faults: Faults) -> list[Search]:
        suspects, strictness = self._screener.suspects, self._screener.strictness
        return [
            Search(search.precision.without(self._prepared.lasting + faults), suspects, tolerance)
            for search, tolerance in zip(
                self._sound, (strictness.paired, strictness.unpaired), strict=False
            )
        ]

    def screen(self, recorded: Array) -> Arrival | None:
        """Return a frame (recorded data,) mended, or None if it holds too little for an image."""
        prepared, expected = self._prepared, self._prepared.variation.expected
        values = recorded[self._columns]
        spoiled = ~(np.abs(values) < _OVERLOAD * np.abs(self._reference).max())
        if self._levels:
            spoiled |= obvious.clipped_values(values, self._levels)
        spoiled |= (values == 0) & (np.abs(expected) > obvious.LARGE)
        values = np.where(spoiled, 0, values)
        for group in self._groups:  # potentials take the reference's level from their sound ones
            if len(sound := group[~spoiled[group]]):
                values[group] -= (values[sound] - self._reference[sound]).mean()
        if _is_ruined(spoiled) or obvious.flat_frames(
            values[None, ~spoiled], self._reference[~spoiled], self._usual_size
        ):
            return None

        changes = self._departures(np.where(spoiled, self._reference, values)[None])
        changes /= np.maximum(np.abs(changes) / LARGEST_ERROR, 1)
        if prepared.data.magnitudes:
            turn_signs(self._sound[0].precision, changes, self._centre)
        spoiled |= obvious.silent_values(expected + changes, expected, self._screener.nominal)[0]
        known = (Fault.of_data("zero", spoiled),) if spoiled.any() else ()
        faults = self._faults(changes[0], known)
        if _is_ruined(lost_data(faults, len(expected))):
            return None
        if faults:
            changes -= self._precision.spoilage(prepared.lasting + faults, changes)
        return Arrival(changes[0], faults)

    def _faults(self, change: Array, known: Faults) -> Faults:
        faults, searches = known, self._searches(known)
        for search in searches:
            if search.alarms(change[None], faults[len(known) :])[0]:
                faults += tuple(search.faults(change, faults[len(known) :]))
        return faults


def _is_ruined(lost: Mask) -> bool:
    return bool(lost.mean() > MOST_SPOILED)
