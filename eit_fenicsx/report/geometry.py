"""The stated body over the estimated one, with the estimate's uncertainty."""

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.geometry import slices
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.report import raster
from eit_fenicsx.report.canvas import Box, Canvas
from eit_fenicsx.report.raster import Plane
from eit_fenicsx.report.sections import SectionView, number_size
from eit_fenicsx.report.style import BLUE, GREEN, INK, MUTED, RED
from eit_fenicsx.result import Geometry, Result

_BAND = "#c6dbef"
_DEVIATIONS = 2
_SLAB = 0.12  # of the body's extent: electrodes so near the one nearest a plane are drawn in it
_CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 25)).view(float).reshape(-1, 2)


def draw_geometry(result: Result, geometry: Geometry) -> Canvas:
    """Draw a 2D body, or three planes through the middle of a 3D one's electrodes."""
    mesh, planes = result.mesh, list[Plane | None]([None])
    if mesh.dim == 3:
        digits = 2 - int(np.floor(np.log10(np.ptp(mesh.points))))
        planes = [
            (axis, round(mesh.electrode_centres[:, axis].mean(), digits)) for axis in (2, 1, 0)
        ]
    side = 4.0 if mesh.dim == 2 else 2.9
    outlines = {"stated": (result.stated_mesh, MUTED), "estimated": (mesh, BLUE)}
    if result.reference is not None and _differ(result, geometry):
        outlines["reference"] = mesh.changed(points=geometry.reference_points), GREEN
    canvas = Canvas(0.3 + (side + 0.9) * len(planes), side + 1.25)
    middle = (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2
    reach = max(np.abs(own.points - middle).max() for own, _ in outlines.values())
    margin = reach / np.ptp(mesh.points, axis=0).max() - 0.5 + (0.05 if mesh.dim == 2 else 0.15)
    for k, plane in enumerate(planes):
        box = Box(0.8 + (side + 0.9) * k, 0.7, side, side)
        view = SectionView(canvas, box, mesh, plane, margin)
        view.draw_axes()
        _draw_band(view, geometry.outline_deviation)
        for own, colour in outlines.values():
            canvas.stroke(view.place(_outline(own, plane)[0]), colour, 1.2)
        _draw_electrodes(view, result.stated_mesh, geometry.electrode_covariance)
    legend = {name: colour for name, (_, colour) in outlines.items()}
    for k, (name, colour) in enumerate((legend | {f"±{_DEVIATIONS} deviations": _BAND}).items()):
        x, width = 0.25 + 1.15 * k, 5 if colour == _BAND else 1.4
        canvas.stroke(np.array([[(x, 0.2), (x + 0.2, 0.2)]]), colour, width)
        canvas.write((x + 0.28, 0.2), name, 9, anchor="lm")
    return canvas


def _differ(result: Result, geometry: Geometry) -> bool:
    """Whether the reference's body is neither the stated one nor the frame's."""
    others = result.mesh.points, geometry.stated_points
    least = 1e-3 * np.ptp(result.mesh.points)
    return all(np.abs(geometry.reference_points - own).max() > least for own in others)


def _outline(mesh: Mesh, plane: Plane | None) -> tuple[Array, Array]:
    """Return the boundary's segments (n, 2, 2) in a plane, and the nodes of their facets."""
    facets = raster.outer_surface(mesh)[0]
    if plane is None:
        return mesh.points[facets], facets
    segments, crossed = slices.cut(mesh.points, facets, *plane)
    return np.delete(segments, plane[0], axis=-1), facets[crossed]


def _draw_band(view: SectionView, deviations: Array) -> None:
    segments, facets = _outline(view.mesh, view.plane)
    normals = (segments[:, 1] - segments[:, 0])[:, ::-1] * [1, -1]
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    reach = (_DEVIATIONS * deviations[facets].mean(axis=1)[:, None] * normals)[:, None]
    view.canvas.fill(view.place(np.hstack([segments + reach, segments[:, ::-1] - reach])), _BAND)


def _draw_electrodes(view: SectionView, stated: Mesh, covariances: Array) -> None:
    """Join each electrode's stated centre to its estimated one, which has an ellipse of doubt."""
    mesh, plane, canvas = view.mesh, view.plane, view.canvas
    shown, axes = np.arange(mesh.electrode_count), [0, 1]
    if plane is not None:
        levels, slab = mesh.electrode_centres[:, plane[0]], _SLAB * np.ptp(mesh.points[:, plane[0]])
        shown = shown[np.abs(levels - levels[np.abs(levels - plane[1]).argmin()]) <= slab]
        axes = [axis for axis in range(3) if axis != plane[0]]
    before, after = (own.electrode_centres[np.ix_(shown, axes)] for own in (stated, mesh))
    variances, directions = np.linalg.eigh(covariances[np.ix_(shown, axes, axes)])
    reach = _DEVIATIONS * directions * np.sqrt(np.maximum(variances, 0))[:, None]
    canvas.stroke(view.place(np.stack([before, after], axis=1)), RED, 0.8)
    canvas.stroke(view.place(after[:, None] + _CIRCLE @ reach.mT), BLUE, 0.5)
    canvas.stroke(view.place(before[:, None]), MUTED, 3.5)
    canvas.stroke(view.place(after[:, None]), BLUE, 3.5)
    inwards = view.place(mesh.points[:, axes].mean(axis=0)) - view.place(after)
    inwards /= np.maximum(np.linalg.norm(inwards, axis=1, keepdims=True), 1e-9)
    for number, place in zip(shown + 1, view.place(after) + 0.2 * inwards, strict=True):
        canvas.write(place, str(number), number_size(mesh, 8), INK)
