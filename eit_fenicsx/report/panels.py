"""Rows of fields side by side, as in the paper's figures of example reconstructions."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from eit_fenicsx.arrays import Array, Mask
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.report import raster, views
from eit_fenicsx.report.canvas import Box, Canvas
from eit_fenicsx.report.scales import Scale
from eit_fenicsx.report.sections import SectionView

_SIDE, _GAP, _TITLE, _BAR = 2.4, 0.12, 0.38, 1.15  # inches


class Panel(NamedTuple):
    """One field. A plain tuple of the first three or more attributes does as well.

    Attributes:
        title: Plain text.
        mesh: The body.
        values: A real number for each cell.
        contact_facets: Which of `mesh.facets` to paint green.
        quantity: The label of the colour bar. Panels of one quantity share one scale.
        centre: The value that is white. The first panel of a quantity decides.
        reach: How far the colours reach from `centre`; by default to the farthest value.
        electrodes: Whether to paint the electrodes in 3D.
    """

    title: str
    mesh: Mesh
    values: Array
    contact_facets: Mask | None = None
    quantity: str = "Shifted log-conductivity"
    centre: float = 0.0
    reach: float | None = None
    electrodes: bool = True


type Rows = Sequence[Sequence[Panel | tuple[Any, ...] | None]]


def draw_slices(panels: Rows) -> Canvas:
    """Draw one vertical and three horizontal slices of each panel; None leaves a gap.

    The electrodes that face the viewer are translucent yellow, and the contact regions green.
    A 2D body is drawn whole.
    """

    def paint(canvas: Canvas, box: Box, panel: Panel, colours: Array) -> None:
        mesh = panel.mesh
        if mesh.dim == 2:
            _paint_central_section(canvas, box, panel, colours)
            return
        places = [(1, 0.5), (2, 0.25), (2, 0.5), (2, 0.75)]
        planes = tuple((axis, raster.level(mesh, axis, share)) for axis, share in places)
        views.paint_slices(
            canvas, box, mesh, colours, planes, panel.electrodes, panel.contact_facets
        )

    return _arrange(panels, paint)


def draw_cross_sections(panels: Rows) -> Canvas:
    """Draw the central horizontal section of each panel, seen from above; None leaves a gap."""
    return _arrange(panels, _paint_central_section)


def _paint_central_section(canvas: Canvas, box: Box, panel: Panel, colours: Array) -> None:
    plane = None if panel.mesh.dim == 2 else (2, raster.level(panel.mesh, 2, 0.5))
    SectionView(canvas, box, panel.mesh, plane, margin=0.015).paint(colours)


def _checked(given: tuple[Any, ...]) -> Panel:
    panel = Panel(*given)
    if np.shape(panel.values) != (len(panel.mesh.cells),) or np.iscomplexobj(panel.values):
        raise InputError(f"panel {panel.title}: expected one real value for each cell")
    if (mask := panel.contact_facets) is not None:
        mask = np.asarray(mask)
        if mask.shape != (len(panel.mesh.facets),) or mask.dtype != bool:
            raise InputError(f"panel {panel.title}: contact_facets: expected a mask of mesh.facets")
    return panel._replace(values=np.asarray(panel.values))


def _arrange(rows: Rows, paint: Callable[[Canvas, Box, Panel, Array], None]) -> Canvas:
    placed = {
        (row, column): _checked(panel)
        for row, panels in enumerate(rows)
        for column, panel in enumerate(panels)
        if panel is not None
    }
    if not placed:
        raise InputError("panels: there is nothing to draw")
    scales = {}
    for quantity in {panel.quantity for panel in placed.values()}:
        group = [panel for panel in placed.values() if panel.quantity == quantity]
        values = np.concatenate([panel.values for panel in group])
        scales[quantity] = Scale.diverging(values, group[0].centre, group[0].reach)

    # A colour bar follows each run of one quantity in a row, and columns stay aligned.
    order = list(placed)
    bars = {
        place
        for place, after in zip(order, [*order[1:], None], strict=True)
        if after is None or after[0] != place[0] or placed[after].quantity != placed[place].quantity
    }
    columns = range(max(column for _, column in placed) + 1)
    widths = [_SIDE + _GAP + _BAR * any(k == column for _, k in bars) for column in columns]
    lefts = np.cumsum([_GAP, *widths])
    canvas = Canvas(lefts[-1], len(rows) * (_SIDE + _TITLE) + _GAP)
    for (row, column), panel in placed.items():
        left, top, scale = lefts[column], _TITLE + row * (_SIDE + _TITLE), scales[panel.quantity]
        paint(canvas, Box(left, top, _SIDE, _SIDE), panel, scale.colours(panel.values))
        canvas.write((left + _SIDE / 2, top - 0.13), panel.title, 11.5)
        if (row, column) in bars:
            bar = Box(left + _SIDE + 0.4, top + 0.1, 0.13, _SIDE - 0.2)
            scale.draw(canvas, bar, panel.quantity)
    return canvas
