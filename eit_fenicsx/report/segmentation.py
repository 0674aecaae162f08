"""The picture and the report of a segmentation."""

from pathlib import Path

import numpy as np

from eit_fenicsx.files import write_text
from eit_fenicsx.report import images
from eit_fenicsx.report.body import draw_body
from eit_fenicsx.report.html import flattened, picture, render
from eit_fenicsx.report.images import Map
from eit_fenicsx.report.scales import Scale
from eit_fenicsx.report.style import save_figure
from eit_fenicsx.segmentation.objects import Segmentation

_SIDES = np.array([0.0, -1.0, 1.0])  # where each label lies on the colour scale
_COLOURS = "#2166ac #e9edf1 #b2182b"


class _LabelScale(Scale):
    """Three bands of colour, with the classes' names."""

    def _colours_at(self, shares: np.ndarray) -> np.ndarray:
        return super()._colours_at(np.minimum(np.floor(3 * shares), 2) / 2)

    def ticks(self) -> list[tuple[float, str]]:
        return [(1 / 6, "resistive"), (1 / 2, "neither"), (5 / 6, "conductive")]


def label_maps(found: Segmentation) -> list[Map]:
    _, resistive, conductive = found.cell_probabilities.T
    return [
        Map("Labels", "", _SIDES[found.cell_labels], _LabelScale(-1, 0, 1, _COLOURS)),
        Map("Probabilities", "Conductive less resistive", conductive - resistive, Scale(-1, 0, 1)),
    ]


def shown_point(found: Segmentation) -> np.ndarray:
    """Return where the planes of a 3D picture meet."""
    middle = np.average(found.mesh.cell_centres, axis=0, weights=found.mesh.cell_volumes)
    return np.array(found.objects[0].centre) if found.objects else middle


def write_segmentation_report(found: Segmentation, folder: Path) -> list[Path]:
    """Write labels.png and report.html, and return their paths."""
    mesh, maps = found.mesh, label_maps(found)
    point = shown_point(found)
    canvases = [images.draw_map(mesh, shown, point) for shown in maps]
    save_figure(images.stamped(images.abreast(canvases), found.verdict), folder / "labels.png")
    layers = [images.draw_layers(mesh, maps[0])] if mesh.dim == 3 else []
    page = render(
        "segmentation.html.jinja",
        found=found,
        maps=[picture(canvas, shown.title) for canvas, shown in zip(canvases, maps, strict=True)],
        layers=[picture(canvas, "Labels: horizontal sections") for canvas in layers],
        body=picture(draw_body(mesh), "The body with numbered electrodes"),
        prior=list(flattened(vars(found.level_set.prior), 4)),
        settings=list(flattened(found.settings, 10)),
    )
    write_text(folder / "report.html", page)
    return [folder / "labels.png", folder / "report.html"]
