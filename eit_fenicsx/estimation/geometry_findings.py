"""What to tell the user of a geometry that was not as stated."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.estimation.frames import MANY_FRAMES
from eit_fenicsx.estimation.preparation import GeometryFit, Preparation
from eit_fenicsx.findings import Finding, listed
from eit_fenicsx.geometry.mesh import facet_normals
from eit_fenicsx.geometry.nearest import nearest
from eit_fenicsx.parametrization.displacement import electrode_means, node_means

NOTABLE = 0.01  # body diameters

_LINEAR = 0.1
"""The share of the electrodes' spacing up to which a film's first order follows their slides."""

_STANDING_OUT = 3.0  # times the median move, from which an electrode is named


@dataclass(frozen=True, eq=False)
class Extent:
    """How far a fit moves the surface along its normal at most, and each electrode, in metres."""

    outline: float
    electrodes: Array

    @classmethod
    def of(cls, fit: GeometryFit) -> "Extent":
        mesh, facets = fit.displacement.mesh, fit.displacement.mesh.boundary[0]
        moves = fit.displacement.points(fit.parameters) - fit.displacement.points()
        across = node_means(facets, len(moves)) @ moves * facet_normals(mesh.points[facets])
        electrodes = np.linalg.norm(electrode_means(mesh) @ moves, axis=1)
        return cls(float(np.abs(across.sum(axis=1)).max()), electrodes)

    def is_notable(self, diameter: float) -> bool:
        return max(self.outline, self.electrodes.max()) > NOTABLE * diameter

    @property
    def text(self) -> str:
        text = (
            f"the outline by up to {1e3 * self.outline:.1f} mm, and the electrodes by up to "
            f"{1e3 * self.electrodes.max():.1f} mm"
        )
        least = max(_STANDING_OUT * np.median(self.electrodes), self.electrodes.max() / 2)
        alone = np.flatnonzero(self.electrodes > least) + 1
        return f"{text}, most of all number {listed(alone)}" if len(alone) else text


def describe_geometry(prepared: Preparation) -> tuple[list[Finding], list[str]]:
    """Return findings for large displacements, and notes for small ones."""
    findings, notes, places = [], [], prepared.variation.places
    is_film, centres = len(prepared.screened.kept) > MANY_FRAMES, places.mesh.electrode_centres
    spacing = np.median(nearest(centres, centres, 2)[0][:, 1])
    for kind, fit, start in (
        ("geometry", prepared.geometry, "The body is not as described. The data move"),
        ("movement", prepared.movement, "The body moves during the recording:"),
    ):
        if fit is None:
            continue
        extent = Extent.of(fit)
        text = f"{start} {extent.text}. Images are made in the estimated body."
        slides = np.abs(fit.parameters[fit.displacement.slides]).max(initial=0)
        if fit.is_at_limit:
            text += (
                " The data ask for more, which would fold the mesh. Check the body's description, "
                "and start from one that is nearer the truth."
            )
            findings.append(Finding(kind, text))
        elif kind == "movement" and is_film and slides > _LINEAR * spacing:
            text += (
                " A film follows so large a slide only in part, and may show spots beside it. "
                "Image the frames after it with a reference of their own."
            )
            findings.append(Finding(kind, text))
        elif extent.is_notable(places.diameter):
            findings.append(Finding(kind, text, verdict="good"))
        else:
            notes.append(f"The estimate moves {extent.text}. Images are made in that body.")
    return findings, notes
