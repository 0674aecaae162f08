"""Painting a 3D body as seen from one side: slices in space, or its surface."""

from collections.abc import Collection

import numpy as np
import scipy  # loads its parts on first use

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.report import raster
from eit_fenicsx.report.canvas import Box, Canvas
from eit_fenicsx.report.raster import Direction, Plane
from eit_fenicsx.report.sections import number_size
from eit_fenicsx.report.style import GREEN, INK, MUTED, WHITE, YELLOW, rgb

VIEW: Direction = (-68.0, 18.0)


def _tint(pixels: Array, where: Mask, colour: str, opacity: float) -> None:
    pixels[where] += opacity * (rgb(colour) - pixels[where])


def _borders(labels: Indices | Mask) -> Mask:
    borders = np.zeros(labels.shape, dtype=bool)
    borders[1:] = labels[1:] != labels[:-1]
    borders[:, 1:] |= labels[:, 1:] != labels[:, :-1]
    return borders


def _seen_facets(mesh: Mesh, direction: Direction) -> Indices:
    """Return for each pixel its row in `mesh.facets`, or -1."""
    return np.append(raster.outer_surface(mesh)[2], -1)[raster.surface_view(mesh, direction)]


def paint_slices(
    canvas: Canvas,
    box: Box,
    mesh: Mesh,
    colours: Array,
    planes: tuple[Plane, ...],
    electrodes: bool = True,
    contact_facets: Mask | None = None,
) -> None:
    """Paint colours (cells, 3) on planes in space, behind the electrodes that face us."""
    cells, numbers = raster.slice_view(mesh, planes, VIEW)
    pixels = np.vstack([colours, rgb(WHITE)]).astype(np.float32)[cells]
    body = raster.surface_view(mesh, VIEW) >= 0
    _tint(pixels, body & (cells < 0), MUTED, 0.07)
    _tint(pixels, _borders(body), MUTED, 0.25)
    _tint(pixels, _borders(numbers), INK, 0.6)
    facets = _seen_facets(mesh, VIEW)
    if electrodes:
        _tint(pixels, facets >= 0, YELLOW, 0.2)
        _tint(pixels, _borders(np.append(mesh.facet_electrodes, -1)[facets]), "#b8860b", 0.6)
    if contact_facets is not None:
        _tint(pixels, np.append(contact_facets, False)[facets], GREEN, 0.8)
    canvas.show(box, pixels)


def paint_surface(
    canvas: Canvas, box: Box, mesh: Mesh, direction: Direction, highlight: Collection[int]
) -> None:
    """Paint the lit surface of a 3D body with its electrodes."""
    _, normals, rows = raster.outer_surface(mesh)
    owners, seen = np.append(mesh.facet_electrodes, -1)[rows], raster.surface_view(mesh, direction)
    colours = np.where(owners[:, None] >= 0, rgb(YELLOW), rgb("#dfe8f0"))
    colours[np.isin(owners, list(highlight))] = rgb("#ff7a68")
    light = normals @ raster.camera(direction).T @ [-0.35, 0.45, 0.82]
    pixels = np.vstack([colours * (0.72 + 0.28 * light.clip(0, 1))[:, None], rgb(WHITE)])[seen]
    _tint(pixels, _borders(np.append(owners, -2)[seen]), INK, 0.5)
    canvas.show(box, pixels)


def number_places(mesh: Mesh, direction: Direction) -> dict[int, tuple[float, float]]:
    """Return the pixel for the number of each electrode that is well seen in a view."""
    owners = np.append(mesh.facet_electrodes, -1)[_seen_facets(mesh, direction)]
    normals, places = raster.electrode_normals(mesh), {}
    # The second term lets through electrodes that bend too far to have a direction.
    facing = (normals @ raster.camera(direction)[2] > 0.3) | (np.linalg.norm(normals, axis=1) < 0.5)
    for k, box in enumerate(scipy.ndimage.find_objects(owners + 1)):
        if box is not None and facing[k]:
            spots = np.argwhere(owners[box] == k) + np.array([box[0].start, box[1].start])
            y, x = spots[np.argmin(np.square(spots - spots.mean(axis=0)).sum(axis=1))]
            # A number would hide a small electrode, so it stands above one.
            places[k] = (x, box[0].stop + 10 if len(spots) < 350 else y)
    return places


def number_view(canvas: Canvas, box: Box, mesh: Mesh, direction: Direction, size: float) -> None:
    """Number the electrodes that are well seen in a view, and show where x, y and z point."""
    size, turn = number_size(mesh, size), raster.camera(direction)
    for k, pixel in number_places(mesh, direction).items():
        canvas.write(box.place((np.array(pixel) + 0.5) / raster.PIXELS), str(k + 1), size)
    for name, step in zip("xyz", 0.06 * turn[:2].T, strict=True):
        if (length := np.linalg.norm(step)) > 0.015:
            canvas.stroke(box.place([[(0, 0), step]]), MUTED, 0.8)
            canvas.write(box.place(step * (1 + 0.03 / length)), name, 8, MUTED)
