"""The integrands of `forms.py`, integrated against the elements' basis functions."""

from collections.abc import Callable
from functools import cache
from typing import Any

from mpi4py import MPI  # isort: skip  # must load before DOLFINx

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse
from ufl.algorithms.analysis import has_type
from ufl.classes import Derivative, GeometricQuantity

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import SolverError
from eit_fenicsx.forward import forms
from eit_fenicsx.forward.compiler import compiled
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.element import Element, lagrange

_compiled: dict[tuple[Callable[..., Any], Element, bool], Any] = {}


def cell_measure(domain: Any, element: Element) -> ufl.Measure:
    """Return dx, with a rule that is exact on straight cells and keeps the order on curved ones."""
    return ufl.dx(domain) if element.degree == 1 else ufl.dx(domain, degree=2 * element.degree)


def cell_tensors(body: Body) -> fem.Function | None:
    """Return the anisotropy as a function that is constant in each cell. Collective."""
    if body.anisotropy is None:
        return None
    function = fem.Function(fem.functionspace(body.space.domain, _tensor_element(body.dim)))
    values = function.x.array.reshape(-1, body.dim, body.dim)
    values[function.function_space.dofmap.list.ravel()] = body.anisotropy[
        body.distributed.cell_clusters
    ]
    return function


def _tensor_element(dim: int) -> Any:
    return basix.ufl.element("DG", lagrange(dim, 1).scalar.cell_type, 0, shape=(dim, dim))


def _conduction_form(body: Body) -> Any:
    """Return the form for σ = 1, times a tensor if there is one, compiled for any mesh."""
    element, has_tensor = body.space.element, body.anisotropy is not None
    key = forms.conduction, element, has_tensor
    if not body.comm.allreduce(key in _compiled, MPI.LAND):
        cell = ufl.Mesh(element.coordinates)
        space, conductivity = ufl.FunctionSpace(cell, element.scalar), ufl.as_ufl(1.0)
        if has_tensor:
            conductivity = ufl.Coefficient(ufl.FunctionSpace(cell, _tensor_element(body.dim)))
        form = forms.conduction(conductivity, ufl.TrialFunction(space), ufl.TestFunction(space))
        form *= cell_measure(cell, element)
        _compiled[key] = compiled(
            lambda comm, options: fem.compile_form(comm, form, jit_options=options), body.comm
        )
    return _compiled[key]


def conduction_matrix(body: Body, cell_rows: Indices, size: int) -> sparse.csr_array:
    """Assemble the conduction for σ = 1 on this rank's cells, into rows of the caller's choice.

    `cell_rows` (cells, nodes) gives the row of each cell's nodes, below `size`. Collective.
    """
    domain, element, form = body.space.domain, body.space.element, _conduction_form(body)
    basis = fem.finiteelement(domain.topology.cell_type, element.scalar, np.float64)._cpp_object
    numbering = dolfinx.cpp.fem.DofMap(
        dolfinx.cpp.fem.create_element_dof_layout(basis, []),
        dolfinx.common.IndexMap(body.comm, size),
        1,
        dolfinx.cpp.graph.AdjacencyList_int32(cell_rows),
        1,
    )
    space = fem.FunctionSpace(
        domain,
        element.scalar,
        dolfinx.cpp.fem.FunctionSpace_float64(domain._cpp_object, basis, numbering),
    )
    tensors = dict.fromkeys(form.ufl_form.coefficients(), cell_tensors(body))
    matrix = fem.assemble_matrix(fem.create_form(form, [space, space], domain, {}, tensors, {}))
    entries = matrix.data * body.thickness, matrix.indices.copy(), matrix.indptr.astype(np.int32)
    return sparse.csr_array(entries, shape=(size, size))


def contact_coupling() -> Array:
    """Return the matrix C (2, 2) for which the contacts' integrand is ζ (u, U) C (v, V)ᵀ."""
    return _coupling(forms.contact)


@cache
def _coupling(contact: Callable[..., Any]) -> Array:
    element = lagrange(2, 1)
    space = ufl.FunctionSpace(ufl.Mesh(element.coordinates), element.scalar)
    admittivity, *potentials = (ufl.Coefficient(space) for _ in range(5))
    integrand = contact(admittivity, tuple(potentials[:2]), tuple(potentials[2:]))
    if any(has_type(integrand, kind) for kind in (Derivative, GeometricQuantity)):
        raise SolverError("forms.contact: it may use the values of the potentials only")

    def entry(trial: Array, test: Array) -> float:
        values = dict(zip(potentials, [*trial, *test], strict=True))
        return float(integrand((0.0, 0.0), values | {admittivity: 1.0}))

    return np.array([[entry(trial, test) for test in np.eye(2)] for trial in np.eye(2)])
