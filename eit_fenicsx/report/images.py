"""Figures of a reconstructed conductivity, with units and electrode numbers."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eit_fenicsx.arrays import Array
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.report import painting, raster
from eit_fenicsx.report.raster import Plane
from eit_fenicsx.report.style import INK, Scale, add_axes, new_figure, set_title
from eit_fenicsx.result import Result


@dataclass(frozen=True, eq=False)
class Map:
    """A real value for each cell, with its heading, its colour bar's label and its colours."""

    title: str
    label: str
    values: Array
    scale: Scale


def parts(values: Array, split: bool) -> list[tuple[str, Array]]:
    """Return the values whole, or their two parts, each with the end of its title."""
    if split:
        return [(", real part", values.real), (", imaginary part", values.imag)]
    return [("", values)]


def is_complex(result: Result) -> bool:
    return np.iscomplexobj(result.change)


def _median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]])


def conductivity_maps(
    result: Result, method: str | None = None, frame: int | None = None
) -> list[Map]:
    """Return the conductivity, or its two parts. White is the median of the background."""
    values = result.cell_conductivity(method=method, frame=frame)
    split = is_complex(result) or np.iscomplexobj(values)
    name, maps = "Admittivity" if split else "Conductivity", []
    backgrounds = parts(result.reference_conductivity, split)
    for (ending, part), (_, background) in zip(parts(values, split), backgrounds, strict=True):
        scale = Scale.diverging(part, _median(background, result.clusters.volumes))
        maps.append(Map(name + ending, f"{name} (S/m)", part, scale))
    return maps


def change_maps(result: Result, method: str | None = None, frame: int | None = None) -> list[Map]:
    """Return the change from the reference conductivity, or its two parts."""
    values = result.cell_conductivity(method=method, frame=frame)
    change = values - result.reference_conductivity[result.clusters.labels]
    name = "Change from the " + ("background" if result.reference is None else "reference")
    return [
        Map(name + ending, "Change (S/m)", part, Scale.diverging(part))
        for ending, part in parts(change, np.iscomplexobj(change))
    ]


def image_maps(result: Result, method: str | None = None, frame: int | None = None) -> list[Map]:
    """Return the conductivity, and the change too where an uneven background would hide it."""
    maps, background = conductivity_maps(result, method, frame), result.reference_conductivity
    if np.allclose(background, background[0], rtol=1e-6, atol=0):
        return maps
    return maps + change_maps(result, method, frame)


def uncertainty_maps(result: Result) -> list[Map]:
    """Return the main image's standard deviation and the change in units of it, if it has one."""
    if (deviation := result.image().deviation) is None:
        return []
    labels, split = result.clusters.labels, np.iscomplexobj(deviation)
    maps = [
        Map("Standard deviation" + end, "Standard deviation (S/m)", part, Scale.sequential(part))
        for end, part in parts(deviation[labels], split)
    ]
    for k, (ending, change) in enumerate(parts(result.change[labels], is_complex(result))):
        spread = maps[k if split else 0].values
        score = np.divide(change, spread, out=np.full(len(labels), np.nan), where=spread > 0)
        reach = max(3.0, float(np.abs(score[np.isfinite(score)]).max(initial=0)))
        scale = Scale.diverging(score, reach=reach)
        maps.append(Map("Significance" + ending, "Change / standard deviation", score, scale))
    return maps


def strongest_point(result: Result, method: str | None = None, frame: int | None = None) -> Array:
    """Return a point (dim,) inside the cluster that changed most."""
    mesh, labels = result.mesh, result.clusters.labels
    values = result.cell_conductivity(method=method, frame=frame)
    change = np.nan_to_num(np.abs(values - result.reference_conductivity[labels]), nan=-1.0)
    cells = np.flatnonzero(change == change.max())
    # A bent cluster does not hold its own centroid, so take the cell nearest to that.
    centres = mesh.cell_centres[cells]
    middle = np.average(centres, axis=0, weights=mesh.cell_volumes[cells])
    return centres[np.argmin(np.linalg.norm(centres - middle, axis=1))]


def draw_image(result: Result, method: str | None = None, frame: int | None = None) -> Figure:
    """Draw a method's image; in 3D, the three planes through its strongest change."""
    point = strongest_point(result, method, frame)
    return draw_maps(result.mesh, image_maps(result, method, frame), point)


def draw_maps(mesh: Mesh, maps: list[Map], point: Array) -> Figure:
    """Draw maps two abreast; in 3D, on the three planes through `point`."""
    width, height = (5.9, 4.85) if mesh.dim == 2 else (7.2, 6.25)
    figure = new_figure(width * min(len(maps), 2), height * -(-len(maps) // 2))
    for k, shown in enumerate(maps):
        left, top = width * (k % 2), height * (k // 2)
        if mesh.dim == 2:
            _paint(add_axes(figure, left + 0.65, top + 0.35, 4, 4), mesh, shown, None, 620)
        else:
            _paint_planes(figure, left, top, mesh, shown, point)
        bar = add_axes(figure, left + width - 0.95, top + 0.75, 0.15, height - 1.65)
        shown.scale.draw(bar, shown.label)
        x, y = (
            (left + width / 2 - 0.3) / figure.get_figwidth(),
            (top + 0.1) / figure.get_figheight(),
        )
        figure.text(
            x, 1 - y, shown.title, size=12, color=INK, ha="center", va="top", parse_math=False
        )
    return figure


def draw_layers(mesh: Mesh, shown: Map) -> Figure:
    """Draw six evenly spaced horizontal sections of a 3D body, from the top down."""
    figure = new_figure(10.2, 5.95)
    for k in range(6):
        axes = add_axes(figure, 0.65 + 2.95 * (k % 3), 0.3 + 2.95 * (k // 3), 2.25, 2.25)
        _paint(axes, mesh, shown, (2, raster.level(mesh, 2, (5.5 - k) / 6)), 300)
    shown.scale.draw(add_axes(figure, 9.25, 0.75, 0.15, 4.3), shown.label)
    return figure


def _paint(axes: Axes, mesh: Mesh, shown: Map, plane: Plane | None, pixels: int) -> None:
    painting.paint_section(axes, mesh, shown.values, shown.scale, plane, pixels)
    painting.number_section(axes, mesh, plane, pixels)
    if plane is not None:
        set_title(axes, f"{'xyz'[plane[0]]} = {plane[1]:.3g} m".replace("-", "−"), 9.5)


def _paint_planes(
    figure: Figure, left: float, top: float, mesh: Mesh, shown: Map, point: Array
) -> None:
    planes = tuple((axis, float(point[axis])) for axis in (2, 1, 0))
    for (column, row), plane in zip([(0, 0), (0, 1), (1, 1)], planes, strict=True):
        axes = add_axes(figure, left + 0.65 + 2.95 * column, top + 0.6 + 2.9 * row, 2.25, 2.25)
        _paint(axes, mesh, shown, plane, 300)
        axes.plot(*np.delete(point, plane[0]), "+", color="white", markersize=7)
    axes = add_axes(figure, left + 3.45, top + 0.5, 2.4, 2.4)
    painting.paint_slices(axes, mesh, shown.values, shown.scale, planes)
    painting.number_view(axes, mesh, painting.VIEW, 7.5)
