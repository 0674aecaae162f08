"""Quadrature points on the electrodes, where the contact admittivity is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.mesh import Mesh


@dataclass(frozen=True, eq=False)
class ContactPoints:
    """The points of all ranks, facet by facet.

    Attributes:
        points: Coordinates (points, dim).
        weights: The area in m² that each point stands for.
        electrodes: The electrode of each point, from 0.
        in_contact: Whether the point lies in its electrode's contact region.
    """

    points: Array
    weights: Array
    electrodes: Indices
    in_contact: Mask

    @cached_property
    def integration(self) -> sparse.csr_array:
        """The matrix (electrodes, points) that integrates values over each electrode."""
        return sparse.csr_array((self.weights, (self.electrodes, np.arange(len(self.weights)))))


@dataclass(frozen=True, eq=False)
class ElectrodeChart:
    """Flat coordinates in which an electrode just fits the square [-1, 1]² (in 2D, [-1, 1]).

    Attributes:
        origin: The electrode's midpoint.
        axes: The step in space for a unit of each coordinate, (dim - 1, dim). Orthogonal.
        rim: Points along the electrode's edge, in these coordinates.
    """

    origin: Array
    axes: Array
    rim: Array

    @cached_property
    def clearance(self) -> float:
        """The distance from the midpoint to the nearest edge, in these coordinates."""
        return float(np.linalg.norm(self.rim, axis=1).min())

    def coordinates(self, points: Array) -> Array:
        return (points - self.origin) @ np.linalg.pinv(self.axes)

    def position(self, coordinates: Array) -> Array:
        return self.origin + coordinates @ self.axes


def electrode_charts(mesh: Mesh, midpoints: Array | None = None) -> list[ElectrodeChart]:
    """Fit a tangent plane to each electrode. The midpoints default to the centroids."""
    midpoints = mesh.electrode_centres if midpoints is None else midpoints
    charts = []
    for electrode, midpoint in enumerate(midpoints):
        charts.append(
            _chart(mesh.points, mesh.facets[mesh.facet_electrodes == electrode], midpoint)
        )
        if not len(charts[-1].rim):
            raise InputError(
                f"electrode {electrode + 1}: has no edge, as it covers a whole wall, so it cannot "
                "carry a smooth contact. Use constant contacts."
            )
    return charts


def _chart(points: Array, facets: Indices, origin: Array) -> ElectrodeChart:
    nodes = points[np.unique(facets)]
    normal = np.linalg.eigh(np.cov(nodes.T))[1][:, 0]
    normal *= np.sign(normal @ (origin - points.mean(axis=0))) or 1
    if len(normal) == 2:
        axes = np.array([[-normal[1], normal[0]]])
        rim = nodes[np.unique(facets, return_counts=True)[1] == 1]
    else:
        across = np.cross([0, 0, 1] if abs(normal[2]) < 0.9 else [0, 1, 0], normal)
        axes = np.array([across, np.cross(normal, across)]) / np.linalg.norm(across)
        edges = np.sort(facets[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2), axis=1)
        edges, uses = np.unique(edges, axis=0, return_counts=True)
        start, end = points[edges[uses == 1].T]
        rim = np.concatenate([start + step * (end - start) for step in np.linspace(0, 1, 5)])
    extent = np.abs((nodes - origin) @ axes.T).max(axis=0)
    return ElectrodeChart(origin, axes * extent[:, None], (rim - origin) @ axes.T / extent)
