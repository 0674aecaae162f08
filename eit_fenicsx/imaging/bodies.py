"""From an estimated displacement to the body that a result shows."""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.dense import root
from eit_fenicsx.estimation.preparation import Preparation
from eit_fenicsx.geometry.clusters import Clusters
from eit_fenicsx.geometry.mesh import facet_normals
from eit_fenicsx.parametrization.displacement import Displacement, electrode_means, node_means
from eit_fenicsx.result import Geometry, Result

_NEGLIGIBLE = 1e-3
"""Of a film's movements, those below this share of the largest are not stored."""


def movements(displacement: Displacement, parameters: Array) -> tuple[Array, Array]:
    """Return frames' parameters as weights (frames, n) of a few fields (n, nodes, dim)."""
    squares, directions = np.linalg.eigh(parameters.T @ parameters)
    directions = directions[:, squares > _NEGLIGIBLE**2 * squares[-1]]
    fields = [displacement.functions @ (displacement.directions @ own) for own in directions.T]
    return parameters @ directions, np.reshape(fields, (-1, *displacement.mesh.points.shape))


def estimated_geometry(prepared: Preparation) -> Geometry | None:
    """Return the body that the frames start from, and how uncertain a frame's is."""
    fits = [fit for fit in (prepared.geometry, prepared.movement) if fit]
    if not fits:
        return None
    spread = root(np.sum([fit.covariance for fit in fits], axis=0))
    displacement = fits[0].displacement.about(fits[0].parameters if prepared.geometry else None)
    stated, mesh = displacement.mesh, displacement.moved()
    facets = stated.boundary[0]
    moves = displacement.fields(node_means(facets, len(mesh.points)))
    across = np.einsum("fd,fdk->fk", facet_normals(mesh.points[facets]), moves) @ spread
    outline = np.zeros(len(mesh.points))
    np.maximum.at(outline, facets, np.linalg.norm(across, axis=1)[:, None])
    electrodes = displacement.fields(electrode_means(stated)) @ spread
    return Geometry(
        stated_points=stated.points,
        reference_points=mesh.points,
        outline_deviation=outline,
        electrode_covariance=electrodes @ electrodes.mT,
    )


def in_estimated_body(result: Result) -> Result:
    """Return the result with the mesh and the clusters of the frame that it shows."""
    if result.geometry is None:
        return result
    mesh = result.frame_mesh()
    return replace(result, mesh=mesh, clusters=Clusters.from_labels(mesh, result.clusters.labels))
