"""Tagged facets that are kept in a file of their own."""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.electrodes import point_text
from eit_fenicsx.geometry.nearest import nearest
from eit_fenicsx.io.mesh.content import Content

_SAME_PLACE = 1e-6  # of the largest coordinate, so that one file may be in single precision


def with_facets(body: Content, facets: Content) -> Content:
    """Return the body with the other file's groups in place of its own.

    That file may number its nodes differently. If it has none, it shares the body's.
    """
    if not facets.groups:
        raise InputError("tags no facets. It needs an array of whole numbers on them.")
    theirs, groups = facets.points if len(facets.points) else body.points, facets.groups
    used = np.unique(np.concatenate([group.members.ravel() for group in groups]))
    if ((used < 0) | (used >= len(theirs))).any():
        raise InputError(f"facets: they refer to nodes other than the {len(theirs)} listed.")
    if not np.array_equal(theirs, body.points):
        numbers = np.full(len(theirs), -1)
        numbers[used] = _matching(body, theirs[used])
        groups = [replace(group, members=numbers[group.members]) for group in groups]
    return replace(body, groups=groups, lists_electrodes=False, arrays=body.arrays + facets.arrays)


def _matching(body: Content, points: Array) -> Indices:
    """Return the body's node at each point."""
    nodes, axes = np.unique(body.cells), min(points.shape[1], body.points.shape[1])
    own = body.points[nodes, :axes]
    if not np.isfinite(points).all():
        raise InputError("nodes: their coordinates are not all finite.")
    distances, found = nearest(own, points[:, :axes])
    if len(astray := points[distances[:, 0] > _SAME_PLACE * np.abs(own).max()]):
        raise InputError(
            f"its node at {point_text(astray[0])} is no node of the body's file. "
            "Write both from the same mesh, in the same unit."
        )
    return nodes[found[:, 0]]
