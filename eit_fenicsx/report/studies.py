"""Plots of the studies. Nothing here touches Matplotlib's global state."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from eit_fenicsx.arrays import Array
from eit_fenicsx.report.style import DPI, FAINT, INK, MUTED

_WIDTH, _HEIGHT = 3.7, 2.7  # inches
_STAGES = "assemble", "factor", "solve", "jacobian", "series", "inverse", "other"


def _grid(rows: int, columns: int) -> tuple[Figure, list[list[Axes]]]:
    """Return a figure and its axes. They are placed in inches: an automatic layout is slow."""
    across, down = columns * (_WIDTH + 0.85) + 0.15, rows * (_HEIGHT + 0.9) + 0.1
    figure = Figure((across, down), dpi=DPI, facecolor="white")
    figure.set_layout_engine("none")

    def add_axes(row: int, column: int) -> Axes:
        left, bottom = 0.8 + column * (_WIDTH + 0.85), 0.4 + _HEIGHT + row * (_HEIGHT + 0.9)
        axes = figure.add_axes((left / across, 1 - bottom / down, _WIDTH / across, _HEIGHT / down))
        axes.tick_params(labelsize=8.5, colors=MUTED, length=3)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(FAINT)
        axes.grid(color=FAINT, linewidth=0.5)
        axes.set_axisbelow(True)
        return axes

    return figure, [[add_axes(row, column) for column in range(columns)] for row in range(rows)]


def _colours(names: Iterable[str]) -> dict[str, Any]:
    palette = colormaps["tab10"](np.array([0, 1, 3, 4, 9, 2, 5, 6, 8, 7]))
    methods = [name for name in names if name != "0"]
    return {"0": MUTED} | {name: palette[k % len(palette)] for k, name in enumerate(methods)}


def _label(method: str) -> str:
    return "initial guess" if method == "0" else method


def _finish(axes: Axes, title: str, x: str, y: str, legend: bool = True) -> None:
    axes.set_title(title, fontsize=10.5, color=INK, y=1.0, pad=4, parse_math=False)
    axes.set_xlabel(x, fontsize=9.5, color=INK, labelpad=2, parse_math=False)
    axes.set_ylabel(y, fontsize=9.5, color=INK, labelpad=2, parse_math=False)
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.tick_params(which="minor", labelsize=8, colors=MUTED)
    if legend:
        axes.legend(fontsize=7.5, framealpha=0.8, edgecolor="none", labelspacing=0.25)


def draw_distributions(cases: Mapping[str, Mapping[str, Mapping[str, Array]]]) -> Figure:
    """Draw each method's relative residuals and errors, each sorted on its own."""
    columns = min(len(cases), 3)
    figure, grid = _grid(2 * -(-len(cases) // columns), columns)
    used = []
    for number, (case, methods) in enumerate(cases.items()):
        row, column = divmod(number, columns)
        colours = _colours(methods)
        for k, (key, name) in enumerate(
            [("res_rel", "Relative residual"), ("err_rel", "Relative error")]
        ):
            axes = grid[2 * row + k][column]
            for method, values in methods.items():
                places = np.arange(1, len(values[key]) + 1)
                axes.semilogy(places, np.sort(values[key]), c=colours[method], label=_label(method))
            axes.set_ylim(top=min(axes.get_ylim()[1], 100))
            _finish(axes, case, "Draws, sorted", name, legend=number == k == 0)
            used.append(axes)
    for axes in set(figure.axes) - set(used):
        axes.remove()
    return figure


def draw_scaling(scales: Array, cases: Mapping[str, Mapping[str, Any]]) -> Figure:
    """Draw residuals and errors against the scale, with the fitted stretches in bold."""
    figure, grid = _grid(2, len(cases))
    for column, (case, methods) in enumerate(cases.items()):
        colours = _colours(methods)
        for row, (key, name) in enumerate([("res", "Residual"), ("err", "Error")]):
            axes = grid[row][column]
            for method, values in methods.items():
                fit, label = values[f"{key}_fit"], _label(method)
                if fit["range"] is not None:
                    span = (scales >= fit["range"][0]) & (scales <= fit["range"][1])
                    axes.plot(scales[span], values[key][span], c=colours[method], lw=2.2)
                    label += f" (slope {fit['slope']:.1f})"
                axes.loglog(scales, values[key], c=colours[method], lw=0.9, label=label)
            lowest = min(values[key].min() for values in methods.values())
            axes.set_ylim(lowest / 1.5, 10 * methods["0"][key].max())
            _finish(axes, case, "Scale s of the target and the prior", name)
    return figure


def draw_complexity(run: Mapping[str, Any]) -> Figure:
    """Draw one run's times, their ratio to one linearisation's, its memory, and its stages."""
    figure, ((times, ratios), (memory, stages)) = _grid(2, 2)
    colours = _colours(run["exponents"])
    for method, exponents in run["exponents"].items():
        sizes = [size for size in run["sizes"] if method in size["methods"]]
        nodes, costs = (
            [size["nodes"] for size in sizes],
            [size["methods"][method] for size in sizes],
        )
        style = {"c": colours[method], "marker": "o", "ms": 3.5}
        label = f"{method} (exponent {exponents['total']:.2f})" if len(sizes) > 1 else method
        times.loglog(nodes, [cost["seconds"] for cost in costs], label=label, **style)
        memory.loglog(nodes, [max(cost["peak_memory_mib"]) for cost in costs], **style)
        first = [size["methods"].get("1", {}).get("seconds", np.nan) for size in sizes]
        ratios.plot(nodes, np.divide([cost["seconds"] for cost in costs], first), **style)
    ratios.set(xscale="log", xlim=times.get_xlim(), ylim=(0, None))
    largest, solver = run["sizes"][-1], f"{run['solver']}, degree {run.get('degree', 1)}"
    left = np.zeros(len(largest["methods"]))
    for stage, colour in zip(_STAGES, colormaps["Set2"](np.arange(8)), strict=False):
        seconds = [cost["stage_seconds"].get(stage, 0) for cost in largest["methods"].values()]
        stages.barh(list(largest["methods"]), seconds, left=left, label=stage, color=colour)
        left += seconds
    stages.invert_yaxis()
    stages.set_xlim(0, 1.4 * left.max())
    _finish(times, f"From scratch, {run['ranks']} rank(s), {solver}", "Nodes", "Seconds")
    _finish(ratios, "Against one linearisation", "Nodes", "Time over that of method 1", False)
    _finish(memory, "Peak memory of the fullest rank", "Nodes", "MiB", False)
    _finish(stages, f"By stage, {largest['nodes']:,} nodes", "Seconds", "")
    return figure


def draw_rank_scaling(curves: Mapping[str, Mapping[int, float]], title: str) -> Figure:
    """Draw seconds against ranks, and the speed-up over the fewest ranks."""
    figure, ((times, speed),) = _grid(1, 2)
    all_ranks = sorted({ranks for curve in curves.values() for ranks in curve})
    for label, curve in curves.items():
        ranks, seconds = np.array(sorted(curve.items())).T
        times.loglog(ranks, seconds, marker="o", ms=3.5, label=label)
        speed.loglog(ranks, ranks[0] * seconds[0] / seconds, marker="o", ms=3.5)
    speed.plot(all_ranks, all_ranks, c=MUTED, ls=":", label="ideal")
    for axes, name in (times, "Seconds"), (speed, "Speed-up"):
        axes.set_xticks(all_ranks, list(map(str, all_ranks)))
        _finish(axes, title, "Ranks", name)
    return figure
