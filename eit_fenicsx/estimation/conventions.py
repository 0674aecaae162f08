"""Other conventions that the data may follow: their order, sign, phase and unit."""

from collections.abc import Iterator

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.estimation.rough import RoughFit, RoughModel
from eit_fenicsx.findings import Finding
from eit_fenicsx.measurement.protocol import Protocol

_WORTH_TRYING = 0.5  # the cost of a rough fit whose errors are about 8%
_MUCH_BETTER = 0.5
_PLAUSIBLE = 1e-4, 50.0  # S/m: from pure water to well above sea water

BODY_PHASES = np.radians([-5.0, 50.0])
"""The phases that an admittivity σ + iωε has in liquids and tissues, with a margin for noise."""


def _other_orders(protocol: Protocol) -> Iterator[tuple[str, Indices]]:
    """Yield other orders in which the file may list the protocol's data."""
    channels, place = protocol.measurements.shape[1], np.arange(len(protocol))
    pattern, channel = protocol.pattern, protocol.channel
    turned = (channel - protocol.currents.argmax(axis=0)[pattern]) % channels
    keys = {
        "each pattern's channels start at its source electrode: set `rotate = true`": turned,
        "each pattern's channels start at electrode 1: set `rotate = false`": channel,
        "each pattern's channels run backwards": -place,
    }
    for shift in range(1, min(channels, protocol.electrode_count)):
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


def better_order(
    protocol: Protocol, values: Array, frame: Array, magnitudes: bool, stated: RoughFit
) -> tuple[RoughFit, Finding] | None:
    """Try other orders of a recorded frame, and take it for magnitudes. Return a far better one."""
    if stated.cost < _WORTH_TRYING:
        return None
    model, trials = RoughModel(protocol, values, magnitudes), []
    for text, order in _other_orders(protocol):
        moved = np.empty_like(frame)
        moved[order] = frame
        trials.append((model.fit(moved), text))
    if not magnitudes and not np.iscomplexobj(frame) and not (frame < 0).any():
        fit = RoughModel(protocol, values, magnitudes=True).fit(frame)
        trials.insert(0, (fit, "they are magnitudes: set `magnitudes = true`"))
    lowest = min(fit.cost for fit, _ in trials)
    if not lowest < _MUCH_BETTER * stated.cost:
        return None
    # Several descriptions can mean one order. The first is the plainest.
    fit, text = next(trial for trial in trials if trial[0].cost <= 1.1 * lowest)
    return fit, Finding(
        "order",
        f"The data fit much better, with a misfit of {fit.residual:.1%} in place of "
        f"{stated.residual:.1%}, if {text}.",
        verdict="unusable",
    )


def instrument_phase(fit: RoughFit, conductivity_known: bool) -> float:
    """Return the phase of complex voltages that is not the body's, in radians.

    An even phase in the body looks just like one that the instrument adds. So it is the body's if
    it is that of the known admittivity, or with none known, if a body can have it.
    """
    phase = float(np.angle(fit.scale))
    lowest, highest = BODY_PHASES
    return 0.0 if lowest <= -phase <= (-lowest if conductivity_known else highest) else phase


def phase_finding(phase: float) -> Finding:
    degrees = np.degrees(phase)
    other = "`sign` in [protocol]" if abs(degrees) > 135 else "`conjugate` in [data]"
    return Finding(
        "phase",
        f"The voltages share a phase of {degrees:.0f}°, which the body cannot have caused. It is "
        "taken for the instrument's and removed, so phases in the image count from the "
        f"background's. If the instrument adds none, check {other}.",
        verdict="good",
    )


def unit_findings(scale: float, conductivity_known: bool, is_difference: bool) -> list[Finding]:
    """Judge the measured voltages over those at the given conductivity, or else at 1 S/m."""
    thousands = round(np.log10(scale) / 3)
    if conductivity_known and thousands and abs(np.log10(scale) - 3 * thousands) < 1:
        seen = (
            f"The voltages are {scale:.3g} times what the given conductivity produces, so they fit "
            f"much better divided by {1000.0**thousands:g}."
        )
    elif not conductivity_known and not _PLAUSIBLE[0] < 1 / scale < _PLAUSIBLE[1]:
        seen = f"The data give {1 / scale:.3g} S/m, which is unlike any liquid or tissue."
    else:
        return []
    fix = "Check the unit prefixes: `unit` in [data], the current, and the mesh's lengths."
    if is_difference:
        return [
            Finding("units", f"{seen} {fix} Changes in per cent hold all the same.", verdict="good")
        ]
    return [
        Finding("units", f"{seen} {fix}", verdict="unusable" if conductivity_known else "doubtful")
    ]
