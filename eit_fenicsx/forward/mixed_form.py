"""The whole of B as one mixed form, assembled by DOLFINx."""

from mpi4py import MPI  # noqa: F401  # isort: skip  # must load before DOLFINx

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from eit_fenicsx.arrays import Array
from eit_fenicsx.forward import forms
from eit_fenicsx.forward.compiler import cached_options, compiled
from eit_fenicsx.forward.integrals import cell_measure
from eit_fenicsx.geometry.body import Body


class MixedForm:
    """B as one mixed form: Lagrange elements for u, and for U a constant on each electrode facet.

    Tying the facets of each electrode together gives the paper's macro-element.
    """

    def __init__(self, body: Body) -> None:
        """Collective."""
        self.body, local = body, body.distributed
        domain, element, facets = body.space.domain, body.space.element, local.facet_tags.indices
        degree = element.quadrature_degree
        patches, entity_map = dolfinx.mesh.create_submesh(domain, body.dim - 1, facets)[:2]
        inside, outside = (
            fem.functionspace(domain, element.scalar),
            fem.functionspace(patches, ("DG", 0)),
        )
        at_points = basix.ufl.quadrature_element(patches.basix_cell(), degree=degree)
        self._conductivity = fem.Function(fem.functionspace(domain, ("DG", 0)))
        self._admittivity = fem.Function(fem.functionspace(patches, at_points))

        space = ufl.MixedFunctionSpace(inside, outside)
        trial, test = ufl.TrialFunctions(space), ufl.TestFunctions(space)
        tags = dolfinx.mesh.meshtags(domain, body.dim - 1, facets, 1)
        ds = ufl.ds(1, domain=domain, subdomain_data=tags, degree=degree)
        conductivity = self._conductivity
        if body.anisotropy is not None:
            tensors = fem.Function(fem.functionspace(domain, ("DG", 0, (body.dim, body.dim))))
            values = tensors.x.array.reshape(-1, body.dim, body.dim)
            values[tensors.function_space.dofmap.list.ravel()] = body.anisotropy[
                local.cell_clusters
            ]
            conductivity = conductivity * tensors
        form = forms.conduction(conductivity, trial[0], test[0]) * cell_measure(domain, element)
        blocks = ufl.extract_blocks(form + forms.contact(self._admittivity, trial, test) * ds)

        def bound(block: ufl.Form) -> fem.Form:
            compiled(block, body.comm)
            return fem.form(block, entity_maps=[entity_map], **cached_options(block))

        self._blocks = [list(map(bound, row)) for row in blocks]

        patch_count = len(facets)
        parents = entity_map.sub_topology_to_topology(np.arange(patch_count, dtype=np.int32), False)
        own = np.searchsorted(facets, parents)
        nodes = np.empty(len(domain.geometry.x), dtype=np.int64)
        nodes[inside.dofmap.list] = domain.geometry.dofmaps[0]
        electrodes = np.empty(patch_count, dtype=np.int64)
        electrodes[outside.dofmap.list.ravel()] = len(nodes) + local.facet_electrodes[own]
        self._rows = nodes, electrodes

        # The submesh orders a facet's points in its own way.
        rule = body.space.facet_basis
        points = body.contact_points.points[body.local_points].reshape(-1, len(rule), body.dim)
        wanted = rule @ patches.geometry.x[patches.geometry.dofmaps[0]][..., : body.dim]
        distances = np.linalg.norm(wanted[:, :, None] - points[own, None], axis=3)
        self._point_order = own[:, None] * len(rule) + distances.argmin(axis=2)

    def assemble_moved(
        self, conductivity: Array, admittivity: Array, moves: Array | float
    ) -> sparse.csr_array:
        """Assemble on the mesh whose local nodes have really moved, and put them back."""
        points = self.body.space.points
        stated = points.copy()
        points += moves
        try:
            return self.assemble(conductivity, admittivity)
        finally:
            points[:] = stated

    def assemble(self, conductivity: Array, admittivity: Array) -> sparse.csr_array:
        """Return this rank's share of the matrix, over its nodes and then all electrodes.

        Args:
            conductivity: The value on each cluster.
            admittivity: The value at each of the contact points of all ranks.
        """
        if np.iscomplexobj(conductivity) or np.iscomplexobj(admittivity):
            real = self.assemble(conductivity.real, admittivity.real)
            return real + 1j * self.assemble(conductivity.imag, admittivity.imag)
        for function, values in (
            (self._conductivity, conductivity[self.body.distributed.cell_clusters, None]),
            (self._admittivity, admittivity[self.body.local_points][self._point_order]),
        ):
            function.x.array[function.function_space.dofmap.list] = values
        size = len(self._rows[0]) + self.body.electrode_count
        total = sparse.csr_array((size, size))
        for row, rows in zip(self._blocks, self._rows, strict=True):
            for form, columns in zip(row, self._rows, strict=True):
                matrix = fem.assemble_matrix(form)
                entry_rows = np.repeat(rows, np.diff(matrix.indptr))
                used = matrix.data != 0  # other ranks' entries show up here as zeros
                where = entry_rows[used], columns[matrix.indices[used]]
                total += sparse.csr_array((matrix.data[used], where), shape=total.shape)
        return total * self.body.thickness
