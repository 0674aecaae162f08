"""The estimation layer's first half: from measurements to sound changes about a background.

`prepare` screens the data, fits the background and calibrates the instrument. After it,
`regularisation.Regulariser` sizes the noise, and a prior if one is wanted.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.estimation import obvious
from eit_fenicsx.estimation.background import BackgroundFit, fit_background
from eit_fenicsx.estimation.baseline import Baseline, examine, refuse_if_stuck
from eit_fenicsx.estimation.evidence import Evidence, Source, noise_variances
from eit_fenicsx.estimation.field import Places
from eit_fenicsx.estimation.frames import batches
from eit_fenicsx.estimation.given import Given
from eit_fenicsx.estimation.instrument import Instrument, reference_ratios
from eit_fenicsx.estimation.recording import Frames, Screened, screen_frames, stuck_frames
from eit_fenicsx.estimation.rough import RoughModel
from eit_fenicsx.estimation.screening import CHANGES, Faults, Screener
from eit_fenicsx.estimation.suspects import Fault, free_effects
from eit_fenicsx.estimation.unknowns import Unknowns
from eit_fenicsx.estimation.variation import ANY, LEAST_NOISE, Variation
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.inverse.estimate import Journal
from eit_fenicsx.measurement.data import Measurements

_GROSS = 0.5
"""A relative error in the reference beyond which no ratio to it can be trusted."""

_NOTICEABLE = 3e-4
_CONVINCING = 20.0
"""The logarithm of the evidence that gains and leaks of electrodes must add, to be corrected."""

_LEAK_SCATTER = 0.001
"""The most that leaks are taken to scatter by. A leak at the electrode that drives a pattern looks
like a lower gain of the pattern, but scales a change otherwise. The gain is the likelier cause."""

_OF_ELECTRODES = "electrode_gain", "leak", "common_mode"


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

    def as_measured(self, voltages: Array) -> Array:
        """Return what the instrument would record for the model's voltages (..., data)."""
        if self.reference is not None:
            changes = (voltages - self.variation.voltages) / self.instrument.scales
            measured = self.reference + changes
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

    announce("screening", "Looking for faults in the data")
    protocols = data.protocol, recording.protocol
    baseline = examine(first.at(), places, protocols, base, levels, given, is_difference)

    announce("background", "Fitting the background and the contacts")
    fit = fit_background(first, unknowns, baseline, given, is_difference, journal)
    point, rough = fit.model.at(keep=True), baseline.screener.variation
    jacobian = point.jacobian()
    instrument = Instrument(baseline.protocol, baseline.factors)
    sizes = rough.sizes
    if is_difference:
        instrument, sizes = _instrument(baseline, fit, given), sizes / abs(fit.gain)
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


def _instrument(baseline: Baseline, fit: BackgroundFit, given: Given) -> Instrument:
    """Calibrate the instrument on the reference."""
    circuit, errors = baseline.screener.variation.circuit, _instrument_errors(baseline, given)
    protocol, expected = baseline.protocol, fit.gain * fit.voltages
    if errors:
        protocol = circuit.real_protocol(errors["electrode_gain"], errors["leak"])
        expected = expected + circuit.volts({name: errors[name] for name in _OF_ELECTRODES})
    has_gain = np.zeros(len(protocol), bool)
    for fault in baseline.screened.found.lasting():
        has_gain[fault.rows] |= fault.is_gain
    reference = np.where(_untrusted(baseline), baseline.mended, baseline.measured)
    scales = reference_ratios(expected, reference, has_gain) / fit.gain
    if errors and given.true_shape:
        # The contacts are left free, or the large voltages on driven electrodes would set the gain.
        ideal = np.where(baseline.lost, np.nan, baseline.mended - circuit.volts(errors))
        model = RoughModel(baseline.protocol, fit.model.at(keep=True).values, magnitudes=False)
        gain = model.fit(ideal, negative_resistance=True).scale
        scales = np.where(has_gain, scales, 1 / (gain * circuit.gains(errors)))
        return Instrument(protocol, baseline.factors * scales)
    turned = (expected * baseline.mended.conj()).real < 0
    turned &= np.abs(expected - baseline.mended) > _GROSS * baseline.screener.variation.sizes
    return Instrument(protocol, baseline.factors * scales, turned & ~_untrusted(baseline))


def _instrument_errors(baseline: Baseline, given: Given) -> dict[str, Array]:
    """Estimate the errors of each kind that `Circuit.effects` lists, or none if none matter."""
    screener = baseline.screener
    start, lasting = baseline.screened.found.sizes, baseline.screened.found.lasting()
    is_ideal = max(start[name] for name in _OF_ELECTRODES) < _NOTICEABLE
    if np.iscomplexobj(baseline.mended) or (is_ideal and not given.true_shape):
        return {}
    size = len(baseline.protocol)
    misread = free_effects([fault for fault in lasting if fault.kind == "reading"], size)
    others = screener.variation.allowing(
        free_effects([f for f in lasting if f.kind != "reading"], size)
    )
    variation = others.allowing(misread)
    # Most of a misreading may be a gain, so its size is estimated beside the gains'.
    sources = others.errors | screener.body
    sources["misreading"] = Source(variation.basis.T @ misread, 0.01, LEAST_NOISE, ANY)
    if given.true_shape:
        each = sources["leak"]
        sources["leak"] = replace(each, highest=_LEAK_SCATTER)
        sources["common_leak"] = replace(each, shape=each.shape.sum(axis=1, keepdims=True))
    volts = np.where(misread.any(axis=1) & ~baseline.lost, baseline.measured, baseline.mended)
    frame = (volts - variation.voltages) / variation.sizes
    evidence = Evidence(
        variation.basis, noise_variances(sources, start), frame[None], baseline.lost
    )
    sizes, highest = evidence.maximise(sources, start)
    if not given.true_shape:
        ideal = sources | {name: sources[name].at(0) for name in _OF_ELECTRODES}
        if highest - evidence.maximise(ideal, sizes)[1] < _CONVINCING:
            return {}
    causes = evidence.causes(sources, sizes)
    errors = {name: causes[name][:, 0] for name in variation.circuit.effects()}
    if given.true_shape:
        errors["leak"] += causes["common_leak"].item()
    return errors


def _untrusted_faults(baseline: Baseline) -> Faults:
    """Return the reference's faults that spoil a change even if the frames have them too."""
    found = baseline.screened.found
    return tuple(
        fault
        for fault in found.lasting()
        if fault.effects is None
        and (fault.kind in ("clipped", "zero", "driven") or found.harms[fault].largest > _GROSS)
    )


def _untrusted(baseline: Baseline) -> Mask:
    untrusted = np.zeros(len(baseline.protocol), bool)
    for fault in _untrusted_faults(baseline):
        untrusted[fault.rows] = True
    return untrusted


def _screen_changes(
    variation: Variation,
    baseline: Baseline,
    fit: BackgroundFit,
    instrument: Instrument,
    frames: Frames,
    levels: set[float],
) -> Screened:
    known = _untrusted_faults(baseline)
    # An electrode that the reference misreads, beyond a gain, is too erratic for that to cancel.
    known += tuple(fault for fault in baseline.screened.found.lasting() if fault.kind == "reading")
    # Where the model has a voltage's sign wrong, its sensitivity is not to be trusted either.
    if instrument.turned is not None and instrument.turned.any():
        known += (Fault.of_data("sign", instrument.turned),)

    reference = np.where(_untrusted(baseline), baseline.mended, baseline.measured)
    reference = reference / baseline.factors
    stuck = stuck_frames(frames, fit.voltages, float(np.median(np.abs(baseline.mended))))
    refuse_if_stuck(stuck, frames)
    return screen_frames(
        Screener(variation, baseline.protocol, CHANGES),
        frames,
        stuck,
        lambda voltages: instrument.scales * (voltages - reference) / variation.sizes,
        levels,
        known,
    )
