"""Painting a 2D body, or a plane through a 3D one."""

from collections.abc import Collection

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.report import raster
from eit_fenicsx.report.canvas import Box, Canvas
from eit_fenicsx.report.raster import Plane
from eit_fenicsx.report.style import DPI, FAINT, INK, MUTED, RED, WHITE, rgb
from eit_fenicsx.report.ticks import even_ticks, tick_text

_OFF_PLANE = "#8794a1"
_NUMBER_DISTANCE = 0.055  # from an electrode to its number, in sizes of the body
_ALL_ROUND = 1e-3  # an electrode whose mean normal is shorter covers a whole wall
_SAME_RING = 0.03  # electrodes whose heights differ by less, in sizes of the body, are one ring


def number_size(mesh: Mesh, largest: float) -> float:
    """Return the size in points of the electrodes' numbers, which shrinks beyond 32 of them."""
    return float(np.clip(largest * np.sqrt(32 / max(mesh.electrode_count, 1)), 4.5, largest))


class SectionView:
    """A section in the middle of a square box, with a `margin` in sizes of the body around it."""

    def __init__(
        self, canvas: Canvas, box: Box, mesh: Mesh, plane: Plane | None = None, margin: float = 0.1
    ) -> None:
        self.canvas, self.box, self.mesh, self.plane = canvas, box, mesh, plane
        self._cut = raster.section(mesh, plane, round(DPI * box.width / (1 + 2 * margin)))
        left, right, bottom, top = self._cut.extent
        self._size = max(right - left, top - bottom)
        self._side = (1 + 2 * margin) * self._size
        self._corner = np.array([left + right - self._side, bottom + top - self._side]) / 2

    def place(self, points: Array) -> Array:
        """Return the places on the canvas of points (..., 2) of the section, in metres."""
        return self.box.place((points - self._corner) / self._side)

    def pixel_cells(self) -> Indices:
        """Return the cell that each pixel of the canvas shows, or -1, from the top left."""
        left, right, bottom, top = self._cut.extent
        start, end = DPI * self.place(np.array([[left, top], [right, bottom]]))
        cells = np.pad(self._cut.cells[::-1], 1, constant_values=-1)
        x, y = (
            np.ceil((np.arange(pixels) + 0.5 - low) / (high - low) * count).clip(0, count + 1)
            for pixels, low, high, count in zip(
                self.canvas.image.size, start, end, self._cut.cells.shape[::-1], strict=True
            )
        )
        return cells.astype(np.int32)[np.ix_(y.astype(int), x.astype(int))]

    def paint(self, colours: Array) -> None:
        """Paint colours (cells, 3) from 0 to 255, and the outline."""
        left, right, bottom, top = self._cut.extent
        start, end = self.place(np.array([[left, top], [right, bottom]]))
        pixels = np.vstack([colours, rgb(WHITE)]).take(self._cut.cells, axis=0)
        self.canvas.show(Box(*start, *(end - start)), pixels)
        self.canvas.stroke(self.place(self._cut.outline), MUTED, 0.8)

    def draw_axes(self) -> None:
        """Draw axes in metres along the left and the bottom, and name the plane above."""
        canvas, box, plane = self.canvas, self.box, self.plane
        names = [name for k, name in enumerate("xyz") if plane is None or k != plane[0]]
        # For each axis: the way out of the box, the ticks' anchor, and the label's distance.
        for axis, (outwards, anchor, distance) in enumerate(
            [((0, 1), "mt", 0.28), ((-1, 0), "rm", 0.55)]
        ):
            along, out, low = np.eye(2)[axis], np.array(outwards), self._corner[axis]
            canvas.rule(box.place((0, 0)), box.place(along), FAINT)
            for tick in even_ticks(low, low + self._side, 4):
                place = box.place(along * (tick - low) / self._side)
                canvas.rule(place, place + 0.04 * out, MUTED)
                canvas.write(
                    place + 0.08 * out, tick_text(tick, self._side / 4), 8.5, MUTED, anchor
                )
            write = canvas.write_upwards if axis else canvas.write
            write(box.place(along / 2) + distance * out, f"{names[axis]} (m)", 9.5)
        if plane is not None:
            title = f"{'xyz'[plane[0]]} = {plane[1]:z.3g} m".replace("-", "−")
            canvas.write(box.place((0.5, 1)) - (0, 0.12), title, 9.5)

    def number_electrodes(self, highlight: Collection[int] = ()) -> None:
        """Mark and number the electrodes; those in `highlight`, from 0, in red.

        A horizontal plane that meets none shows the nearest ones in grey, seen from above.
        """
        mesh, plane, outline = self.mesh, self.plane, self._cut.outline
        owners = np.append(mesh.facet_electrodes, -1)[self._cut.outline_facets]
        shown, colour = np.unique(owners[owners >= 0]), INK
        for k in shown:
            lines, width = self.place(outline[owners == k]), 3.2 if plane is None else 2.4
            self.canvas.stroke(lines, RED if k in highlight else INK, width)
        points = np.array([outline[owners == k].mean(axis=(0, 1)) for k in shown])
        if not len(shown) and plane is not None and plane[0] == 2 and mesh.electrode_count:
            levels = mesh.electrode_centres[:, 2]
            nearest = levels[np.abs(levels - plane[1]).argmin()]
            shown = np.flatnonzero(np.abs(levels - nearest) <= _SAME_RING * self._size)
            points, colour = mesh.electrode_centres[shown, :2], _OFF_PLANE
            self.canvas.stroke(self.place(points)[:, None], colour, 3)
        normals = raster.electrode_normals(mesh)
        if plane is not None:
            normals = np.delete(normals, plane[0], axis=1)
        size = number_size(mesh, 9 if plane is None else 7.5)
        for k, point in zip(shown, points, strict=True):
            outwards = normals[k] / max(np.linalg.norm(normals[k]), 1e-9)
            if np.linalg.norm(normals[k]) < _ALL_ROUND and plane is None:
                ends = outline[owners == k].reshape(-1, 2)
                point, outwards = ends[ends.sum(axis=1).argmax()], np.full(2, 0.5)
            place, marked = (
                self.place(point + _NUMBER_DISTANCE * self._size * outwards),
                k in highlight,
            )
            self.canvas.write(place, str(k + 1), size, RED if marked else colour, bold=marked)

    def mark(self, point: Array) -> None:
        """Put a white + at a point (2,) of the section."""
        arms = 0.05 * np.array([[[-1, 0], [1, 0]], [[0, -1], [0, 1]]])
        self.canvas.stroke(self.place(point) + arms, WHITE, 1)
