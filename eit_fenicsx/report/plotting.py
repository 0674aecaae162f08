"""Meshes and results on a user's Matplotlib axes, and as pictures in a notebook."""

from typing import TYPE_CHECKING, Any

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.findings import Verdict
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.report import images
from eit_fenicsx.report.body import draw_body
from eit_fenicsx.report.canvas import Canvas
from eit_fenicsx.report.images import Map
from eit_fenicsx.report.segmentation import label_maps, shown_point
from eit_fenicsx.report.style import INK, MUTED, RED
from eit_fenicsx.result import Result
from eit_fenicsx.segmentation.objects import Segmentation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NUMBER_OFFSET = 8.0  # points from an electrode to its number


def mesh_png(mesh: Mesh) -> bytes:
    return draw_body(mesh).png()


def result_png(result: Result) -> bytes:
    return images.draw_image(result).png()


def plot_mesh(mesh: Mesh, ax: "Axes | None") -> "Axes":
    """See `Mesh.plot`."""
    ax = _one_axes(ax)
    if mesh.dim == 3:
        return _show(ax, draw_body(mesh))
    ax.triplot(*mesh.points.T, mesh.cells, color=MUTED, linewidth=0.3)
    return _with_electrodes(ax, mesh)


def plot_result(result: Result, ax: "Axes | None", method: str | None, frame: int | None) -> "Axes":
    """See `Result.plot`."""
    mesh = result.frame_mesh(method=method, frame=frame)
    shown = images.image_maps(result, method, frame)[0]
    point = images.strongest_point(result, method, frame)
    return _plot_map(ax, mesh, shown, point, result.verdict)


def segmentation_png(found: Segmentation) -> bytes:
    canvas = images.draw_maps(found.mesh, label_maps(found), shown_point(found))
    return images.stamped(canvas, found.verdict).png()


def plot_segmentation(found: Segmentation, ax: "Axes | None") -> "Axes":
    return _plot_map(ax, found.mesh, label_maps(found)[0], shown_point(found), found.verdict)


def _plot_map(
    ax: "Axes | None", mesh: Mesh, shown: Map, point: Array, verdict: Verdict | None
) -> "Axes":
    ax = _one_axes(ax)
    if mesh.dim == 3:
        return _show(ax, images.stamped(images.draw_map(mesh, shown, point), verdict))
    _paint(ax, mesh, shown)
    if verdict not in (None, "good"):
        ax.set_title(f"{shown.title} ({verdict})", color=RED, wrap=True)
    return _with_electrodes(ax, mesh)


def _one_axes(ax: "Axes | None") -> "Axes":
    from matplotlib.axes import Axes

    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise InputError(f"ax should be one of Matplotlib's axes, not a {type(ax).__name__}")
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _show(ax: "Axes", canvas: Canvas) -> "Axes":
    ax.imshow(np.asarray(canvas.image))
    ax.set_axis_off()
    return ax


def _paint(ax: "Axes", mesh: Mesh, shown: Map) -> None:
    """Paint the cells' own values, in the report's colours."""
    from matplotlib import colors, tri

    scale = shown.scale

    def values_at(shares: Any) -> Any:
        ends, places = np.array([scale.low, scale.centre, scale.high]), [0, 0.5, 1]
        if scale.origin is None:
            return np.interp(shares, places, ends)
        return scale.origin + np.exp(np.interp(shares, places, np.log(ends - scale.origin)))

    cells = ax.tripcolor(
        tri.Triangulation(mesh.points[:, 0], mesh.points[:, 1], mesh.cells),
        facecolors=shown.values,
        cmap=colors.LinearSegmentedColormap.from_list("eit", scale.colour_map.split()),
        norm=colors.FuncNorm((scale.shares, values_at), scale.low, scale.high),
    )
    places, texts = zip(*scale.ticks(), strict=True)
    bar = ax.figure.colorbar(cells, ax=ax, label=shown.label)
    bar.set_ticks(values_at(places).tolist(), labels=texts)
    ax.set_title(shown.title, wrap=True)


def _with_electrodes(ax: "Axes", mesh: Mesh) -> "Axes":
    from matplotlib.collections import LineCollection

    ax.add_collection(LineCollection(list(mesh.points[mesh.facets]), colors=INK, linewidths=3))
    for number, centre in enumerate(mesh.electrode_centres, 1):
        outward = centre - mesh.points.mean(axis=0)
        offset = _NUMBER_OFFSET * outward / (np.linalg.norm(outward) or 1)
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 7}
        ax.annotate(str(number), tuple(centre), tuple(offset), textcoords="offset points", **style)
    ax.margins(0.08)
    ax.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    return ax
