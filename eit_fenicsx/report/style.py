"""Colours, scales and the saving of figures. Nothing here touches Matplotlib's global state."""

import io
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.files import replacing

INK, MUTED, FAINT = "#1f2933", "#616e7c", "#d9dee4"
BLUE, RED, YELLOW, GREEN = "#2166ac", "#c0392b", "#f5c211", "#1a9850"
NO_VALUE = (0.55, 0.55, 0.55)
DIVERGING = "RdBu_r"
DPI = 150


def new_figure(width: float, height: float) -> Figure:
    """Return an empty white figure; sizes are in inches."""
    figure = Figure((width, height), dpi=DPI, facecolor="white")
    figure.set_layout_engine("none")
    FigureCanvasAgg(figure)
    return figure


def add_axes(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Add axes, placed in inches from the top left: far quicker than an automatic layout."""
    across, down = figure.get_size_inches()
    axes = figure.add_axes(
        (left / across, 1 - (top + height) / down, width / across, height / down)
    )
    axes.tick_params(labelsize=8.5, colors=MUTED, length=3)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(FAINT)
    return axes


def set_title(axes: Axes, title: str, size: float = 10.5) -> None:
    axes.set_title(title, fontsize=size, color=INK, y=1.0, pad=4, parse_math=False)


def set_labels(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(x, fontsize=9.5, color=INK, labelpad=2, parse_math=False)
    axes.set_ylabel(y, fontsize=9.5, color=INK, labelpad=2, parse_math=False)


@dataclass(frozen=True)
class Scale:
    """A colour scale that is linear from `low` to `centre` and from there to `high`."""

    low: float
    centre: float
    high: float
    colour_map: str = DIVERGING

    @classmethod
    def diverging(cls, values: Array, centre: float = 0.0, reach: float | None = None) -> "Scale":
        """Reach equally far to both sides, but not below zero for a positive quantity."""
        values = values[np.isfinite(values)]
        reach = reach or float(np.abs(values - centre).max(initial=0))
        if reach <= 1e-9 * abs(centre):  # rounding errors must not fill the scale
            reach = 0.01 * abs(centre) or 1.0
        positive = centre > 0 and (values >= 0).all()
        return cls(max(centre - reach, 0) if positive else centre - reach, centre, centre + reach)

    @classmethod
    def sequential(cls, values: Array) -> "Scale":
        """Run from zero to the largest value."""
        high = float(values[np.isfinite(values)].max(initial=0)) or 1.0
        return cls(0.0, high / 2, high, "viridis")

    def colours(self, values: Array) -> Array:
        """Return red, green and blue (..., 3) from 0 to 1, with grey for NaN."""
        shares = np.interp(values, [self.low, self.centre, self.high], [0, 0.5, 1])
        colours = colormaps[self.colour_map](shares)[..., :3]
        return np.where(np.isnan(values)[..., None], NO_VALUE, colours).astype(np.float32)

    def ticks(self) -> list[tuple[float, str]]:
        """Return round values as their place on the bar, from 0 to 1, and their text."""
        ends = self.low, self.centre, self.high
        ticks = [self.centre] if self.colour_map == DIVERGING else []
        for low, high in [ends[:2], ends[1:]] if ticks else [ends[::2]]:
            least = (high - low) / (4.1 if ticks else 7)
            step = next(
                size
                for size in np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(least))
                if size >= least
            )
            rounded = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
            ticks += [x for x in rounded if all(abs(x - tick) > least / 2 for tick in ticks)]
        digits = 3 + math.ceil(math.log10(max(abs(self.centre) / (self.high - self.low), 1)))
        return [
            (float(np.interp(tick, ends, [0, 0.5, 1])), f"{tick:z.{digits}g}".replace("-", "−"))
            for tick in sorted(ticks)
        ]

    def draw(self, axes: Axes, label: str) -> None:
        """Fill `axes` with an upright colour bar."""
        bar = axes.figure.colorbar(ScalarMappable(Normalize(0, 1), self.colour_map), cax=axes)
        shares, texts = zip(*self.ticks(), strict=True)
        bar.set_ticks(shares, labels=texts)
        bar.set_label(label, fontsize=9.5, color=INK, parse_math=False)
        axes.yaxis.set_label_position("left")
        axes.spines["outline"].set_color(FAINT)


def png_bytes(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DPI)
    return buffer.getvalue()


def save_figure(figure: Figure, path: str | Path) -> Path:
    """Write a figure, all or nothing, in the format that the suffix names (.png, .pdf, .svg)."""
    path = Path(path)
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise InputError(f"{path}: the name must end in a figure format: .png, .pdf or .svg")
    try:
        with replacing(path) as temporary:
            figure.savefig(temporary, dpi=DPI)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    return path
