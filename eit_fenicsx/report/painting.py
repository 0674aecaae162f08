"""Painting one view of a body into axes: a section, slices in space, or the surface."""

from collections.abc import Collection

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from scipy import ndimage

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.report import raster
from eit_fenicsx.report.raster import Direction, Plane
from eit_fenicsx.report.style import GREEN, INK, MUTED, RED, YELLOW, Scale, set_labels

VIEW: Direction = (-68.0, 18.0)


def show_pixels(axes: Axes, pixels: Array, extent: tuple[float, ...] | None = None) -> None:
    """Show colours (rows, columns, 3), with the first row at the bottom."""
    picture = (255 * pixels + 0.5).astype(np.uint8)
    axes.imshow(picture, origin="lower", extent=extent, interpolation="bilinear")  # type: ignore[arg-type]


def _cell_pixels(values: Array, scale: Scale, cells: Indices) -> Array:
    pixels = np.ones((*cells.shape, 3), dtype=np.float32)
    seen, places = np.unique(cells[cells >= 0], return_inverse=True)
    pixels[cells >= 0] = scale.colours(values[seen])[places]
    return pixels


def _tint(pixels: Array, where: Mask, colour: str, opacity: float) -> None:
    pixels[where] += opacity * (np.array(to_rgb(colour), dtype=np.float32) - pixels[where])


def _borders(labels: Indices | Mask) -> Mask:
    borders = np.zeros(labels.shape, dtype=bool)
    borders[1:] = labels[1:] != labels[:-1]
    borders[:, 1:] |= labels[:, 1:] != labels[:, :-1]
    return borders


def _number_size(mesh: Mesh, largest: float) -> float:
    return float(np.clip(largest * np.sqrt(32 / max(mesh.electrode_count, 1)), 4.5, largest))


def paint_section(
    axes: Axes,
    mesh: Mesh,
    values: Array,
    scale: Scale,
    plane: Plane | None,
    pixels: int,
    margin: float = 0.1,
) -> None:
    """Paint a value for each cell on a 2D body, or on a plane through a 3D one."""
    section = raster.section(mesh, plane, pixels)
    show_pixels(axes, _cell_pixels(values, scale, section.cells), section.extent)
    outline_section(axes, mesh, plane, pixels, margin)


def outline_section(
    axes: Axes, mesh: Mesh, plane: Plane | None, pixels: int, margin: float = 0.1
) -> None:
    """Draw a section's boundary, and set square axes in metres with room for numbers."""
    section = raster.section(mesh, plane, pixels)
    axes.add_collection(LineCollection(list(section.outline), colors=MUTED, linewidths=0.8))
    left, right, bottom, top = section.extent
    half = (0.5 + margin) * max(right - left, top - bottom)
    axes.set_xlim((left + right) / 2 - half, (left + right) / 2 + half)
    axes.set_ylim((bottom + top) / 2 - half, (bottom + top) / 2 + half)
    axes.set_aspect("equal")
    axes.locator_params(nbins=4, steps=[1, 2, 5, 10])
    names = [name for k, name in enumerate("xyz"[: mesh.dim]) if plane is None or k != plane[0]]
    set_labels(axes, *(f"{name} (m)" for name in names))


def number_section(
    axes: Axes, mesh: Mesh, plane: Plane | None, pixels: int, highlight: Collection[int] = ()
) -> None:
    """Mark and number the electrodes in a section.

    A horizontal plane that meets none shows the nearest ones in grey, seen from above.
    """
    section = raster.section(mesh, plane, pixels)
    owners = np.append(mesh.facet_electrodes, -1)[section.outline_facets]
    shown, colour, width = np.unique(owners[owners >= 0]), INK, 3.2 if plane is None else 2.4
    colours = [RED if k in highlight else INK for k in owners[owners >= 0]]
    segments = list(section.outline[owners >= 0])
    axes.add_collection(
        LineCollection(segments, colors=colours, linewidths=width, capstyle="round"), autolim=False
    )
    size = max(np.diff(section.extent)[::2])
    places = np.array([section.outline[owners == k].mean(axis=(0, 1)) for k in shown])
    if not len(shown) and plane is not None and plane[0] == 2 and mesh.electrode_count:
        distances = np.abs(mesh.electrode_centres[:, 2] - plane[1])
        shown = np.flatnonzero(distances <= distances.min() + 0.03 * size)
        places, colour = mesh.electrode_centres[shown, :2], "#8794a1"
        axes.plot(*places.T, "o", color=colour, markersize=2.5, scalex=False, scaley=False)
    outwards = electrode_normals(mesh)
    if plane is not None:
        outwards = np.delete(outwards, plane[0], axis=1)
    for k, place in zip(shown, places, strict=True):
        x, y = place + 0.055 * size * outwards[k] / max(np.linalg.norm(outwards[k]), 1e-9)
        axes.text(
            x,
            y,
            str(k + 1),
            fontsize=_number_size(mesh, 9 if plane is None else 7.5),
            color=RED if k in highlight else colour,
            weight="bold" if k in highlight else "normal",
            ha="center",
            va="center",
        )


def electrode_normals(mesh: Mesh) -> Array:
    """Return the mean outward normal of each electrode, (electrodes, dim), not normalised."""
    _, normals, rows = raster.outer_surface(mesh)
    sums, rows, normals = np.zeros_like(mesh.electrode_centres), rows[rows >= 0], normals[rows >= 0]
    np.add.at(sums, mesh.facet_electrodes[rows], normals * mesh.facet_areas[rows, None])
    return sums / mesh.electrode_areas[:, None]


def _seen_facets(mesh: Mesh, direction: Direction) -> Indices:
    """Return for each pixel its row in `mesh.facets`, or -1."""
    return np.append(raster.outer_surface(mesh)[2], -1)[raster.surface_view(mesh, direction)]


def paint_slices(
    axes: Axes,
    mesh: Mesh,
    values: Array,
    scale: Scale,
    planes: tuple[Plane, ...],
    electrodes: bool = True,
    contact_facets: Mask | None = None,
) -> None:
    """Paint a value for each cell on planes in space, behind the electrodes that face us."""
    cells, numbers = raster.slice_view(mesh, planes, VIEW)
    pixels, body = _cell_pixels(values, scale, cells), raster.surface_view(mesh, VIEW) >= 0
    _tint(pixels, body & (cells < 0), MUTED, 0.07)
    _tint(pixels, _borders(body), MUTED, 0.25)
    _tint(pixels, _borders(numbers), INK, 0.6)
    facets = _seen_facets(mesh, VIEW)
    if electrodes:
        _tint(pixels, facets >= 0, YELLOW, 0.2)
        _tint(pixels, _borders(np.append(mesh.facet_electrodes, -1)[facets]), "#b8860b", 0.6)
    if contact_facets is not None:
        _tint(pixels, np.append(contact_facets, False)[facets], GREEN, 0.8)
    show_pixels(axes, pixels)
    axes.set_axis_off()


def paint_surface(axes: Axes, mesh: Mesh, direction: Direction, highlight: Collection[int]) -> None:
    """Paint the lit surface of a 3D body with its electrodes."""
    _, normals, rows = raster.outer_surface(mesh)
    owners, seen = np.append(mesh.facet_electrodes, -1)[rows], raster.surface_view(mesh, direction)
    colours = np.where(owners[:, None] >= 0, to_rgb(YELLOW), to_rgb("#dfe8f0"))
    colours[np.isin(owners, list(highlight))] = to_rgb("#ff7a68")
    light = normals @ raster.camera(direction).T @ [-0.35, 0.45, 0.82]
    pixels = np.vstack([colours * (0.72 + 0.28 * light.clip(0, 1))[:, None], np.ones(3)])[seen]
    _tint(pixels, _borders(np.append(owners, -2)[seen]), INK, 0.5)
    show_pixels(axes, pixels)
    axes.set_axis_off()


def number_places(mesh: Mesh, direction: Direction) -> dict[int, tuple[float, float]]:
    """Return the pixel for the number of each electrode that is well seen in a view."""
    owners = np.append(mesh.facet_electrodes, -1)[_seen_facets(mesh, direction)]
    normals, places = electrode_normals(mesh), {}
    # The second term lets through electrodes that bend too far to have a direction.
    facing = (normals @ raster.camera(direction)[2] > 0.3) | (np.linalg.norm(normals, axis=1) < 0.5)
    for k, box in enumerate(ndimage.find_objects(owners + 1)):
        if box is not None and facing[k]:
            spots = np.argwhere(owners[box] == k) + np.array([box[0].start, box[1].start])
            y, x = spots[np.argmin(np.square(spots - spots.mean(axis=0)).sum(axis=1))]
            # A number would hide a small electrode, so it stands above one.
            places[k] = (x, box[0].stop + 10 if len(spots) < 350 else y)
    return places


def number_view(axes: Axes, mesh: Mesh, direction: Direction, size: float) -> None:
    """Number the electrodes that are well seen in a view, and show where x, y and z point."""
    size, turn = _number_size(mesh, size), raster.camera(direction)
    for k, (x, y) in number_places(mesh, direction).items():
        axes.text(x, y, str(k + 1), fontsize=size, color=INK, ha="center", va="center")
    for name, step in zip("xyz", 0.06 * turn[:2].T, strict=True):
        if (length := np.linalg.norm(step)) > 0.015:
            line = np.array([[0, 0], step]).T
            axes.plot(*line, color=MUTED, linewidth=0.8, transform=axes.transAxes, clip_on=False)
            x, y = step * (1 + 0.03 / length)
            axes.text(
                x, y, name, size=8, color=MUTED, ha="center", va="center", transform=axes.transAxes
            )
