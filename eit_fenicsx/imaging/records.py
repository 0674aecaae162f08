"""What a result records besides its images: estimates, discounted values, and warnings."""

from dataclasses import asdict
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Mask
from eit_fenicsx.estimation.geometry_findings import Extent
from eit_fenicsx.estimation.preparation import GeometryFit, Preparation
from eit_fenicsx.estimation.regularisation import Regularisation
from eit_fenicsx.estimation.sightings import Faults, by_faults
from eit_fenicsx.estimation.tails import Tails
from eit_fenicsx.findings import Finding, Verdict
from eit_fenicsx.imaging.images import Outcome
from eit_fenicsx.inverse.estimate import LARGE_MISFIT

POOR_MISFIT = 3.0  # noise deviations


def method_findings(outcomes: dict[str, Outcome]) -> list[Finding]:
    """Report what went wrong in the main method. What the others say stays in their notes."""
    method, outcome = next(iter(outcomes.items()))
    warnings, misfit = list(outcome.warnings), outcome.image.misfit.max()
    if misfit <= LARGE_MISFIT:  # a method may have predicted a larger one
        warnings = [warning for warning in warnings if "misfit" not in warning]
    if misfit > POOR_MISFIT and not any("misfit" in warning for warning in warnings):
        warnings.append(f"the misfit is up to {misfit:.3g} times the noise level; try map")
    verdict: Verdict = "doubtful" if misfit > POOR_MISFIT else "good"
    return [Finding("method", f"Method {method}: {text}.", verdict=verdict) for text in warnings]


def spoiled_data(faults: Faults, size: int) -> Mask:
    spoiled = np.zeros(size, bool)
    for fault in faults:
        spoiled[fault.rows] |= fault.kind != "current"  # that touches all data, and spoils none
    return spoiled


def discounted_values(prepared: Preparation) -> Mask | None:
    faults = prepared.screened.found.faults
    if not any(faults):
        return None
    discounted = np.zeros(prepared.screened.changes.shape, bool)
    for own, frames in by_faults(faults, range(len(faults))).items():
        discounted[frames] = spoiled_data(own, discounted.shape[1])
    return discounted


def describe_estimates(
    chosen: Regularisation, tails: Tails, given_length: object
) -> dict[str, Any]:
    prepared = chosen.prepared
    fit, places = prepared.fit, prepared.variation.places
    unknowns, found = fit.unknowns, prepared.screened.found
    background = unknowns.background
    noise = {
        f"{fault.kind}_error_at_electrode_{fault.number + 1}": float(found.harms[fault].size)
        for fault in prepared.lasting
        if fault.kind in ("reading", "current")
    }
    prior: dict[str, Any] = {}
    for prefix, part in zip(("", "imaginary_"), chosen.parts, strict=False):
        noise |= {prefix + name: size for name, size in part.errors.items()}
        prior |= {prefix + name: size for name, size in asdict(part.prior).items()}
    prior.pop("imaginary_margin_m", None)
    # These are listed with the geometry.
    for name in "shape_deviation_m", "electrode_deviation_m", "end_deviation_m":
        del prior[name]
        prior.pop(f"imaginary_{name}", None)
    moved = {"geometry": prepared.geometry, "movement": prepared.movement}
    if unknowns.smooth:
        prior["position_deviation"] = prepared.given.prior.position_deviation
    if tails.gain is not None:
        prior["evidence_for_heavy_tails"] = tails.gain
    length = given_length or places.correlation_length
    return {
        "background": {
            "conductivity_S_per_m": np.average(
                background.conductivity, weights=places.clusters.volumes
            ).item(),
            "contact_impedance_ohm_m2": np.median(np.abs(background.impedance)).item(),
            "gain": np.asarray(fit.gain).item(),
            "relative_misfit": fit.residual,
        },
        "noise": noise,
        "prior": prior
        | {"correlation_length_m": length, "tails": "heavy" if tails.is_heavy else "gaussian"},
    } | {name: _describe_fit(own) for name, own in moved.items() if own}


def _describe_fit(fit: GeometryFit) -> dict[str, float]:
    extent = Extent.of(fit)
    return {
        "shape_deviation_m": fit.shape_deviation,
        "electrode_deviation_m": fit.electrode_deviation,
        "end_deviation_m": fit.end_deviation,
        "evidence": fit.gain,
        "largest_move_of_outline_m": extent.outline,
        "largest_move_of_electrodes_m": float(extent.electrodes.max()),
    }
