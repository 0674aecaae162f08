"""The integrands of `forms.py`, integrated against the elements' basis functions."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from mpi4py import MPI  # isort: skip  # must load before DOLFINx

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import cpp, fem
from ufl.algorithms.analysis import has_type
from ufl.classes import Derivative, GeometricQuantity

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import SolverError
from eit_fenicsx.forward import forms
from eit_fenicsx.forward.compiler import compiled
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.element import Element, lagrange

_compiled: dict[tuple[Callable[..., Any], Element, bool], Any] = {}


def cell_measure(domain: Any, element: Element) -> ufl.Measure:
    """Return dx. Its rule is exact for the gradients' product on straight cells.

    That keeps the order on curved ones, for which UFL's own estimate takes many times the points.
    """
    return ufl.dx(domain) if element.degree == 1 else ufl.dx(domain, degree=2 * element.degree - 2)


def cell_quadrature(element: Element) -> tuple[Array, Array]:
    """Return the points and the weights of that rule."""
    points, weights = basix.make_quadrature(element.scalar.cell_type, 2 * element.degree - 2)
    return np.asarray(points), np.asarray(weights)


def _conduction_form(body: Body, has_tensor: bool) -> Any:
    """Return the form for σ = 1, times a tensor if there is one, compiled for any mesh."""
    element, shape = body.space.element, (body.dim, body.dim)
    key = forms.conduction, element, has_tensor
    if not body.comm.allreduce(key in _compiled, MPI.LAND):
        cell, kind = ufl.Mesh(element.coordinates), element.scalar.cell_type
        space, conductivity = ufl.FunctionSpace(cell, element.scalar), ufl.as_ufl(1.0)
        if has_tensor:
            at_points = (
                basix.ufl.element("DG", kind, 0, shape=shape)
                if element.degree == 1
                else basix.ufl.quadrature_element(kind, shape, degree=2 * element.degree - 2)
            )
            conductivity = ufl.Coefficient(ufl.FunctionSpace(cell, at_points))
        form = forms.conduction(conductivity, ufl.TrialFunction(space), ufl.TestFunction(space))
        form *= cell_measure(cell, element)
        _compiled[key] = compiled(form, body.comm)
    return _compiled[key]


def _one_block_a_cell(body: Body, size: int) -> Any:
    """Return a space with `size` numbers for each local cell, in the cells' order. Collective."""
    domain, count = body.space.domain, len(body.space.cell_nodes)
    element = basix.ufl.element("DG", domain.basix_cell(), 0, shape=(size,))
    basis = fem.finiteelement(domain.topology.cell_type, element, np.float64)._cpp_object
    numbering = cpp.fem.DofMap(
        cpp.fem.create_element_dof_layout(basis, []),
        dolfinx.common.IndexMap(body.comm, count),
        size,
        cpp.graph.AdjacencyList_int32(np.arange(count, dtype=np.int32)[:, None]),
        size,
    )
    return cpp.fem.FunctionSpace_float64(domain._cpp_object, basis, numbering)


def cell_matrices(body: Body, tensors: Array | None) -> Array:
    """Return the conduction's matrix on each local cell, (cells, n, n). Collective.

    Its coefficient is 1, or `tensors` (cells, points, dim, dim) at the points of `cell_quadrature`.
    DOLFINx runs the compiled form as if it gave a vector. That spares it a sparsity pattern and
    the search for each entry's place in it, which take longer than the integrals.
    """
    compiled_form = _conduction_form(body, tensors is not None)
    count, nodes = body.space.cell_nodes.shape
    integral = compiled_form.ufcx_form.form_integrals[0]
    kernel = int(compiled_form.module.ffi.cast("uintptr_t", integral.tabulate_tensor_float64))
    cells, none = np.arange(count, dtype=np.int32), np.empty(0, np.int8)
    form = cpp.fem.Form_float64(
        [_one_block_a_cell(body, nodes**2)],
        {fem.IntegralType.cell: [(0, kernel, cells, none)]},
        [],
        [],
        False,
        [],
        body.space.domain._cpp_object,
    )
    packed = np.empty((count, 0))
    if tensors is not None:
        shape = count, len(cell_quadrature(body.space.element)[1]), body.dim, body.dim
        packed = np.ascontiguousarray(np.broadcast_to(tensors, shape))
        packed = packed.reshape(count, math.prod(shape[1:]))
    entries = np.zeros(count * nodes**2)
    fem.assemble_vector(entries, fem.Form(form), coeffs={(fem.IntegralType.cell, 0): packed})
    return entries.reshape(count, nodes, nodes)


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
