"""The body with its numbered electrodes."""

from collections.abc import Iterable

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.report import raster, views
from eit_fenicsx.report.canvas import Box, Canvas
from eit_fenicsx.report.sections import SectionView
from eit_fenicsx.report.style import rgb

_TISSUES = ["#e4ecf3", "#f6d9b8", "#c9e4c5", "#e3d0ea", "#f7efb2", "#b9d7ee", "#f3c6c6"]
_MOST_VIEWS = 9
_MOST_TRIANGLES = 20_000  # the edges of more would only darken the picture


def draw_body(mesh: Mesh, highlight: Iterable[int] = ()) -> Canvas:
    """Draw the body. Electrodes are numbered from 1 in the figure; those in `highlight`, which
    counts from 0 like `mesh.facet_electrodes`, are red."""
    marked = set(highlight)
    if unknown := marked - set(range(mesh.electrode_count)):
        raise InputError(
            f"highlight: expected electrodes from 0 to {mesh.electrode_count - 1}, "
            f"not {unknown.pop()}"
        )
    return _draw_flat(mesh, marked) if mesh.dim == 2 else _draw_solid(mesh, marked)


def _draw_flat(mesh: Mesh, highlight: set[int]) -> Canvas:
    canvas = Canvas(5.2, 5.0)
    view = SectionView(canvas, Box(0.75, 0.45, 4, 4), mesh)
    tissues = np.unique(mesh.regions, return_inverse=True)[1] % len(_TISSUES)
    view.paint(np.array([rgb(colour) for colour in _TISSUES])[tissues])
    if len(mesh.cells) <= _MOST_TRIANGLES:
        canvas.stroke(view.place(mesh.points)[mesh.cells[:, [0, 1, 2, 0]]], "#8c9bab", 0.15)
    view.draw_axes()
    view.number_electrodes(highlight)
    title = f"{mesh.electrode_count} electrodes, {len(mesh.cells):,} triangles"
    canvas.write((2.75, 0.25), title, 10.5)
    return canvas


def _draw_solid(mesh: Mesh, highlight: set[int]) -> Canvas:
    """Look from three sides, then straight at any electrode that has no number yet."""
    directions = [views.VIEW, (52.0, 18.0), (172.0, 18.0)]
    normals = raster.electrode_normals(mesh)
    missing = set(range(mesh.electrode_count))
    for direction in directions:
        missing -= set(views.number_places(mesh, direction))
    for k in sorted(missing):
        if k in missing and len(directions) < _MOST_VIEWS:
            x, y, z = normals[k]
            elevation = float(np.degrees(np.arctan2(z, np.hypot(x, y))))
            azimuth = float(np.degrees(np.arctan2(y, x))) if abs(elevation) < 85 else -90.0
            directions.append((azimuth, elevation))
            missing -= set(views.number_places(mesh, directions[-1]))

    across = 2 if len(directions) == 4 else 3
    canvas = Canvas(0.3 + 3.4 * across, 0.4 + 3.6 * -(-len(directions) // across))
    for k, direction in enumerate(directions):
        box = Box(0.35 + 3.4 * (k % across), 0.65 + 3.6 * (k // across), 3.05, 3.05)
        views.paint_surface(canvas, box, mesh, direction, highlight)
        views.number_view(canvas, box, mesh, direction, 9)
        angles = f"azimuth {round(direction[0])}°, elevation {round(direction[1])}°"
        canvas.write(box.place((0.5, 1)) - (0, 0.12), angles, 9)
    size = " × ".join(f"{length:.3g}" for length in np.ptp(mesh.points, axis=0))
    title = f"{mesh.electrode_count} electrodes, {len(mesh.cells):,} tetrahedra, {size} m"
    if missing:
        title += f". Hidden in these views: {', '.join(str(k + 1) for k in sorted(missing))}"
    canvas.write((canvas.width / 2, 0.18), title, 11)
    return canvas
