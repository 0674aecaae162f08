"""Each electrode's slides along the surface, as displacements of the nodes around it.

A slide is the rigid motion that keeps closest to the surface there. It carries the electrode
whole, and fades to nothing at the other electrodes and wherever it would leave the surface.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy  # loads its parts on first use
from scipy import linalg, sparse

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.geometry.bends import rigid_motions
from eit_fenicsx.geometry.mesh import Mesh, facet_normals, simplex_sizes
from eit_fenicsx.geometry.nearest import nearest

_REACH = 0.7
"""How far beyond its rim a slide reaches, in distances to the next electrode. A longer one strains
the cells less, and takes more memory."""

_SAME_SIDE = np.cos(np.radians(30))
_FLAT = 0.2  # electrodes that spread less along an axis, against the others, lie in a plane
_LEAVING = 0.5  # the share of a motion across the surface from which it is no slide


@dataclass(frozen=True, eq=False)
class _Slide:
    """One electrode's slide in one direction.

    Attributes:
        nodes, weights: The nodes that follow it, and how far.
        motion: The rigid motion as coefficients (1 + dim, dim) of 1 and of the offsets from the
            electrode's centre. So the first row is its direction.
    """

    electrode: int
    nodes: Indices
    weights: Array
    motion: Array


class Slides:
    """The slides of all electrodes. One that reaches an edge cannot slide across it.

    Attributes:
        functions: Scalar functions at the nodes, (nodes, n).
        coefficients: Each slide's, (n, dim, slides). A weight of 1 moves its electrode by 1.
        electrodes: The electrode of each slide.
    """

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self._facets, centres = mesh, mesh.boundary[0], mesh.electrode_centres
        corners = mesh.points[self._facets]
        self._centres, self._normals = corners.mean(axis=1), facet_normals(corners)
        self._areas = simplex_sizes(corners)
        reaches = _REACH * nearest(centres, centres, 2)[0][:, 1]
        self._slides = [own for pair in enumerate(reaches) for own in self._of_electrode(*pair)]
        self.electrodes = np.array([slide.electrode for slide in self._slides], int)
        count, terms = len(self._slides), mesh.dim + 1
        parts = [sparse.csc_array((len(mesh.points), 0)), *map(self._functions, self._slides)]
        self.functions = sparse.hstack(parts, format="csr")
        self.coefficients = np.zeros((count * terms, mesh.dim, count))
        for number, slide in enumerate(self._slides):
            self.coefficients[number * terms : (number + 1) * terms, :, number] = slide.motion

    def _functions(self, slide: _Slide) -> sparse.csc_array:
        mesh = self._mesh
        offsets = mesh.points[slide.nodes] - mesh.electrode_centres[slide.electrode]
        values = np.vstack([np.ones(len(offsets)), offsets.T]) * slide.weights
        starts = len(offsets) * np.arange(len(values) + 1)
        entries = values.ravel(), np.tile(slide.nodes, len(values)), starts
        return sparse.csc_array(entries, shape=(len(mesh.points), len(values)))

    def _of_electrode(self, electrode: int, reach: float) -> Iterator[_Slide]:
        mesh = self._mesh
        facets, centre = (
            mesh.facets[mesh.facet_electrodes == electrode],
            mesh.electrode_centres[electrode],
        )
        bound = reach + np.linalg.norm(mesh.points[facets] - centre, axis=2).max()
        nodes = np.flatnonzero(((mesh.points - centre) ** 2).sum(axis=1) < bound**2)
        distances = np.full(len(mesh.points), np.inf)
        distances[nodes] = self._distances(facets, nodes)
        nodes = nodes[distances[nodes] < reach]

        def share_beside(held: Indices) -> Array | float:
            """Fall in a straight line from 1 on the electrode to 0 on these facets."""
            if not len(held):
                return 1.0
            room = self._distances(held, nodes)
            return np.where(distances[nodes], room / (room + distances[nodes] + 1e-300), 1)

        is_other = (mesh.facet_electrodes != electrode) & (distances[mesh.facets] < np.inf).any(1)
        weights = (1 - (distances[nodes] / reach) ** 2) ** 2 * share_beside(mesh.facets[is_other])

        gaps = distances[self._facets].min(axis=1)
        near = np.flatnonzero(gaps < reach)
        near = near[np.argsort(gaps[near], kind="stable")]
        across = self._normals[near, None] @ rigid_motions(self._centres[near] - centre)
        across = across[:, 0]
        # One inside a sheet is the wall of a hole, which goes along whichever way it moves.
        if mesh.dim == 2 and len(np.unique(facets)) == len(facets):
            motions, across = np.eye(3, 2), across * (gaps[near, None] > 0)
        else:
            motions = self._closest_motions(mesh.points[facets], near, across)
        for motion in motions.T:
            leaving = near[np.abs(across @ motion) > _LEAVING]
            if (gaps[leaving] == 0).any():
                continue
            at_corners = rigid_motions(np.eye(mesh.dim + 1, mesh.dim, -1)) @ motion
            at_corners[1:] -= at_corners[0]
            yield _Slide(
                electrode, nodes, weights * share_beside(self._facets[leaving]), at_corners
            )

    def _distances(self, facets: Indices, nodes: Indices) -> Array:
        """Return how far nodes are from the nearest corner, or edge's midpoint, of these facets."""
        points = self._mesh.points
        edges = np.unique(
            np.sort(np.c_[facets.ravel(), np.roll(facets, 1, axis=1).ravel()]), axis=0
        )
        places = np.vstack([points[np.unique(facets)], points[edges].mean(axis=1)])
        return scipy.spatial.KDTree(places).query(points[nodes])[0]

    def _closest_motions(self, corners: Array, near: Indices, across: Array) -> Array:
        """Return the dim - 1 unit shifts that leave the surface least, each with its best turn.

        Args:
            corners: Those of the electrode's facets.
            near: The facets of the surface around it, the nearest first.
            across: How far each rigid motion moves each of those along its normal.
        """
        dim, closest = self._mesh.dim, nearest(corners.mean(axis=1), self._centres[near])[1][:, 0]
        cosines = (facet_normals(corners)[closest] * self._normals[near]).sum(axis=1)
        is_same_side = np.abs(cosines) > _SAME_SIDE
        weighted = across * np.sqrt(self._areas[near] * is_same_side)[:, None]
        shifts, turns = weighted[:, :dim], weighted[:, dim:]
        # A turn about the normal moves nothing across the surface, so it is left out.
        best_turns = -linalg.lstsq(turns, shifts, cond=0.1)[0]
        rest = shifts + turns @ best_turns
        directions = np.linalg.eigh(rest.T @ rest)[1][:, : dim - 1]
        if not is_same_side.all():  # one shift is to run along the nearest edge
            beyond = self._normals[near[np.argmin(is_same_side)]] @ directions
            directions = directions @ np.linalg.eigh(np.outer(beyond, beyond))[1]
        return np.vstack([directions, best_turns @ directions])

    def together(self) -> Array:
        """Return the coefficients (n, dim, modes) of slides that grow evenly along an axis.

        Rings that are further apart than stated are one such error, not one for each electrode.
        """
        centres = self._mesh.electrode_centres - self._mesh.electrode_centres.mean(axis=0)
        places = centres / np.maximum(centres.std(axis=0), _FLAT * centres.std())
        directions = np.reshape(
            [slide.motion[0] for slide in self._slides], (-1, self._mesh.dim, 1)
        )
        weights = directions * places[self.electrodes, None]
        return self.coefficients @ weights.reshape(len(weights), self._mesh.dim**2)

    def unstretching(self, functions: Array, modes: Array) -> Array:
        """Return the coefficients (n, dim, modes) that keep the electrodes' sizes under modes.

        Those are given as scalar functions at the nodes, and their own coefficients. Where an
        electrode cannot slide, it stretches with the body.
        """
        mesh, blocks = self._mesh, [np.empty((0, *modes.shape[1:]))]
        for slide in self._slides:
            axes = np.array(
                [own.motion[0] for own in self._slides if own.electrode == slide.electrode]
            )
            nodes = np.unique(mesh.facets[mesh.facet_electrodes == slide.electrode])
            offsets = (mesh.points[nodes] - mesh.points[nodes].mean(axis=0)) @ axes.T
            slopes = axes @ np.tensordot(np.linalg.pinv(offsets) @ functions[nodes], modes, 1)
            strains = axes @ slide.motion[0] @ (slopes + slopes.swapaxes(0, 1)) / 2
            block = -np.einsum("ai,j,ak->ijk", axes, slide.motion[0], strains)
            blocks.append(np.pad(block, [(1, 0), (0, 0), (0, 0)]))
        return np.concatenate(blocks)
