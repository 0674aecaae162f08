"""What to tell the user of a geometry that was not as stated."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.estimation.preparation import GeometryFit, Preparation
from eit_fenicsx.findings import Finding
from eit_fenicsx.geometry.mesh import facet_normals
from eit_fenicsx.parametrization.displacement import electrode_means, node_means

_NOTABLE = 0.01  # body diameters; a smaller displacement gets only a note


@dataclass(frozen=True)
class Extent:
    """How far a fit moves the surface along its normal, and the electrodes, at most."""

    outline_m: float
    electrodes_m: float

    @classmethod
    def of(cls, fit: GeometryFit) -> "Extent":
        mesh = fit.displacement.mesh
        moves, facets = (
            fit.displacement.points(fit.parameters) - fit.displacement.points(),
            mesh.boundary[0],
        )
        across = (node_means(facets, len(moves)) @ moves * facet_normals(mesh.points[facets])).sum(
            1
        )
        electrodes = np.linalg.norm(electrode_means(mesh) @ moves, axis=1)
        return cls(float(np.abs(across).max()), float(electrodes.max()))

    @property
    def text(self) -> str:
        return (
            f"the outline by up to {1e3 * self.outline_m:.1f} mm, and the electrodes by up to "
            f"{1e3 * self.electrodes_m:.1f} mm"
        )


def describe_geometry(prepared: Preparation) -> tuple[list[Finding], list[str]]:
    """Return findings for large displacements, and notes for small ones."""
    findings, notes = [], []
    for kind, fit, start in (
        ("geometry", prepared.geometry, "The body is not as described. The data move"),
        ("movement", prepared.movement, "The body has moved since the reference:"),
    ):
        if fit is None:
            continue
        if not fit.parameters.any():
            notes.append(
                "The body moves from frame to frame. Each image allows for that, and has an "
                "outline of its own."
            )
            continue
        extent = Extent.of(fit)
        text = f"{start} {extent.text}. The image and all places are in the estimated body."
        if fit.is_at_limit:
            text += (
                " The data ask for more, which would fold the mesh. Describe the body more as it "
                "is estimated, and run again."
            )
            findings.append(Finding(kind, text))
        elif max(vars(extent).values()) > _NOTABLE * prepared.variation.places.diameter:
            findings.append(Finding(kind, text, verdict="good"))
        else:
            notes.append(text)
    return findings, notes
