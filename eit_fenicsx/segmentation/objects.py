"""The labelled image of the objects that were found."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.findings import Finding, Verdict, verdict_of
from eit_fenicsx.geometry.mesh import Mesh, plotting
from eit_fenicsx.geometry.sampling import locate
from eit_fenicsx.segmentation.level_set import LevelSet
from eit_fenicsx.segmentation.phases import Phases

OUTSIDE, BACKGROUND, RESISTIVE, CONDUCTIVE = -1, 0, 1, 2
CLASSES = "background", "resistive", "conductive"
"""The names of the labels from 0, and of the probabilities."""

_BATCH = 10_000


@dataclass(frozen=True)
class FoundObject:
    """One connected object.

    Attributes:
        kind: "resistive" or "conductive".
        centre: Its centroid in metres.
        volume: In m³. A 2D body has the mesh's thickness.
        share: Its part of the body's volume.
        probability: The mean of its class's within it.
    """

    kind: str
    centre: tuple[float, ...]
    volume: float
    share: float
    probability: float


@dataclass(frozen=True, eq=False)
class Segmentation:
    """Resistive and conductive objects in a body. Their edges do not follow the cells.

    Attributes:
        level_set: The prior.
        phases: What the data say of its fields.
        reference_conductivity: The mean conductivity of the reference frame, in S/m.
        frame_number: The place in the recording of the frame that was labelled, from 1.
        findings: What is wrong with the data or the model, the worst first.
        notes: Routine remarks.
        settings: Those of the problem, if there was one.
    """

    level_set: LevelSet
    phases: Phases
    reference_conductivity: float
    frame_number: int = 1
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Segmentation: {len(self.objects)} object(s), verdict {self.verdict}>"

    def plot(self, ax: Any = None) -> Any:
        """Draw the labels on Matplotlib's axes, by default new ones, and return them."""
        return plotting().plot_segmentation(self, ax)

    def _repr_png_(self) -> bytes:
        return plotting().segmentation_png(self)

    @property
    def mesh(self) -> Mesh:
        """The body and its electrodes."""
        return self.level_set.mesh

    @property
    def verdict(self) -> Verdict:
        """How far the labels can be trusted."""
        return verdict_of(self.findings)

    @property
    def background_conductivity(self) -> float:
        """The mean conductivity round the objects, in S/m."""
        return self.reference_conductivity / self.phases.background

    @property
    def misfit(self) -> float:
        """The residual over the expected error. Far above 1, three phases do not fit the data."""
        return self.phases.misfit

    def probabilities(self, points: ArrayLike) -> Array:
        """Return (..., 3) for background, resistive and conductive; NaN outside the body."""
        inside = locate(self.mesh, points) >= 0
        result = np.full((*inside.shape, 3), np.nan)
        objects = self._chances(np.asarray(points, float)[inside])
        result[inside] = np.column_stack([1 - objects.sum(axis=0), *objects])
        return result

    def labels(self, points: ArrayLike) -> Indices:
        """Return (...): 0 background, 1 resistive, 2 conductive, and -1 outside the body."""
        cells = locate(self.mesh, points)
        labels = np.where(cells >= 0, BACKGROUND, OUTSIDE)
        near = (cells >= 0) & self._near_objects.any(axis=0)[cells]
        likely = self._chances(np.asarray(points, float)[near]) > 0.5
        labels[near] = _labels(likely & self._near_objects[:, cells[near]])
        return labels

    @property
    def cell_probabilities(self) -> Array:
        """Those (cells, 3) at the centres of the mesh's cells."""
        return np.column_stack([1 - self._in_cells.sum(axis=0), *self._in_cells])

    @property
    def cell_labels(self) -> Indices:
        """Those (cells,) at the centres of the mesh's cells."""
        return _labels((self._in_cells > 0.5) & self._near_objects)

    @cached_property
    def objects(self) -> tuple[FoundObject, ...]:
        """The objects, the largest first, as the cells' centres show them."""
        mesh, found = self.mesh, []
        for kind, cells in self._pieces:
            volumes = mesh.cell_volumes[cells]
            centre = np.average(mesh.cell_centres[cells], axis=0, weights=volumes)
            found.append(
                FoundObject(
                    kind=CLASSES[RESISTIVE + kind],
                    centre=tuple(centre.tolist()),
                    volume=float(volumes.sum()),
                    share=float(volumes.sum() / mesh.cell_volumes.sum()),
                    probability=float(np.average(self._in_cells[kind, cells], weights=volumes)),
                )
            )
        return tuple(sorted(found, key=lambda item: -item.volume))

    def _chances(self, points: Array) -> Array:
        prior = self.level_set
        return np.hstack(
            [
                self.phases.probabilities(prior.field.basis(part), prior.threshold(part))
                for part in np.array_split(points, len(points) // _BATCH + 1)
            ]
        )

    @cached_property
    def _in_cells(self) -> Array:
        return self._chances(self.mesh.cell_centres)

    @cached_property
    def _pieces(self) -> list[tuple[int, Indices]]:
        """The phase (0 or 1) and the cells of each object that is large enough."""
        volumes, pairs = self.mesh.cell_volumes, self.level_set.neighbours
        least = self.level_set.prior.smallest * volumes.sum()
        found: list[tuple[int, Indices]] = []
        for kind, likely in enumerate(self._in_cells > 0.5):
            first, second = pairs[likely[pairs].all(axis=1)].T
            graph = sparse.coo_array((np.ones(len(first)), (first, second)), (len(likely),) * 2)
            pieces = connected_components(graph, directed=False)[1]
            kept = likely & (np.bincount(pieces, volumes)[pieces] >= least)
            found += [(kind, np.flatnonzero(pieces == piece)) for piece in np.unique(pieces[kept])]
        return found

    @cached_property
    def _near_objects(self) -> Mask:
        """For each phase, the cells (2, cells) in or beside an object."""
        corners = self.mesh.cells
        near = np.zeros((2, len(corners)), bool)
        for kind, cells in self._pieces:
            near[kind] |= np.isin(corners, corners[cells]).any(axis=1)
        return near


def _labels(present: Mask) -> Indices:
    return np.select(list(present), [RESISTIVE, CONDUCTIVE], BACKGROUND)
