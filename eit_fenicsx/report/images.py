"""Figures of a reconstructed conductivity, with units and electrode numbers."""

from dataclasses import dataclass, replace

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.findings import Verdict
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.report import raster, views
from eit_fenicsx.report.canvas import Box, Canvas
from eit_fenicsx.report.raster import Plane
from eit_fenicsx.report.scales import Scale
from eit_fenicsx.report.sections import SectionView
from eit_fenicsx.report.style import RED, WHITE, rgb
from eit_fenicsx.result import Result

_STAMPS = {
    "doubtful": ("DOUBTFUL: see the findings in report.html", "#b06f00"),
    "unusable": ("UNUSABLE: see the findings in report.html", RED),
}
_STAMP_HEIGHT = 0.32  # inches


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
    scales = Scale.logarithmic, Scale.diverging  # an imaginary part may be negative
    for k, (ending, part) in enumerate(parts(values, split)):
        scale = scales[k](part, _median(backgrounds[k][1], result.clusters.volumes))
        maps.append(Map(name + ending, f"{name} (S/m)", part, scale))
    return maps


def change_maps(result: Result, method: str | None = None, frame: int | None = None) -> list[Map]:
    """Return the change in per cent of the reference conductivity, or its two parts."""
    values = result.frame_conductivity(method=method, frame=frame)
    return per_cent_maps(result, result.per_cent(values)[result.clusters.labels])


def per_cent_maps(result: Result, change: Array) -> list[Map]:
    """Return the map of changes in per cent, or those of their two parts."""
    name = "Change from the " + ("background" if result.reference is None else "reference")
    labels = "Change (%)", "Change (% of the real part)"
    scales = Scale.per_cent, Scale.linear_per_cent
    return [
        Map(name + ending, labels[k], part, scales[k](part))
        for k, (ending, part) in enumerate(parts(change, np.iscomplexobj(change)))
    ]


def _is_even(result: Result) -> bool:
    background = result.reference_conductivity
    return np.allclose(background, background[0], rtol=1e-6, atol=0)


def telling_maps(result: Result, method: str | None = None, frame: int | None = None) -> list[Map]:
    """Return what shows a change best: the conductivity itself only if absolute and even."""
    if result.reference is None and _is_even(result):
        return conductivity_maps(result, method, frame)
    return change_maps(result, method, frame)


def image_maps(result: Result, method: str | None = None, frame: int | None = None) -> list[Map]:
    """Return the maps of image.png. That of an absolute image starts with the conductivity."""
    maps = telling_maps(result, method, frame)
    if result.reference is None and not _is_even(result):
        maps = conductivity_maps(result, method, frame) + maps
    number = result.frame_numbers[result.frame if frame is None else frame]
    ending = f", frame {number}" * (result.frame_count > 1) + at_frequency(result, frame)
    return [replace(shown, title=shown.title + ending) for shown in maps]


def at_frequency(result: Result, frame: int | None = None) -> str:
    """Return the end of a frame's title, which names its frequency if that is known."""
    if result.frequencies is None:
        return ""
    return f", {result.frequencies[result.frame if frame is None else frame]:.8g} Hz"


def uncertainty_maps(result: Result) -> list[Map]:
    """Return the main image's standard deviation and the change in units of it, if it has one."""
    if (deviation := result.image().deviation) is None:
        return []
    labels, split = result.clusters.labels, np.iscomplexobj(deviation)
    maps = [
        Map("Standard deviation" + end, "Standard deviation (S/m)", part, Scale.sequential(part))
        for end, part in parts(deviation[labels], split)
    ]
    # The posterior is Gaussian in the logarithm, so a fall counts as much as a like rise.
    typical = result.image().conductivity.mean(axis=0)
    with np.errstate(all="ignore"):
        changes = typical * np.log(result.conductivity / result.reference_conductivity)
    for k, (ending, change) in enumerate(parts(changes[labels], is_complex(result))):
        spread = maps[k if split else 0].values
        score = np.divide(change, spread, out=np.full(len(labels), np.nan), where=spread > 0)
        reach = max(3.0, float(np.abs(score[np.isfinite(score)]).max(initial=0)))
        scale = Scale.diverging(score, reach=reach)
        maps.append(Map("Significance" + ending, "Change / standard deviation", score, scale))
    return maps


def strongest_point(result: Result, method: str | None = None, frame: int | None = None) -> Array:
    """Return a point (dim,) inside the cluster that changed by the largest factor."""
    mesh, labels = result.mesh, result.clusters.labels
    values = result.frame_conductivity(method=method, frame=frame)
    with np.errstate(all="ignore"):
        logarithms = np.log(values.astype(complex) / result.reference_conductivity)
    change = np.nan_to_num(np.abs(logarithms), nan=-1.0)[labels]
    cells = np.flatnonzero(change == change.max())
    # A bent cluster does not hold its own centroid, so take the cell nearest to that.
    centres = mesh.cell_centres[cells]
    middle = np.average(centres, axis=0, weights=mesh.cell_volumes[cells])
    return centres[np.argmin(np.linalg.norm(centres - middle, axis=1))]


def draw_image(result: Result, method: str | None = None, frame: int | None = None) -> Canvas:
    """Draw a method's image; in 3D, the three planes through its strongest change."""
    point = strongest_point(result, method, frame)
    return stamped(draw_maps(result.mesh, image_maps(result, method, frame), point), result.verdict)


def draw_maps(mesh: Mesh, maps: list[Map], point: Array) -> Canvas:
    """Draw maps two abreast; in 3D, on the three planes through `point`."""
    return abreast([draw_map(mesh, shown, point) for shown in maps])


def abreast(canvases: list[Canvas]) -> Canvas:
    """Join pictures of one size, two in a row."""
    width, height = canvases[0].width, canvases[0].height
    whole = Canvas(width * min(len(canvases), 2), height * -(-len(canvases) // 2))
    for k, canvas in enumerate(canvases):
        whole.paste((width * (k % 2), height * (k // 2)), canvas)
    return whole


def stamped(canvas: Canvas, verdict: Verdict | None) -> Canvas:
    """Return the picture, under a banner if the verdict is not good: it may travel on its own."""
    if verdict is None or verdict == "good":
        return canvas
    text, colour = _STAMPS[verdict]
    whole = Canvas(canvas.width, canvas.height + _STAMP_HEIGHT)
    banner = Box(0, 0, canvas.width, _STAMP_HEIGHT)
    whole.show(banner, rgb(colour)[None, None])
    whole.write(banner.place((0.5, 0.5)), text, 10.5, WHITE, bold=True)
    whole.paste((0, _STAMP_HEIGHT), canvas)
    return whole


def draw_map(mesh: Mesh, shown: Map, point: Array) -> Canvas:
    """Draw one map with its colour bar; in 3D, on the three planes through `point`."""
    canvas = Canvas(5.9, 4.85) if mesh.dim == 2 else Canvas(7.2, 6.25)
    colours = shown.scale.colours(shown.values)
    if mesh.dim == 2:
        paint_section(canvas, Box(0.65, 0.35, 4, 4), mesh, colours, None)
    else:
        _paint_planes(canvas, mesh, colours, point)
    add_legend(canvas, shown)
    return canvas


def add_legend(canvas: Canvas, shown: Map) -> None:
    """Put a map's colour bar at the right of a picture, and its heading at the top."""
    shown.scale.draw(
        canvas, Box(canvas.width - 0.95, 0.75, 0.15, canvas.height - 1.65), shown.label
    )
    canvas.write_title((canvas.width / 2 - 0.3, 0.18), shown.title, 12)


def draw_layers(mesh: Mesh, shown: Map) -> Canvas:
    """Draw six evenly spaced horizontal sections of a 3D body, from the top down."""
    canvas, colours = Canvas(10.2, 5.95), shown.scale.colours(shown.values)
    for k in range(6):
        box = Box(0.65 + 2.95 * (k % 3), 0.3 + 2.95 * (k // 3), 2.25, 2.25)
        paint_section(canvas, box, mesh, colours, (2, raster.level(mesh, 2, (5.5 - k) / 6)))
    shown.scale.draw(canvas, Box(9.25, 0.75, 0.15, 4.3), shown.label)
    return canvas


def paint_section(
    canvas: Canvas, box: Box, mesh: Mesh, colours: Array, plane: Plane | None
) -> SectionView:
    """Draw a 2D body or a plane of a 3D one, with its axes and its electrodes' numbers."""
    view = SectionView(canvas, box, mesh, plane)
    view.paint(colours)
    view.draw_axes()
    view.number_electrodes()
    return view


def _paint_planes(canvas: Canvas, mesh: Mesh, colours: Array, point: Array) -> None:
    planes = tuple((axis, float(point[axis])) for axis in (2, 1, 0))
    for (column, row), plane in zip([(0, 0), (0, 1), (1, 1)], planes, strict=True):
        box = Box(0.65 + 2.95 * column, 0.6 + 2.9 * row, 2.25, 2.25)
        paint_section(canvas, box, mesh, colours, plane).mark(np.delete(point, plane[0]))
    box = Box(3.45, 0.5, 2.4, 2.4)
    views.paint_slices(canvas, box, mesh, colours, planes)
    views.number_view(canvas, box, mesh, views.VIEW, 7.5)
