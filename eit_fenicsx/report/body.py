"""The body with its numbered electrodes."""

from collections.abc import Iterable

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.report import painting, raster
from eit_fenicsx.report.style import add_axes, new_figure, set_title

_TISSUES = ["#e4ecf3", "#f6d9b8", "#c9e4c5", "#e3d0ea", "#f7efb2", "#b9d7ee", "#f3c6c6"]
_MOST_VIEWS = 9


def draw_body(mesh: Mesh, highlight: Iterable[int] = ()) -> Figure:
    """Draw the body. Electrodes are numbered from 1 in the figure; those in `highlight`, which
    counts from 0 like `mesh.facet_electrodes`, are red."""
    marked = set(highlight)
    if unknown := marked - set(range(mesh.electrode_count)):
        raise InputError(
            f"highlight: expected electrodes from 0 to {mesh.electrode_count - 1}, "
            f"not {unknown.pop()}"
        )
    return _draw_flat(mesh, marked) if mesh.dim == 2 else _draw_solid(mesh, marked)


def _draw_flat(mesh: Mesh, highlight: set[int]) -> Figure:
    figure = new_figure(5.2, 5.0)
    axes = add_axes(figure, 0.75, 0.3, 4.2, 4.2)
    section = raster.section(mesh, None, 640)
    tissues = np.unique(mesh.regions, return_inverse=True)[1] % len(_TISSUES)
    colours = to_rgba_array([*_TISSUES, "white"])[:, :3]
    painting.show_pixels(axes, colours[np.append(tissues, -1)[section.cells]], section.extent)
    if len(mesh.cells) <= 20_000:
        axes.triplot(*mesh.points.T, mesh.cells, color="#aab6c2", linewidth=0.25)
    painting.outline_section(axes, mesh, None, 640)
    painting.number_section(axes, mesh, None, 640, highlight)
    set_title(axes, f"{mesh.electrode_count} electrodes, {len(mesh.cells):,} triangles")
    return figure


def _draw_solid(mesh: Mesh, highlight: set[int]) -> Figure:
    """Look from three sides, then straight at any electrode that has no number yet."""
    directions = [painting.VIEW, (52.0, 18.0), (172.0, 18.0)]
    normals = painting.electrode_normals(mesh)
    missing = set(range(mesh.electrode_count))
    for direction in directions:
        missing -= set(painting.number_places(mesh, direction))
    for k in sorted(missing):
        if k in missing and len(directions) < _MOST_VIEWS:
            x, y, z = normals[k]
            elevation = float(np.degrees(np.arctan2(z, np.hypot(x, y))))
            azimuth = float(np.degrees(np.arctan2(y, x))) if abs(elevation) < 85 else -90.0
            directions.append((azimuth, elevation))
            missing -= set(painting.number_places(mesh, directions[-1]))

    across = 2 if len(directions) == 4 else 3
    figure = new_figure(0.3 + 3.4 * across, 0.4 + 3.6 * -(-len(directions) // across))
    for k, direction in enumerate(directions):
        axes = add_axes(figure, 0.35 + 3.4 * (k % across), 0.65 + 3.6 * (k // across), 3.05, 3.05)
        painting.paint_surface(axes, mesh, direction, highlight)
        painting.number_view(axes, mesh, direction, 9)
        set_title(axes, f"azimuth {round(direction[0])}°, elevation {round(direction[1])}°", 9)
    size = " × ".join(f"{length:.3g}" for length in np.ptp(mesh.points, axis=0))
    title = f"{mesh.electrode_count} electrodes, {len(mesh.cells):,} tetrahedra, {size} m"
    if missing:
        title += f". Hidden in these views: {', '.join(str(k + 1) for k in sorted(missing))}"
    figure.suptitle(title, fontsize=11, y=1 - 0.1 / figure.get_figheight())
    return figure
