from dataclasses import replace

import numpy as np
import pytest
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad
from small_models import (
    Varying,
    complex_model,
    disk_by_fourier,
    relative,
    smooth_model,
    taylor_slopes,
)

import eit_fenicsx as eit
from eit_fenicsx.geometry import shapes
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.geometry.meshing import gmsh_model
from eit_fenicsx.io.mesh.read import read_mesh
from eit_fenicsx.measurement.protocol import unpack


def by_scikit_fem(mesh, sigma, impedance):
    """The electrode matrix, and its derivative by log σ in the cells where x > 0."""
    kind, element = {
        2: (skfem.MeshTri, skfem.ElementTriP2()),
        3: (skfem.MeshTet, skfem.ElementTetP2()),
    }[mesh.dim]
    theirs = kind(mesh.points.T.copy(), mesh.cells.T.copy())
    basis, count = skfem.Basis(theirs, element), mesh.electrode_count
    stiffness = skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v)))
    left = mesh.cell_centres[:, 0] <= 0
    halves = [
        value * stiffness.assemble(skfem.Basis(theirs, element, elements=np.flatnonzero(cells)))
        for value, cells in zip(sigma, [left, ~left], strict=True)
    ]
    matrix = sparse.block_diag([sum(halves), sparse.csr_array((count - 1,) * 2)])
    numbers = {tuple(sorted(facet)): k for k, facet in enumerate(theirs.facets.T.tolist())}
    for electrode in range(count):
        own = mesh.facets[mesh.facet_electrodes == electrode].tolist()
        facets = np.array([numbers[tuple(sorted(facet))] for facet in own])
        mass = skfem.BilinearForm(lambda u, v, w: u * v).assemble(basis.boundary(facets, 4))
        level = np.ones((basis.N, 1)) @ sparse.eye(1, count - 1, electrode)
        jump = sparse.hstack([sparse.eye(basis.N), -level])
        matrix = matrix + jump.T @ mass @ jump / impedance
    solutions = splu(matrix.tocsc()).solve(np.eye(matrix.shape[0], count - 1, -basis.N))
    inside = solutions[: basis.N]
    return solutions[basis.N :], -inside.T @ (halves[1] @ inside)


@pytest.mark.parametrize("sigma", [[1.0, 4.0], [1 + 0.5j, 4 + 0.1j]])
@pytest.mark.parametrize("dim", [2, 3])
def test_straight_cells_equal_scikit_fems(dim, sigma, disk):
    mesh = disk if dim == 2 else shapes.ball(1, Ring(3, 0.7), size=0.6, electrode_size=0.3)
    body = eit.Body(replace(mesh, surface=None), mesh.cell_centres[:, 0] > 0, degree=2)
    model = eit.ForwardModel(
        body, eit.LogConductivity(body, sigma), eit.ConstantContacts(body, 0.2)
    )
    values, derivative = by_scikit_fem(mesh, sigma, 0.2)
    assert relative(unpack(model.at().values), values) < 1e-9
    assert relative(unpack(model.at().jacobian()[:, 1]), derivative) < 1e-9


def admittivity(angle):
    offset = (angle + np.pi / 4) % (np.pi / 2) - np.pi / 4
    return 8 * np.maximum(1 - (offset / 0.4) ** 2, 0) ** 4


@pytest.mark.parametrize(("is_curved", "rate"), [(True, 4), (False, 2)])
def test_curved_cells_converge_at_the_fourth_order_to_a_spectral_solution(is_curved, rate):
    exact, errors = disk_by_fourier(admittivity, 4), []
    mesh = shapes.disk(1.0, Ring(4, 0.9), size=0.2, electrode_size=0.1)
    for refine in 2, 3:
        body = eit.Body(mesh, 1, refine=refine, degree=2)
        if not is_curved:  # the same nodes on the circle, joined by chords
            flat = replace(mesh, surface=None)
            body = eit.Body(flat, 1, refine=refine, degree=2, distributed=body.distributed)
        x, y = body.contact_points.points.T
        contacts = Varying(admittivity(np.arctan2(y, x)))
        model = eit.ForwardModel(body, eit.LogConductivity(body, 1.0), contacts)
        errors.append(relative(unpack(model.at().values), exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(rate, abs=0.25)


def shell(path, dim, size):
    """Write a second-order mesh between the radii 1 and 2, whose two surfaces are tagged."""
    with gmsh_model() as gmsh:
        occ = gmsh.model.occ
        make = (
            (lambda r: occ.addDisk(0, 0, 0, r, r))
            if dim == 2
            else lambda r: occ.addSphere(0, 0, 0, r)
        )
        (body,), _ = occ.cut([(dim, make(2))], [(dim, make(1))])
        occ.synchronize()
        gmsh.model.addPhysicalGroup(dim, [body[1]], 9)
        for tag, (_, surface) in enumerate(gmsh.model.getEntities(dim - 1), 1):
            gmsh.model.addPhysicalGroup(dim - 1, [surface], tag)
        gmsh.model.mesh.setSizeCallback(lambda *_: size)
        gmsh.model.mesh.generate(dim)
        gmsh.model.mesh.setOrder(2)
        gmsh.write(str(path))
    return path


def resistance(path, **options):
    protocol = eit.Protocol.from_matrices([[1], [-1]], [[1], [-1]])
    problem = eit.Problem(
        mesh={"file": path, **options},
        electrodes={"tags": [1, 2]},
        protocol=protocol,
        model={"conductivity": 1, "contact_impedance": 0.1},
    )
    return eit.predict(problem)[0]


@pytest.mark.parametrize(("dim", "size"), [(2, 0.4), (3, 0.6)])
def test_a_second_order_file_has_curved_cells_by_the_closed_form_of_a_shell(dim, size, tmp_path):
    exact = (np.log(2) + 0.15) / (2 * np.pi) if dim == 2 else (0.5 + 0.125) / (4 * np.pi)
    coarse, fine = (shell(tmp_path / f"{n}.msh", dim, size / n) for n in (1, 2))
    errors = [abs(resistance(path, degree=2) / exact - 1) for path in (coarse, fine)]
    assert errors[0] / errors[1] > 9  # straight cells give 4
    linear, refined = (abs(resistance(coarse, refine=n) / exact - 1) for n in (0, 1))
    assert linear > 2.5 * refined > 5 * errors[0]
    millimetres = resistance(coarse, degree=2, unit="mm")
    areas = 2 * np.pi * np.array([1e-3, 2e-3]) if dim == 2 else 4 * np.pi * np.array([1e-6, 4e-6])
    assert millimetres == pytest.approx((0.1 / areas).sum(), rel=0.01)


def test_electrodes_placed_on_a_second_order_file_lie_on_the_curve(tmp_path):
    mesh = read_mesh(shell(tmp_path / "ring.msh", 2, 0.5), Ring(4, 0.6, first_angle=10))
    radii = [np.hypot(*eit.Body(mesh, 1, degree=n).contact_points.points.T) for n in (1, 2)]
    assert np.abs(radii[1] - 2).max() < 1e-4 < 1e-2 < np.abs(radii[0] - 2).max()


def test_curving_never_folds_a_cell():
    class Dent:
        def project(self, points):
            return points + (points[:, 1:] == 0) * [0, 0.3]

    points = np.array([[0, 0], [1, 0], [1, 0.2], [0, 0.2]], float)
    cells, facets = np.array([[0, 1, 2], [0, 2, 3]]), np.array([[0, 3], [1, 2]])
    mesh = eit.Mesh(points, cells, facets, np.arange(2), np.ones(2, int), surface=Dent())
    space = eit.Body(mesh, degree=2).space
    anywhere = np.random.default_rng(0).dirichlet([0.3] * 3, 200)[:, :2]
    stretch = np.linalg.det(
        space.element.gradients(anywhere)[:, None] @ space.points[space.cell_nodes]
    )
    assert (stretch * stretch[0] > 0).all()
    assert 0 < space.points[space.points[:, 0] == 0.5, 1].min() < 0.1


@pytest.mark.parametrize("make", [smooth_model, complex_model])
@pytest.mark.parametrize("dim", [2, 3])
def test_taylor_remainders_have_slope_k_plus_1(dim, make, disk):
    mesh = disk if dim == 2 else shapes.ball(1, Ring(5, 0.7), size=0.6, electrode_size=0.2)
    model, random = make(mesh, degree=2), np.random.default_rng(2)
    start, direction = random.normal(0, 0.02, model.size), random.normal(0, 0.3, model.size)
    slopes = taylor_slopes(model, start, direction, steps=(0.01, 0.005))
    np.testing.assert_allclose(slopes, [2, 3, 4, 5], atol=0.15)


@pytest.mark.parametrize(
    ("keys", "degree"),
    [
        ({}, 2),
        ({"refine": 1}, 2),
        ({"size": 0.2}, 1),
        ({"degree": 1}, 1),
        ({"size": 0.2, "degree": 2}, 2),
    ],
)
def test_only_a_shape_of_default_sizes_is_quadratic_by_default(keys, degree):
    shape = {"shape": "disk", "radius": 1, **keys}
    mesh = eit.Problem(mesh=shape, electrodes={"count": 4, "width": 0.5}).mesh
    assert eit.Body(mesh, 1).degree == degree
    assert eit.Problem(mesh, degree=3 - degree).mesh.degree == 3 - degree


@pytest.mark.parametrize("degree", [0, 3, 1.5, "2"])
def test_another_degree_is_refused(disk, degree):
    with pytest.raises(eit.InputError, match="degree: expected 1 or 2"):
        eit.Body(disk, degree=degree)
