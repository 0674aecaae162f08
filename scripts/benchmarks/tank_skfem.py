"""The tank's voltages and Jacobian in scikit-fem and SciPy."""

from dataclasses import replace

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad
from timing import time_rung

stiffness = skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v)))
mass = skfem.BilinearForm(lambda u, v, w: u * v)


def load(given):
    return skfem.MeshTet(given["points"].T.copy(), given["cells"].T.copy())


def curved(mesh, radius):
    """Return the quadratic mesh, with the midpoints of the wall's edges on the wall."""
    mesh = skfem.MeshTet2.from_mesh(mesh)
    outer = mesh.boundary_facets()
    wall = outer[np.ptp(mesh.p[2, mesh.facets[:, outer]], axis=0) > 1e-9]
    nodes, places = mesh.dofs.get_facet_dofs(wall).flatten(), mesh.doflocs.copy()
    places[:2, nodes] *= radius / np.hypot(*places[:2, nodes])
    return replace(mesh, doflocs=places)


def prepare(mesh, given, degree, curve=False, tolerance=None):
    """With a `tolerance`, degree 2 is solved by `two_level` and not by a factor."""
    outer = mesh.boundary_facets()
    numbers = dict(zip(map(tuple, np.sort(mesh.facets[:, outer].T).tolist()), outer, strict=True))
    facets = np.array([numbers[tuple(facet)] for facet in np.sort(given["facets"]).tolist()])
    straight, mesh = mesh, curved(mesh, given["radius"]) if curve else mesh
    _ = mesh.f2t, mesh.t2e, straight.edges  # the topology is part of the mesh, and not timed
    element = skfem.ElementTetP2() if degree == 2 else skfem.ElementTetP1()
    sigma, labels, electrodes = given["conductivity"], given["clusters"], given["facet_electrodes"]
    count, (a, b, m, n) = electrodes.max() + 1, given["rows"].T

    def linearise():
        # The default quadrature is for mass matrices, and has more points than gradients need.
        basis = skfem.Basis(mesh, element, intorder=degree, disable_doflocs=True)
        contact = mass.assemble(
            skfem.FacetBasis(mesh, element, facets=facets, disable_doflocs=True)
        )
        on_facets = basis.dofs.get_facet_dofs
        under = [on_facets(facets[electrodes == k]).flatten() for k in range(count - 1)]
        places = np.concatenate(under), np.repeat(np.arange(count - 1), list(map(len, under)))
        spread = sparse.csr_array((np.ones(len(places[0])), places), (basis.N, count - 1))
        jump = sparse.hstack([sparse.eye_array(basis.N), -spread])  # the last one is the ground
        inside = sigma * stiffness.assemble(basis)
        inside.resize(basis.N + count - 1, basis.N + count - 1)
        system = sparse.csr_array(inside + jump.T @ contact @ jump / given["impedance"])
        loads = np.eye(system.shape[0], count - 1, -basis.N)
        if tolerance is None:
            u = factor(system)(loads)
        else:
            u = two_level(system, linear_functions(straight, count - 1), loads, tolerance)
        u = np.pad(u, ((0, 1), (0, 1)))

        def data(matrix):
            return matrix[..., m, a] - matrix[..., m, b] - matrix[..., n, a] + matrix[..., n, b]

        slopes = np.stack([f[0].grad * np.sqrt(basis.dx) for f in basis.basis], axis=-1)
        slopes = slopes.transpose(1, 0, 2, 3).reshape(mesh.nelements, -1, basis.Nbfun)
        grams = []
        for cells in np.split(np.argsort(labels), np.cumsum(np.bincount(labels))[:-1]):
            own = (slopes[cells] @ u[basis.element_dofs.T[cells]]).reshape(-1, count)
            grams.append(own.T @ own)
        return data(u[basis.N :]), -sigma * data(np.array(grams)).T, {"nodes": int(basis.N)}

    return linearise


def factor(matrix):
    """Return the solver of SuperLU's symmetric mode, whose ordering does best from a band."""
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    matrix, back = matrix[order][:, order].tocsc(), np.argsort(order)
    lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lambda loads: lu.solve(loads[order])[back]


def linear_functions(mesh, electrodes):
    """Return the map from the unknowns of degree 1 to those of degree 2."""
    ends = mesh.edges.T.ravel()
    midpoints = sparse.csr_array((np.full(len(ends), 0.5), ends, np.arange(0, len(ends) + 1, 2)))
    nodes = sparse.vstack([sparse.eye_array(mesh.nvertices), midpoints])
    return sparse.block_diag([nodes, sparse.eye_array(electrodes)], format="csr")


def two_level(system, prolongation, loads, tolerance):
    """Conjugate gradients on all columns, with Jacobi's sweeps round a factor of degree 1."""
    coarse = factor(sparse.csr_array(prolongation.T @ system @ prolongation))
    steps = 1.6 / abs(system).sum(axis=1)[:, None]

    def precondition(residual):
        z = steps * residual
        z += prolongation @ coarse(prolongation.T @ (residual - system @ z))
        return z + steps * (residual - system @ z)

    def dots(left, right):
        return np.einsum("ij,ij->j", left, right)

    u, residual, direction = np.zeros_like(loads), loads.copy(), precondition(loads)
    energy = first = dots(residual, direction)
    while (energy > tolerance * first).any():
        applied = system @ direction
        length = energy / dots(direction, applied)
        u += length * direction
        residual -= length * applied
        z = precondition(residual)
        before, energy = energy, dots(residual, z)
        direction = z + energy / before * direction
    return u


time_rung(load, prepare)
