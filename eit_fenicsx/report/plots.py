"""Plots of a result's data fit, contacts and course in time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from eit_fenicsx.arrays import Array
from eit_fenicsx.report.images import parts
from eit_fenicsx.report.style import BLUE, FAINT, INK, RED, add_axes, new_figure, set_labels
from eit_fenicsx.result import Result


def _stacked(count: int) -> tuple[Figure, list[Axes]]:
    height = 2.9 if count == 1 else 1.75
    figure = new_figure(5.9, 0.55 + count * (height + 0.3))
    stack = [add_axes(figure, 0.9, 0.35 + k * (height + 0.3), 4.85, height) for k in range(count)]
    for axes in stack:
        axes.grid(axis="y", color=FAINT, linewidth=0.5)
        axes.set_axisbelow(True)
    return figure, stack


def _legend(axes: Axes) -> None:
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 0.99),
        ncols=3,
        frameon=False,
        fontsize=8.5,
        borderpad=0,
    )


def _label(name: str, ending: str, unit: str) -> str:
    return f"{name}{ending.replace(', ', ',\n')} ({unit})"


def draw_fit(result: Result) -> Figure:
    """Plot measured and predicted voltages; for a difference image, their changes."""
    base = 0 if result.reference is None else result.reference
    measured = result.measured[result.frame] - base
    predicted = result.image().predicted[result.frame] - base
    largest = np.abs(measured[np.isfinite(measured)]).max(initial=0)
    unit, size = ("V", 1.0) if largest >= 1 else ("mV", 1e-3) if largest >= 1e-3 else ("µV", 1e-6)
    split, numbers = np.iscomplexobj(measured), np.arange(1, len(measured) + 1)
    figure, stack = _stacked(1 + split)
    pairs = zip(stack, parts(measured, split), parts(predicted, split), strict=True)
    for axes, (ending, data), (_, model) in pairs:
        axes.plot(numbers, model.real / size, color=BLUE, linewidth=0.8, label="predicted")
        axes.plot(numbers, data / size, ".", color=INK, markersize=_dot(data), label="measured")
        name = "Voltage" if result.reference is None else "Voltage change"
        set_labels(axes, "Measurement" if axes is stack[-1] else "", _label(name, ending, unit))
    _legend(stack[0])
    return figure


def _dot(values: Array) -> float:
    return 3.0 if len(values) <= 600 else 1.5


def draw_residual(result: Result) -> Figure:
    """Plot measured minus predicted voltages, in standard deviations of the noise."""
    residual = result.measured[result.frame] - result.image().predicted[result.frame]
    split, numbers = np.iscomplexobj(residual), np.arange(1, len(residual) + 1)
    noises = [part for _, part in parts(result.noise, np.iscomplexobj(result.noise))]
    figure, stack = _stacked(1 + split)
    for k, (ending, part) in enumerate(parts(residual, split)):
        axes, noise = stack[k], noises[min(k, len(noises) - 1)]
        scaled = np.divide(part, noise, out=np.full(len(part), np.nan), where=noise > 0)
        axes.axhspan(-2, 2, color=BLUE, alpha=0.12, linewidth=0, label="±2 standard deviations")
        axes.plot(numbers, scaled, ".", color=INK, markersize=_dot(part))
        name = "Residual / noise" + ending.replace(", ", ",\n")
        set_labels(axes, "Measurement" if axes is stack[-1] else "", name)
    _legend(stack[0])
    return figure


def draw_contacts(result: Result) -> Figure:
    """Plot the contact impedances, with 95% intervals if known; if complex, size and phase."""
    image = result.image()
    impedance = image.contact_impedance[result.frame]
    sizes, numbers = np.abs(impedance), np.arange(1, len(impedance) + 1)
    figure, stack = _stacked(1 + np.iscomplexobj(impedance))
    axes, ends = stack[0], sizes[None]
    if image.contact_deviation is not None:
        factor = np.exp(np.minimum(1.96 * image.contact_deviation.real, 30))
        ends = np.array([sizes / factor, sizes * factor])
        axes.vlines(numbers, *ends, color=BLUE, alpha=0.4, linewidth=2, label="95% interval")
        _legend(axes)
    axes.plot(numbers, sizes, "o", color=BLUE, markersize=4)
    if np.isfinite(ends).all() and ends.min() > 0 and ends.max() > 20 * ends.min():
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(numticks=7))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if len(stack) == 1:
        set_labels(axes, "Electrode", "Contact impedance (Ω m²)")
    else:
        set_labels(axes, "", "Contact impedance,\nmagnitude (Ω m²)")
        stack[1].plot(numbers, np.angle(impedance, deg=True), "o", color=BLUE, markersize=4)
        set_labels(stack[1], "Electrode", "Phase (degrees)")
    for axes in stack:
        axes.set_xticks(numbers[:: -(-len(numbers) // 20)])
    return figure


def _over_time(result: Result, curves: list[tuple[str, Array]]) -> Figure:
    figure, stack = _stacked(len(curves))
    times = result.frame_numbers if result.times is None else result.times
    for axes, (label, values) in zip(stack, curves, strict=True):
        axes.plot(times, values, ".-" if len(times) <= 60 else "-", color=BLUE, linewidth=1.2)
        axes.plot(times[result.frame], values[result.frame], "o", color=RED, label="frame shown")
        axes.ticklabel_format(axis="y", useOffset=False)
        if result.times is None:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        across = "Frame" if result.times is None else "Time (s)"
        set_labels(axes, across if axes is stack[-1] else "", label)
    _legend(stack[0])
    return figure


def draw_time_curve(result: Result) -> Figure:
    """Plot the body's mean conductivity in each frame."""
    mean = result.mean_conductivity()
    split = np.iscomplexobj(mean)
    name = "Mean admittivity" if split else "Mean conductivity"
    return _over_time(
        result, [(_label(name, end, "S/m"), part) for end, part in parts(mean, split)]
    )


def draw_misfit_curve(result: Result) -> Figure:
    """Plot the misfit of each frame."""
    figure = _over_time(result, [("Misfit (noise standard deviations)", result.image().misfit)])
    figure.axes[0].set_ylim(0, 1.1 * figure.axes[0].get_ylim()[1])
    return figure
