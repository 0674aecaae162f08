"""What the reference says of the instrument, and which of its data cannot be trusted."""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Array, Mask
from eit_fenicsx.estimation.background import BackgroundFit
from eit_fenicsx.estimation.baseline import Baseline
from eit_fenicsx.estimation.evidence import Evidence, Source, noise_variances
from eit_fenicsx.estimation.frames import evenly
from eit_fenicsx.estimation.given import Given
from eit_fenicsx.estimation.instrument import Instrument, reference_ratios
from eit_fenicsx.estimation.rough import RoughModel
from eit_fenicsx.estimation.sightings import Faults
from eit_fenicsx.estimation.suspects import Fault, free_effects
from eit_fenicsx.estimation.variation import ANY, LEAST_NOISE

PLAIN_ERROR = 0.1
"""A relative error in the reference from which the frames' values show whether they share it."""

_BEYOND_NOISE = 5  # standard deviations
_GROSS = 0.5
"""A relative error in the reference beyond which no ratio to it can be trusted."""

_NOTICEABLE = 3e-4
_CONVINCING = 20.0
"""The logarithm of the evidence that gains and leaks of electrodes must add, to be corrected."""

_LEAK_SCATTER = 0.001
"""The most that leaks are taken to scatter by. A leak at the electrode that drives a pattern looks
like a lower gain of the pattern, but scales a change otherwise. The gain is the likelier cause."""

_OF_ELECTRODES = "electrode_gain", "leak", "common_mode"


def calibrated_instrument(baseline: Baseline, fit: BackgroundFit, given: Given) -> Instrument:
    """Calibrate the instrument on the reference."""
    circuit, errors = baseline.screener.variation.circuit, _instrument_errors(baseline, given)
    protocol, expected = baseline.protocol, fit.gain * fit.voltages
    if errors:
        protocol = circuit.real_protocol(errors["electrode_gain"], errors["leak"])
        expected = expected + circuit.volts({name: errors[name] for name in _OF_ELECTRODES})
    has_gain = np.zeros(len(protocol), bool)
    for fault in baseline.screened.found.lasting():
        has_gain[fault.rows] |= fault.is_gain
    reference = np.where(untrusted_data(baseline), baseline.mended, baseline.measured)
    scales = reference_ratios(expected, reference, has_gain) / fit.gain
    if errors and given.true_shape:
        # The contacts are left free, or the large voltages on driven electrodes would set the gain.
        ideal = np.where(baseline.lost, np.nan, baseline.mended - circuit.volts(errors))
        model = RoughModel(baseline.protocol, fit.model.at(keep=True).values, magnitudes=False)
        gain = model.fit(ideal, negative_resistance=True).scale
        scales = np.where(has_gain, scales, 1 / (gain * circuit.gains(errors)))
        return Instrument(protocol, baseline.factors * scales)
    turned = (expected * baseline.mended.conj()).real < 0
    noise = baseline.screened.found.sizes["noise_of_largest"] * np.abs(expected).max()
    least = np.maximum(_GROSS * baseline.screener.variation.sizes, _BEYOND_NOISE * noise)
    turned &= np.abs(expected - baseline.mended) > least
    return Instrument(protocol, baseline.factors * scales, turned & ~untrusted_data(baseline))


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


def compared_with(baseline: Baseline, voltages: Array) -> Baseline:
    """Return the reference with those of its plain faults marked that most of these frames lack.

    They do not cancel, and the changes that they cause can be large enough to pass for a body.
    """
    found, sample = baseline.screened.found, voltages[evenly(np.arange(len(voltages)), 1000)]

    def is_unshared(fault: Fault) -> bool:
        to_wrong, to_right = baseline.distances(fault, sample)
        return bool(np.mean(2 * to_right < to_wrong) > 0.5)

    plain = (fault for fault in found.lasting() if found.harms[fault].largest > PLAIN_ERROR)
    return replace(baseline, unshared=tuple(filter(is_unshared, plain)))


def untrusted_faults(baseline: Baseline) -> Faults:
    """Return the reference's faults that spoil a change: the unshared ones, and the gross ones."""
    found = baseline.screened.found

    def is_gross(fault: Fault) -> bool:
        is_wild = fault.kind in ("clipped", "zero", "driven") or found.harms[fault].largest > _GROSS
        return fault.effects is None and is_wild

    return tuple(f for f in found.lasting() if f in baseline.unshared or is_gross(f))


def untrusted_data(baseline: Baseline) -> Mask:
    untrusted = np.zeros(len(baseline.protocol), bool)
    for fault in untrusted_faults(baseline):
        untrusted[fault.rows] = True
    return untrusted


def trusted_reference(baseline: Baseline) -> Array:
    """Return the reference as the instrument records it, with its untrusted data mended."""
    return np.where(untrusted_data(baseline), baseline.mended, baseline.measured) / baseline.factors
