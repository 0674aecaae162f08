"""Signs that the data and the problem file do not belong together."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.imaging.faults import extended, find_faults, reciprocal_basis
from eit_fenicsx.imaging.fitting import BackgroundFit, base_frame, rough_fit
from eit_fenicsx.imaging.unknowns import electrode_widths
from eit_fenicsx.measurement.patterns import reads_driven
from eit_fenicsx.measurement.potentials import potential_groups
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.problem.problem import Problem

_MUCH_BETTER = 0.5
_POOR_FIT = 0.3
_NOTABLE = 0.005  # reciprocity error
_PLAUSIBLE = 1e-4, 50.0  # S/m: from pure water to well above sea water


def reciprocity_error(protocol: Protocol, frame: Array) -> float | None:
    """Return the share of a frame that no reciprocal, linear body can produce.

    It is None if no datum follows from the others.
    """
    basis = reciprocal_basis(protocol)
    # Potentials that sum to zero repeat themselves without testing anything.
    if basis.shape[1] >= len(frame) - len(potential_groups(protocol)):
        return None
    return _unexplained(basis, frame)


def _unexplained(basis: Array, frame: Array) -> float:
    return float(np.linalg.norm(frame - basis @ (basis.T @ frame)) / np.linalg.norm(frame))


def _other_orders(protocol: Protocol) -> Iterator[tuple[str, Indices]]:
    """Yield other orders in which the file may list the protocol's data."""
    channels, place = protocol.measurements.shape[1], np.arange(len(protocol))
    pattern, channel = protocol.pattern, protocol.channel
    turned = channel - protocol.currents.argmax(axis=0)[pattern]
    keys = {
        "each pattern's channels start at its source electrode: set `rotate = true`": turned
        % channels,
        "each pattern's channels start at electrode 1: set `rotate = false`": channel,
        "each pattern's channels run backwards": -place,
    }
    for shift in range(1, channels):
        keys[f"each pattern's channels start at channel {shift + 1}"] = (channel - shift) % channels
        keys[f"each pattern's channels start {shift} after its source electrode"] = (
            turned - shift
        ) % channels
    for text, key in keys.items():
        yield text, np.lexsort((key, pattern))
    within = place - np.searchsorted(np.sort(pattern), pattern)
    yield (
        "the pattern varies fastest, not the channel: change `layout`",
        np.lexsort((pattern, within)),
    )


def convention_advice(problem: Problem, values: Array) -> list[str]:
    """Try other orders, signs and units on the data, against the values of `first_model`."""
    recording, frame = problem.recording, base_frame(problem, recorded=True)
    protocol, magnitudes, advice = recording.protocol, recording.magnitudes, []
    measured = problem.measurements
    best = stated = rough_fit(measured.protocol, values, base_frame(problem), magnitudes)
    better = ""
    for text, order in _other_orders(protocol) if stated.residual > 0.1 else ():
        moved = np.empty_like(frame)
        moved[order] = frame
        fit = rough_fit(protocol, values, moved, magnitudes)
        if fit.residual < min(_MUCH_BETTER * stated.residual, 0.9 * best.residual):
            best, better = fit, text
    if not magnitudes and not np.iscomplexobj(frame) and not (frame < 0).any():
        fit = rough_fit(protocol, values, frame, magnitudes=True)
        if fit.residual < _MUCH_BETTER * best.residual:
            best, better = fit, "they are magnitudes: set `magnitudes = true`"
    if better:
        advice.append(
            f"The data fit much better, to {best.residual:.1%} in place of {stated.residual:.1%}, "
            f"if {better}."
        )
    if best.scale.real < 0:
        advice.append("The data fit with the opposite sign: change `sign` in [protocol].")
    if best.scale and best.residual < _POOR_FIT:
        advice += _unit_advice(abs(best.scale), problem.settings.model.conductivity is not None)
    return advice


def _unit_advice(scale: float, conductivity_known: bool) -> list[str]:
    fix = "Check the unit prefixes: `unit` in [data], the current, and the mesh's lengths."
    thousands = round(np.log10(scale) / 3)
    if conductivity_known and thousands and abs(np.log10(scale) - 3 * thousands) < 1:
        return [
            f"The voltages are {scale:.3g} times what the given conductivity produces, so they fit "
            f"much better divided by {1000.0**thousands:g}. {fix}"
        ]
    if not conductivity_known and not _PLAUSIBLE[0] < 1 / scale < _PLAUSIBLE[1]:
        return [f"The data give {1 / scale:.3g} S/m, which is unlike any liquid or tissue. {fix}"]
    return []


def suspect_electrodes(problem: Problem, fit: BackgroundFit) -> dict[int, str]:
    """Return the electrodes, from 1, that stand out from the others, each with the reason."""
    protocol, mesh = problem.measurements.protocol, problem.mesh
    expected, background = fit.gain * fit.voltages, fit.unknowns.background
    sizes = np.abs(expected)
    errors = np.abs(base_frame(problem) * fit.signs - expected) / (sizes + np.median(sizes))
    # Without a reference, an object near an electrode changes its data too.
    least = 0.3 if problem.measurements.reference is None else 0.03
    suspects: dict[Any, str] = {}
    for verb, matrix, used in (
        ("drive", protocol.currents, protocol.pattern),
        ("read", protocol.measurements, protocol.channel),
    ):
        involved = (np.abs(matrix) > 0.6 * np.abs(matrix).max(axis=0))[:, used]
        typical = np.array([np.median(errors[own]) if own.any() else np.nan for own in involved])
        usual = np.nanmedian(typical)
        for electrode in np.flatnonzero(typical > max(4 * usual, least)):
            suspects[electrode + 1] = (
                f"the data that {verb} it are typically off by {typical[electrode]:.1%}, "
                f"and those of the others by {usual:.1%}"
            )
    frame = (base_frame(problem) * fit.signs).real
    basis, values = fit.basis, fit.model.at(keep=True).values.real
    for (kind, number), effects in find_faults(protocol, values, basis, frame[:, None]).items():
        before, basis = _unexplained(basis, frame), extended(basis, effects)
        if before > max(2 * _unexplained(basis, frame), _NOTABLE):
            suspects[number] = f"its {kind}s cause most of a reciprocity error of {before:.1%}"
    impedance = np.abs(background.impedance)
    noticeable = 0.2 * electrode_widths(mesh) / np.median(np.abs(background.conductivity))
    if problem.settings.model.contact_impedance is None:
        for electrode in np.flatnonzero(
            impedance > np.maximum(5 * np.median(impedance), noticeable)
        ):
            suspects[electrode + 1] = (
                f"its contact impedance is {impedance[electrode]:.3g} Ohm m², "
                f"and the median {np.median(impedance):.3g}"
            )
    return {int(electrode): suspects[electrode] for electrode in sorted(suspects)}


def doubts(problem: Problem, fit: BackgroundFit, first_values: Array) -> list[str]:
    """Return the warnings that belong on an image of these data."""
    warnings = convention_advice(problem, first_values)
    if fit.residual > _POOR_FIT:
        warnings.append(
            f"The background fits the data only to {fit.residual:.0%}. Check the body's shape, the "
            "electrodes and the protocol."
        )
    for electrode, reason in suspect_electrodes(problem, fit).items():
        warnings.append(f"Electrode {electrode} is suspect: {reason}.")
    protocol = problem.measurements.protocol
    if problem.settings.model.contact_impedance is None and not reads_driven(protocol).any():
        warnings.append(
            "No voltage is read on a driven electrode, so the contact impedances are little more "
            "than a guess. The image hardly depends on them."
        )
    return warnings
