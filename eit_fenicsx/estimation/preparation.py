"""The estimation layer's first half: from measurements to sound changes about a background.

`prepare` screens the data, fits the background and calibrates the instrument. After it,
`sizing.regularise` sizes the noise, and a prior if one is wanted.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.estimation import obvious
from eit_fenicsx.estimation.background import BackgroundFit, fit_background
from eit_fenicsx.estimation.baseline import Baseline, examine, refuse_if_stuck
from eit_fenicsx.estimation.drift import changes_from, phase_drifts
from eit_fenicsx.estimation.field import Places
from eit_fenicsx.estimation.frames import batches
from eit_fenicsx.estimation.given import Given
from eit_fenicsx.estimation.instrument import Instrument
from eit_fenicsx.estimation.recording import Frames, Screened, screen_frames, stuck_frames
from eit_fenicsx.estimation.reference import (
    calibrated_instrument,
    compared_with,
    untrusted_data,
    untrusted_faults,
)
from eit_fenicsx.estimation.screening import CHANGES, Screener
from eit_fenicsx.estimation.sightings import Faults
from eit_fenicsx.estimation.suspects import Fault
from eit_fenicsx.estimation.unknowns import Unknowns
from eit_fenicsx.estimation.variation import Variation
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.inverse.estimate import Journal
from eit_fenicsx.measurement.data import Measurements

_MOST_ROUNDS = 5
_BOLD = 0.1
_PROGRESS = 0.7  # the share of the misfit that a bold fit must get below


@dataclass(frozen=True, eq=False)
class Preparation:
    """Screened data, and the model that they compare with.

    Attributes:
        data: The measurements.
        given: What was known beforehand.
        baseline: The screened reference, or for an absolute image the screened frames.
        fit: The model at the background, and `jacobian` its derivative there.
        instrument: How the measured voltages compare with that model's.
        variation: How the data of `instrument.protocol` vary about the model's.
        screened: The frames that are kept, as relative changes from the model's data.
    """

    data: Measurements
    given: Given
    baseline: Baseline
    fit: BackgroundFit
    jacobian: Array
    instrument: Instrument
    variation: Variation
    screened: Screened

    @property
    def is_difference(self) -> bool:
        return self.data.reference is not None

    @cached_property
    def lasting(self) -> Faults:
        """The faults that all frames are taken to have."""
        return self.screened.found.lasting()

    def own_faults(self, frame: int) -> Faults:
        """Return the other faults of one of the kept frames."""
        return tuple(f for f in self.screened.found.faults[frame] if f not in self.lasting)

    def voltages(self, frames: Indices | int) -> Array:
        """Return kept frames as the model would give them: mended, and in its volts."""
        return self.variation.voltages + self.variation.sizes * self.screened.changes[frames]

    @cached_property
    def reference(self) -> Array | None:
        """The reference as it was measured, but without the faults of single frames."""
        if not self.is_difference:
            return None
        reference = self.baseline.measured / self.baseline.factors
        return np.abs(reference) if self.data.magnitudes else reference

    def as_measured(self, voltages: Array, frames: Indices | slice) -> Array:
        """Return what the instrument would record for the model's voltages of kept frames."""
        if self.reference is not None:
            changes = (voltages - self.variation.voltages) / self.instrument.scales
            measured = self.reference + changes
            if (drifts := self.screened.drifts) is not None and drifts.any():
                measured = measured * np.exp(1j * drifts[self.screened.kept[frames], None])
        else:
            measured = voltages / self.instrument.scales
        return np.abs(measured) if self.data.magnitudes else measured


def prepare(
    first: ForwardModel,
    unknowns: Unknowns,
    recording: Measurements,
    data: Measurements,
    given: Given,
    journal: Journal | None = None,
    announce: Callable[[str, str], None] = lambda stage, text: None,
) -> Preparation:
    """Screen the data, and fit the background and the instrument. Rank 0, inside `on_root`.

    Args:
        first: A model at the given background, or at any, with the fields of `unknowns`.
        unknowns: Its parameters.
        recording: The measurements as they were recorded.
        data: Their usable part.
        given: What is known.
        journal: For the background's fit.
        announce: Is told each stage's name, and a sentence about it.

    Raises:
        UnusableData: If the data fit no body at all.
    """
    is_difference, places = data.reference is not None, Places(unknowns.body)
    frames = Frames.of(recording, data)
    base = Frames.of(recording, data, reference=True) if is_difference else frames
    levels = obvious.clipping_levels(frames.recorded)
    if is_difference:
        levels |= obvious.clipping_levels(base.recorded)

    if unknowns.finest:
        announce(
            "finest", f"Solving on the finest level, {unknowns.finest.body.node_count:,} nodes"
        )
        first = unknowns.renewed(first)

    announce("screening", "Looking for faults in the data")
    protocols = data.protocol, recording.protocol

    def screen(model: ForwardModel) -> Baseline:
        point = model.at(keep=given.fixes_background)
        return examine(point, places, protocols, base, levels, given, is_difference)

    baseline = screen(first)
    announce("background", "Fitting the background and the contacts")
    # What the first model misses counts as noise or as faults. So regions that are far from alike
    # are found first, by fits that allow for less, and that are kept if they explain much of it.
    has_regions = not given.fixes_level and np.ptp(unknowns.body.clusters.regions) > 0
    for _ in range(_MOST_ROUNDS if has_regions else 0):
        bold = fit_background(first, unknowns, baseline, given, is_difference, caution=_BOLD)
        again = screen(bold.model)
        if again.rough.residual > _PROGRESS * baseline.rough.residual:
            break
        first, unknowns, baseline = bold.model, bold.unknowns, again
    fit = fit_background(first, unknowns, baseline, given, is_difference, journal)
    # The finest level's second solve is kept for the first image, where one is made.
    if is_difference or not given.needs_first_image(len(baseline.screened.kept)):
        fit = fit.renewed(baseline)
    if is_difference:
        baseline = compared_with(baseline, frames.voltages)
    point, rough = fit.model.at(keep=True), baseline.screener.variation
    jacobian = point.jacobian()
    instrument = Instrument(baseline.protocol, baseline.factors)
    sizes = rough.sizes
    if is_difference:
        instrument, sizes = calibrated_instrument(baseline, fit, given), sizes / abs(fit.gain)
    variation = Variation(
        baseline.protocol, point.values, jacobian, places, given.grounded_sink, sizes, instrument
    ).rounded(base.resolution)
    if is_difference:
        announce("screening", "Looking for faults in the changes")
        screened = _screen_changes(variation, baseline, fit, instrument, frames, levels)
    else:
        screened = baseline.screened
        for batch in batches(np.arange(len(screened.kept)), len(sizes)):
            screened.changes[batch] += rough.expected - variation.expected
    return Preparation(data, given, baseline, fit, jacobian, instrument, variation, screened)


def _screen_changes(
    variation: Variation,
    baseline: Baseline,
    fit: BackgroundFit,
    instrument: Instrument,
    frames: Frames,
    levels: set[float],
) -> Screened:
    known = untrusted_faults(baseline)
    # An electrode that the reference misreads, beyond a gain, is too erratic for that to cancel.
    lasting = baseline.screened.found.lasting()
    known += tuple(fault for fault in lasting if fault.kind == "reading" and fault not in known)
    # Where the model has a voltage's sign wrong, its sensitivity is not to be trusted either.
    if instrument.turned is not None and instrument.turned.any():
        known += (Fault.of_data("sign", instrument.turned),)

    reference = np.where(untrusted_data(baseline), baseline.mended, baseline.measured)
    reference = reference / baseline.factors
    stuck = stuck_frames(frames, fit.voltages, float(np.median(np.abs(baseline.mended))))
    refuse_if_stuck(stuck, frames)
    screened = screen_frames(
        Screener(variation, baseline.protocol, CHANGES),
        frames,
        stuck,
        lambda voltages: instrument.scales * changes_from(reference, voltages) / variation.sizes,
        levels,
        known,
    )
    return replace(screened, drifts=phase_drifts(frames.voltages, reference))
