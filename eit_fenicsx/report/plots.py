"""Plots of a result's data fit, contacts and course in time."""

from typing import Literal

import numpy as np

from eit_fenicsx.arrays import Array, Mask
from eit_fenicsx.report.charts import WIDTH, Chart, Marks, Panel, thinned
from eit_fenicsx.report.images import parts
from eit_fenicsx.result import Result

_MANY_DATA = 600  # beyond this, their dots are smaller
_FEW_FRAMES = 60  # up to this, each has a dot
_WIDE_RANGE = 20.0  # contacts that differ by more get a logarithmic axis
_INTERVAL = 1.96  # standard deviations to each end of a 95% interval
_LARGEST_EXPONENT = 30.0  # keeps the interval of a wholly unknown contact finite


def _label(name: str, ending: str, unit: str) -> str:
    return f"{name}{ending.replace(', ', ',\n')} ({unit})"


def _discounted(result: Result) -> Mask:
    if result.discounted is None:
        return np.zeros(len(result.protocol), dtype=bool)
    return result.discounted[result.frame]


def _data_marks(values: Array, discounted: Mask, name: str = "") -> list[Marks]:
    """Return dots for the trusted values, and crosses for any discounted ones."""
    numbers, trusted = np.arange(1, len(values) + 1), np.where(discounted, np.nan, values)
    marks = [Marks("specks" if len(values) > _MANY_DATA else "dots", numbers, trusted, name)]
    if discounted.any():
        faulty = np.nan_to_num(values[discounted])
        marks.append(Marks("faults", numbers[discounted], faulty, "discounted"))
    return marks


@np.errstate(over="ignore", invalid="ignore")  # a discounted value may be anything
def draw_fit(result: Result) -> Chart:
    """Plot measured and predicted voltages; for a difference image, their changes."""
    base, discounted = 0 if result.reference is None else result.reference, _discounted(result)
    measured = result.measured[result.frame] - base
    predicted = result.image().predicted[result.frame] - base
    largest = np.abs(measured[np.isfinite(measured) & ~discounted]).max(initial=0)
    unit, size = ("V", 1.0) if largest >= 1 else ("mV", 1e-3) if largest >= 1e-3 else ("µV", 1e-6)
    split, numbers = np.iscomplexobj(measured), np.arange(1, len(measured) + 1)
    name, panels = "Voltage" if result.reference is None else "Voltage change", []
    for (ending, data), (_, model) in zip(
        parts(measured, split), parts(predicted, split), strict=True
    ):
        # A fault in the reference may spoil the predicted change too.
        line = Marks("line", numbers, np.where(discounted, np.nan, model.real / size), "predicted")
        marks = [line, *_data_marks(data / size, discounted, "measured")]
        panels.append(Panel(_label(name, ending, unit), marks))
    return Chart("Measurement", panels)


@np.errstate(over="ignore", invalid="ignore")
def draw_residual(result: Result) -> Chart:
    """Plot measured minus predicted voltages, in standard deviations of the noise."""
    residual = result.measured[result.frame] - result.image().predicted[result.frame]
    noises = [part for _, part in parts(result.noise, np.iscomplexobj(result.noise))]
    ends = np.array([1, len(residual)])
    band, panels = Marks("band", ends, np.array([[-2], [2]]), "±2 standard deviations"), []
    for k, (ending, part) in enumerate(parts(residual, np.iscomplexobj(residual))):
        noise = noises[min(k, len(noises) - 1)]
        scaled = np.divide(part, noise, out=np.full(len(part), np.nan), where=noise > 0)
        label = "Residual / noise" + ending.replace(", ", ",\n")
        panels.append(Panel(label, [band, *_data_marks(scaled, _discounted(result))]))
    return Chart("Measurement", panels)


def draw_contacts(result: Result) -> Chart:
    """Plot the contact impedances, with 95% intervals if known; if complex, size and phase."""
    image = result.image()
    impedance = image.contact_impedance[result.frame]
    sizes, numbers = np.abs(impedance), np.arange(1, len(impedance) + 1)
    marks, ends = [Marks("discs", numbers, sizes)], sizes[None]
    if image.contact_deviation is not None:
        factor = np.exp(np.minimum(_INTERVAL * image.contact_deviation.real, _LARGEST_EXPONENT))
        ends = np.array([sizes / factor, sizes * factor])
        marks.insert(0, Marks("bars", numbers, ends, "95% interval"))
    wide = np.isfinite(ends).all() and ends.min() > 0 and ends.max() > _WIDE_RANGE * ends.min()
    kind: Literal["logarithmic", "from zero"] = "logarithmic" if wide else "from zero"
    if not np.iscomplexobj(impedance):
        return Chart("Electrode", [Panel("Contact impedance (Ω m²)", marks, kind)])
    phases = Panel("Phase (degrees)", [Marks("discs", numbers, np.angle(impedance, deg=True))])
    return Chart("Electrode", [Panel("Contact impedance,\nmagnitude (Ω m²)", marks, kind), phases])


def _time_marks(result: Result, values: Array) -> list[Marks]:
    """Return a curve through the frames, broken where one is missing, and the frame shown."""
    times = result.frame_numbers if result.times is None else result.times
    order = np.argsort(times, kind="stable")
    # Every nth frame of a recording has no gaps, and one narrower than a pixel cannot be seen.
    step = np.diff(times[order]).min() if len(times) > 1 else 0
    widest = max(1.5 * step, 2 * np.ptp(times) / WIDTH if len(times) > 2 * WIDTH else 0)
    order = order[np.isfinite(values[order])]
    x, y = thinned(times[order].astype(float), values[order].astype(float))
    gaps = np.flatnonzero(np.diff(x) > widest) + 1
    marks = [Marks("line", np.insert(x, gaps, x[gaps]), np.insert(y, gaps, np.nan))]
    if len(times) <= _FEW_FRAMES:
        marks.append(Marks("dots", x, y))
    return [*marks, Marks("chosen", times[[result.frame]], values[[result.frame]], "frame shown")]


def _over_time(result: Result, panels: list[Panel]) -> Chart:
    return (
        Chart("Frame", panels) if result.times is None else Chart("Time (s)", panels, whole=False)
    )


def draw_time_curve(result: Result) -> Chart:
    """Plot the body's mean in each frame: the conductivity, or a difference in per cent."""
    if result.reference is None:
        mean, unit = result.mean_conductivity(), "S/m"
        name = "Mean admittivity" if np.iscomplexobj(mean) else "Mean conductivity"
    else:
        mean, unit, name = result.mean_per_cent(), "%", "Mean change"
    panels = [
        Panel(_label(name, ending, unit), _time_marks(result, part))
        for ending, part in parts(mean, np.iscomplexobj(mean))
    ]
    return _over_time(result, panels)


def draw_misfit_curve(result: Result) -> Chart:
    """Plot the misfit of each frame."""
    marks = _time_marks(result, result.image().misfit)
    return _over_time(result, [Panel("Misfit (noise standard deviations)", marks, "from zero")])
