"""Electrodes on an existing mesh: it is refined round them and cut along their outlines."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy  # loads its parts on first use
from scipy import sparse

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.electrodes import Layout, Patch, length, overlap_error
from eit_fenicsx.geometry.footprints import GROWTH, Footprint, cut_along, punched, refined_near
from eit_fenicsx.geometry.layouts import find_patches
from eit_fenicsx.geometry.mesh import Mesh, simplex_sizes
from eit_fenicsx.geometry.outlines import Outline, covering, electrode_ends, loop_nodes
from eit_fenicsx.geometry.splitting import edge_keys, refine_where, split_at
from eit_fenicsx.geometry.surfaces import Faceted

_EDGES_ACROSS = {2: 16, 3: 3}
"""Edges of the default size across an electrode. More resolve its rim better, with more cells."""

_CELLS_PER_RIM_EDGE = 100
"""Roughly the tetrahedra that each edge of an outline costs, to refuse a size before the work."""

_PLATE = 0.9
"""An electrode is a plate on a face that it covers, if the face has this share of its area."""


def place_electrodes(mesh: Mesh, electrodes: Layout, electrode_size: float | None = None) -> Mesh:
    """Return `mesh` with these electrodes instead of its own.

    Its shape and regions stay, but for a hole at each electrode inside it.
    `electrode_size` is the longest edge at the electrodes' outlines, by default 1/16 of their
    width in 2D and 1/3 in 3D.
    """
    facets, owners = mesh.boundary
    boundary = Faceted(mesh.points[facets])
    patches = find_patches(electrodes, boundary)
    sizes = np.array([min(p.width, p.height or p.width) for p in patches])
    if electrode_size is None:
        sizes /= _EDGES_ACROSS[mesh.dim]
    else:
        sizes = np.minimum(sizes / 2, length(electrode_size, "electrode_size"))
    if sizes.min() < 1e-8 * np.ptp(mesh.points, axis=0).max():
        raise InputError(f"electrode_size: {sizes.min():.3g} m is too small for this body.")
    if mesh.dim == 2:
        if inner := [k for k, patch in enumerate(patches) if patch.inside]:
            mesh = punched(mesh, [patches[k] for k in inner], sizes[inner])
        mesh, facets, labels = _place_intervals(mesh, mesh.boundary[0], patches, sizes)
    else:
        rims = np.array([2 * (p.width + (p.height or p.width)) for p in patches])
        estimate = _CELLS_PER_RIM_EDGE * (rims / sizes).sum()
        limits.check_count(estimate, limits.GENERATED_CELLS, "cells", "electrode_size")
        normals = _normals(boundary, mesh.cell_centres[owners], patches)
        footprints = [Footprint(*pair) for pair in zip(patches, normals, strict=True)]
        mesh, facets, labels = _place_patches(mesh, footprints, sizes)
    if len(empty := np.setdiff1d(np.arange(len(patches)), labels)):
        raise InputError(
            f"electrode {empty[0] + 1}: is empty: no part of the surface lies under it."
        )
    covered = np.flatnonzero(labels >= 0)
    order = covered[np.argsort(labels[covered], kind="stable")]
    # New nodes lie on the flat facets, so a later move to a curved surface could invert cells.
    placed = replace(
        mesh,
        surface=None,
        facets=facets[order],
        facet_electrodes=labels[order],
        in_contact=None,
        contact_impedance=None,
    )
    _refuse_touching(placed)
    return placed


def _refuse_touching(mesh: Mesh) -> None:
    """A shared node would short two electrodes of low contact impedance."""
    labels = np.repeat(mesh.facet_electrodes, mesh.dim)
    lowest = np.full(len(mesh.points), labels.max())
    np.minimum.at(lowest, mesh.facets.ravel(), labels)
    others = lowest[mesh.facets.ravel()]
    if len(shared := np.flatnonzero(others != labels)):
        raise overlap_error(others[shared[0]], labels[shared[0]])


def _graph(edges: Indices, nodes: int) -> sparse.coo_array:
    return sparse.coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(nodes, nodes))


def _place_intervals(
    mesh: Mesh, facets: Indices, patches: Sequence[Patch], sizes: Array
) -> tuple[Mesh, Indices, Indices]:
    """Return the 2D mesh with nodes at the electrodes' ends, its boundary, and their labels."""
    if np.bincount(facets.ravel()).max() > 2:
        raise InputError("electrodes: the boundary touches itself at a node. Use tags instead.")
    graph = _graph(facets, len(mesh.points)).tocsr()
    _, loop_of = sparse.csgraph.connected_components(graph, directed=False)
    boundary = Faceted(mesh.points[facets])
    starts = np.array([facets[boundary.nearest_facet(p.centre)[0], 0] for p in patches])
    loops = []
    for loop in np.unique(loop_of[starts]):
        members = np.flatnonzero(loop_of[starts] == loop).tolist()
        nodes = loop_nodes(facets, starts[members[0]])
        curve = Outline(mesh.points[nodes])
        centres = np.array([curve.station(patches[k].centre) for k in members])
        widths = np.array(
            [curve.perimeter if patches[k].inside else patches[k].width for k in members]
        )
        ends = electrode_ends(centres, widths, curve.perimeter, members)
        loops.append((curve, ends, members, nodes[0]))

    targets = np.vstack([curve.at(ends.ravel()) for curve, ends, _, _ in loops])
    finest = np.concatenate([np.repeat(sizes[members], 2) for _, _, members, _ in loops])
    tree = scipy.spatial.KDTree(targets)

    def too_long(middles: Array, lengths: Array) -> Mask:
        distances, nearest = tree.query(middles)
        return lengths > finest[nearest] + GROWTH[2] * distances

    mesh = refine_where(mesh, too_long)
    while True:  # more than once only where two ends fall on one edge
        facets = mesh.boundary[0]
        boundary = Faceted(mesh.points[facets])
        edges = facets[[boundary.nearest_facet(target)[0] for target in targets]]
        first, second = mesh.points[edges.T]
        shares = np.linalg.norm(targets - first, axis=1) / np.linalg.norm(second - first, axis=1)
        inner = np.abs(shares - 0.5) < 0.5 - 1e-4
        if not inner.any():
            break
        distinct = np.unique(edge_keys(edges[inner]), return_index=True)[1]
        mesh = split_at(mesh, edges[inner][distinct], shares[inner][distinct])

    sides, labels = [], []
    for curve, ends, members, start in loops:
        nodes = loop_nodes(facets, start)
        finer = Outline(mesh.points[nodes])
        if finer.signed_area * curve.signed_area < 0:
            nodes = np.roll(nodes[::-1], 1)
            finer = Outline(mesh.points[nodes])
        found = covering((finer.stations[1:] + finer.stations[:-1]) / 2, ends, finer.perimeter)
        sides.append(np.column_stack([nodes, np.roll(nodes, -1)]))
        labels.append(np.where(found < 0, -1, np.take(members, found)))
    return mesh, np.vstack(sides), np.concatenate(labels)


def _normals(boundary: Faceted, inner_points: Array, patches: Sequence[Patch]) -> list[Array]:
    """Return the mean outward direction under each electrode."""
    corners = boundary.corners
    centres = corners.mean(axis=1)
    vectors = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    vectors *= np.sign(((centres - inner_points) * vectors).sum(axis=1))[:, None]
    normals = []
    for patch in patches:
        facet = boundary.nearest_facet(patch.centre)[0]
        radius = min(patch.width, patch.height or patch.width) / 2
        near = np.linalg.norm(centres - patch.centre, axis=1) < radius
        near[facet] = True
        total = vectors[near & (vectors @ vectors[facet] > 0)].sum(axis=0)
        normals.append(total / np.linalg.norm(total))
    return normals


def _place_patches(
    mesh: Mesh, footprints: Sequence[Footprint], sizes: Array
) -> tuple[Mesh, Indices, Indices]:
    """Return the 3D mesh cut along the outlines, its boundary, and their labels."""
    for second, later in enumerate(footprints):
        for first, earlier in enumerate(footprints[:second]):
            if min(later.level(earlier.patch.centre), earlier.level(later.patch.centre)) <= 0:
                raise overlap_error(first, second)
    mesh = cut_along(refined_near(mesh, footprints, sizes), footprints)
    facets = mesh.boundary[0]
    corners = mesh.points[facets]
    centres = corners.mean(axis=1)
    labels = np.full(len(facets), -1)
    for k, footprint in enumerate(footprints):
        under = footprint.covered(corners, centres, sizes[k])
        if len(under):
            under = under[_joined(facets[under], mesh.points, footprint.patch.centre)]
            under = _without_spill(footprint.patch, mesh.points, facets, under)
            if labels[under].max() >= 0:
                raise overlap_error(labels[under].max(), k)
            labels[under] = k
    return mesh, facets, labels


def _without_spill(patch: Patch, points: Array, facets: Indices, under: Indices) -> Indices:
    """Return the facets `under` an electrode, or only the flat face that it fits as a plate."""
    corners = points[facets[under]]
    first, *others = corners[Faceted(corners).nearest_facet(patch.centre)[0]]
    normal = np.cross(*(others - first))
    is_level = np.abs((points - first) @ normal) < 1e-6 * patch.width * np.linalg.norm(normal)
    face = np.flatnonzero(is_level[facets].all(axis=1))
    face = face[_joined(facets[face], points, patch.centre)]
    area = patch.width * (patch.height or np.pi / 4 * patch.width)
    fills = simplex_sizes(points[facets[face]]).sum() > _PLATE * area
    return face if fills and np.isin(face, under).all() else under


def _joined(facets: Indices, points: Array, centre: Array) -> Mask:
    """Return the facets connected to the centre, and so not the far side of a thin body."""
    graph = _graph(np.vstack([facets[:, :2], facets[:, 1:]]), len(points))
    parts = sparse.csgraph.connected_components(graph, directed=False)[1][facets[:, 0]]
    return parts == parts[Faceted(points[facets]).nearest_facet(centre)[0]]
