"""Connected, roundish groups of cells that share one conductivity."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.geometry.mesh import Mesh, group_means
from eit_fenicsx.geometry.nearest import nearest


@dataclass(frozen=True, eq=False)
class Clusters:
    """A partition of a mesh's cells.

    Attributes:
        labels: The cluster of each cell, from 0.
        centres: Centroids (clusters, dim).
        volumes: Volumes in m³.
        regions: The tissue tag of each cluster.
    """

    labels: Indices
    centres: Array
    volumes: Array
    regions: Indices

    def __len__(self) -> int:
        return len(self.volumes)

    def depths(self, mesh: Mesh) -> Array:
        """Return the distance from each centre to the body's surface."""
        surface = mesh.points[mesh.boundary[0]].mean(axis=1)
        return nearest(surface, self.centres)[0][:, 0]

    @classmethod
    def from_labels(cls, mesh: Mesh, labels: Indices) -> "Clusters":
        """Describe the partition that gives cell k the cluster `labels[k]`."""
        regions = np.empty(labels.max() + 1, dtype=np.int32)
        regions[labels] = mesh.regions
        centres = group_means(labels, mesh.cell_centres, mesh.cell_volumes)
        return cls(
            labels.astype(np.int32), centres, np.bincount(labels, mesh.cell_volumes), regions
        )
