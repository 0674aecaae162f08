"""The estimation layer's first half: from measurements to sound changes about a background.

`prepare` screens the data, fits the background and the geometry, and calibrates the instrument.
After it, `sizing.regularise` sizes the noise, and a prior if one is wanted.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.estimation import obvious
from eit_fenicsx.estimation.accuracy import MeshError
from eit_fenicsx.estimation.background import BackgroundFit, fit_background
from eit_fenicsx.estimation.baseline import Baseline, examine, refuse_if_stuck
from eit_fenicsx.estimation.drift import changes_from, phase_drifts
from eit_fenicsx.estimation.field import Places
from eit_fenicsx.estimation.frames import batches
from eit_fenicsx.estimation.geometry import displacement_of, fit_geometry
from eit_fenicsx.estimation.geometry_search import allowing
from eit_fenicsx.estimation.given import Given
from eit_fenicsx.estimation.instrument import Instrument
from eit_fenicsx.estimation.preparation import Preparation
from eit_fenicsx.estimation.recording import Frames, Screened, screen_frames, stuck_frames
from eit_fenicsx.estimation.reference import (
    calibrated_instrument,
    compared_with,
    trusted_reference,
    untrusted_faults,
)
from eit_fenicsx.estimation.screening import CHANGES, Screener
from eit_fenicsx.estimation.suspects import Fault
from eit_fenicsx.estimation.unknowns import Unknowns
from eit_fenicsx.estimation.variation import Variation
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.inverse.estimate import Journal
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.parametrization.displacement import Displacement

_MOST_ROUNDS = 5
_BOLD = 0.1
_PROGRESS = 0.7  # the share of the misfit that a bold fit must get below

_GEOMETRY_ROUNDS = 3
"""A wrong geometry hides faults and feigns others, so the two are found in turns."""

_LEAST_ROOM = 0.3
"""With less room for its cells to shrink, a body is held: the methods' steps would be cut short."""

type Announce = Callable[[str, str], None]


def prepare(
    first: ForwardModel,
    unknowns: Unknowns,
    recording: Measurements,
    data: Measurements,
    given: Given,
    journal: Journal | None = None,
    announce: Announce = lambda stage, text: None,
    mesh: MeshError | None = None,
) -> Preparation:
    """Screen the data, and fit the background, the geometry and the instrument.

    Rank 0, inside `on_root`.

    Args:
        first: A model at the given background, or at any, with the fields of `unknowns`.
        unknowns: Its parameters.
        recording: The measurements as they were recorded.
        data: Their usable part.
        given: What is known.
        journal: For the background's first fit.
        announce: Is told each stage's name, and a sentence about it.
        mesh: The error of the finest level, which could pass for a wrong geometry.

    Raises:
        UnusableData: If the data fit no body at all.
    """
    if unknowns.finest:
        nodes = unknowns.finest.body.node_count
        announce("finest", f"Solving on the finest level, {nodes:,} nodes")
        first = unknowns.renewed(first)
    steps = _Steps(recording, data, given, announce)
    baseline, fit = steps.background(first, unknowns, journal)
    is_misread = any(finding.kind == "order" for finding in baseline.findings)
    if is_misread or (displacement := displacement_of(unknowns.body, given)) is None:
        return steps.changes(baseline, fit)

    geometry, start = None, None
    for _ in range(_GEOMETRY_ROUNDS):
        announce("geometry", "Testing the body's shape and the electrodes' places")
        # A ratio to the reference cancels a small error.
        frame, has_ratio = steps.mean_frame(baseline, fit), data.reference is not None
        geometry = fit_geometry(frame, displacement, start, mesh, only_notable=has_ratio)
        if geometry is None and start is None:
            break
        start, faults = geometry.parameters if geometry else None, baseline.screened.found.lasting()
        held = unknowns.moving(displacement.about(start, held=True))
        baseline, fit = steps.background(held.model(first), held, None)
        if set(faults) == set(baseline.screened.found.lasting()):
            break
    prepared = replace(steps.changes(baseline, fit), geometry=geometry)
    if mesh and not prepared.is_difference:  # a ratio to the reference cancels it
        prepared = replace(prepared, mesh_error=mesh.values)
    return _with_movement(prepared, displacement.about(start), announce)


def _with_movement(
    prepared: Preparation, displacement: Displacement, announce: Announce
) -> Preparation:
    """Let the methods move the body on from the baseline's, if the frames call for that."""
    geometry = prepared.geometry
    if geometry and (geometry.is_at_limit or displacement.room().min() < _LEAST_ROOM):
        return prepared  # what is left of the error is for the noise
    if geometry and not prepared.is_difference:
        return allowing(prepared, displacement, geometry)
    if prepared.is_difference or len(prepared.screened.kept) > 1:
        announce("geometry", "Testing whether the body has moved")
        if movement := fit_geometry(prepared, displacement):
            return replace(allowing(prepared, displacement, movement), movement=movement)
    return prepared


class _Steps:
    """The steps of `prepare`, with what they share."""

    def __init__(
        self, recording: Measurements, data: Measurements, given: Given, announce: Announce
    ) -> None:
        self._data, self._given, self._announce = data, given, announce
        self._is_difference = data.reference is not None
        self._protocols = data.protocol, recording.protocol
        self._frames = self._base = Frames.of(recording, data)
        self._levels = obvious.clipping_levels(self._frames.recorded)
        if self._is_difference:
            self._base = Frames.of(recording, data, reference=True)
            self._levels |= obvious.clipping_levels(self._base.recorded)

    def background(
        self, first: ForwardModel, unknowns: Unknowns, journal: Journal | None
    ) -> tuple[Baseline, BackgroundFit]:
        """Screen the baseline, and fit the background to it."""
        given, is_difference, moved = self._given, self._is_difference, unknowns.displacement
        places = Places(unknowns.body, moved.moved() if moved else None)

        def screen(model: ForwardModel) -> Baseline:
            point = model.at(keep=given.fixes_background)
            return examine(
                point, places, self._protocols, self._base, self._levels, given, is_difference
            )

        self._announce("screening", "Looking for faults in the data")
        baseline = screen(first)
        self._announce("background", "Fitting the background and the contacts")
        # What the first model misses counts as noise or as faults. So regions that are far from
        # alike are found first, by fits that allow for less, and are kept if they explain much.
        has_regions = not given.fixes_level and np.ptp(unknowns.body.clusters.regions) > 0
        for _ in range(_MOST_ROUNDS if has_regions else 0):
            bold = fit_background(first, unknowns, baseline, given, is_difference, caution=_BOLD)
            again = screen(bold.model)
            if again.rough.residual > _PROGRESS * baseline.rough.residual:
                break
            first, unknowns, baseline = bold.model, bold.unknowns, again
        return baseline, fit_background(first, unknowns, baseline, given, is_difference, journal)

    def mean_frame(self, baseline: Baseline, fit: BackgroundFit) -> Preparation:
        """Return the baseline's mean as the one frame of an absolute image."""
        sizes = baseline.screener.variation.sizes / abs(fit.gain)
        instrument = Instrument(baseline.protocol, baseline.factors / fit.gain)
        variation, found = (
            self._variation(baseline, fit, sizes, instrument),
            baseline.screened.found,
        )
        frame = replace(
            baseline.screened,
            kept=baseline.screened.kept[:1],
            changes=(baseline.mended / fit.gain - fit.voltages)[None] / sizes,
            found=replace(found, faults=[found.lasting()]),
        )
        data = replace(self._data, reference=None, reference_frames=None)
        return Preparation(
            data, self._given, baseline, fit, fit.jacobian, instrument, variation, frame
        )

    def _variation(
        self, baseline: Baseline, fit: BackgroundFit, sizes: Array, instrument: Instrument
    ) -> Variation:
        values, places = fit.model.at(keep=True).values, baseline.screener.variation.places
        grounded = self._given.grounded_sink
        return Variation(
            baseline.protocol, values, fit.jacobian, places, grounded, sizes, instrument
        ).rounded(self._base.resolution)

    def changes(self, baseline: Baseline, fit: BackgroundFit) -> Preparation:
        """Calibrate the instrument, and turn the frames into changes from the background's data."""
        given, frames, rough = self._given, self._frames, baseline.screener.variation
        # The finest level's second solve is kept for the first image, where one is made.
        if self._is_difference or not given.needs_first_image(len(baseline.screened.kept)):
            fit = fit.renewed(baseline)
        if self._is_difference:
            baseline = compared_with(baseline, frames.voltages)
            instrument = calibrated_instrument(baseline, fit, given)
            variation = self._variation(baseline, fit, rough.sizes / abs(fit.gain), instrument)
            self._announce("screening", "Looking for faults in the changes")
            screened = _screen_changes(variation, baseline, fit, instrument, frames, self._levels)
        else:
            instrument, screened = (
                Instrument(baseline.protocol, baseline.factors),
                baseline.screened,
            )
            variation = self._variation(baseline, fit, rough.sizes, instrument)
            for batch in batches(np.arange(len(screened.kept)), len(rough.sizes)):
                screened.changes[batch] += rough.expected - variation.expected
        return Preparation(
            self._data, given, baseline, fit, fit.jacobian, instrument, variation, screened
        )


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

    reference = trusted_reference(baseline)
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
