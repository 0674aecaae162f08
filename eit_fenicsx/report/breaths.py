"""The breath-averaged image, with the subject's sides named."""

import numpy as np

from eit_fenicsx.estimation.breathing import Breathing, centroid
from eit_fenicsx.report import images
from eit_fenicsx.report.canvas import Box, Canvas
from eit_fenicsx.report.scales import Scale
from eit_fenicsx.report.sections import SectionView
from eit_fenicsx.report.style import INK, MUTED

_NAME_DISTANCE = 0.59  # from the middle of the section to a side's name, in its sizes


def draw_breath(breathing: Breathing) -> Canvas:
    """Draw the mean breath; in 3D, in the plane of the belt through the deepest fall."""
    mesh, values = breathing.mesh, breathing.change[breathing.clusters.labels]
    shown = images.Map("The mean breath", "Change (%)", values, Scale.per_cent(values))
    axes, plane = [0, 1], None
    if mesh.dim == 3:
        axis = int(np.abs(np.cross(breathing.front, breathing.left)).argmax())
        axes = [k for k in range(3) if k != axis]
        plane = axis, float(mesh.cell_centres[values.argmin(), axis])
    canvas, box = Canvas(6.6, 5.2), Box(0.85, 0.85, 3.8, 3.8)
    view = SectionView(canvas, box, mesh, plane)
    view.paint(shown.scale.colours(values))
    view.number_electrodes()
    if plane:
        canvas.write((0.1, 5.05), f"{'xyz'[plane[0]]} = {plane[1]:z.3g} m", 9.5, anchor="lm")
    middle, shares = view.place(centroid(mesh)[axes]), breathing.shares
    for way, names in (breathing.front, ("front", "back")), (breathing.left, ("left", "right")):
        step = way[axes] * (1, -1)
        canvas.stroke(middle + 0.4 * box.width * np.array([[step, -step]]), MUTED, 0.5)
        for name, own in zip(names, (step, -step), strict=True):
            place = box.place((0.5, 0.5)) + own * _NAME_DISTANCE * box.width
            canvas.write(place - (0, 0.09), name.capitalize(), 10, INK, bold=True)
            canvas.write(place + np.array([0, 0.09]), f"{shares[name]:.0f}%", 10, INK)
    images.add_legend(canvas, shown)
    return canvas
