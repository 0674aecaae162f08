import json

import numpy as np
import pytest
from running import DATA
from scipy import sparse
from small_models import (
    Varying,
    complex_model,
    disk_by_fourier,
    relative,
    smooth_model,
    taylor_slopes,
)

import eit_fenicsx as eit
from eit_fenicsx.errors import SolverError
from eit_fenicsx.forward import product
from eit_fenicsx.forward.capacity import MemoryShortage
from eit_fenicsx.forward.mixed_form import MixedForm
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.geometry.shapes import disk as make_disk
from eit_fenicsx.io.mesh.read import read_mesh
from eit_fenicsx.measurement.patterns import standard_protocol
from eit_fenicsx.measurement.protocol import unpack
from eit_fenicsx.parametrization.field import Known


@pytest.mark.parametrize("assembly", ["stored", "ufl"])
@pytest.mark.parametrize("name", ["disk16", "cylinder16"])
def test_potentials_and_jacobians_equal_those_of_eidors(name, assembly):
    eidors = json.loads((DATA / f"eidors_cem/{name}.json").read_text())
    mesh = read_mesh(DATA / f"eidors_cem/{name}.msh", list(range(1, 17)))
    body = eit.Body(mesh, mesh.regions)
    model = eit.ForwardModel(
        body,
        eit.PlainConductivity(body, eidors["conductivity"]),
        Known(eit.ConstantContacts(body, eidors["contact_impedance"])),
        {"assembly": assembly},
    )
    protocol = eit.Protocol.from_matrices(np.transpose(eidors["currents"]), np.eye(16) - 1 / 16)
    assert relative(model.voltages(protocol), np.ravel(eidors["potentials"])) < 1e-9
    for found, expected in zip(model.jacobian(protocol).T, eidors["jacobian"], strict=True):
        assert relative(found, np.ravel(expected)) < 1e-9


@pytest.mark.parametrize("factor", [1, 0.6 + 0.8j])
def test_second_order_convergence_to_a_spectral_solution(factor):
    def admittivity(angle):
        offset = (angle + np.pi / 4) % (np.pi / 2) - np.pi / 4
        return factor * 8 * np.maximum(1 - (offset / 0.4) ** 2, 0) ** 4

    exact, errors = disk_by_fourier(admittivity, 4), []
    mesh = make_disk(1.0, Ring(4, 0.9), size=0.15, electrode_size=0.1)
    for refine in range(4):
        body = eit.Body(mesh, 1, refine=refine)
        x, y = body.contact_points.points.T
        model = eit.ForwardModel(
            body, eit.LogConductivity(body, 1.0), Varying(admittivity(np.arctan2(y, x)))
        )
        errors.append(relative(unpack(model.at().values), exact))
    np.testing.assert_allclose(np.log2(np.divide(errors[1:-1], errors[2:])), 2, atol=0.15)
    assert errors[-1] < 3e-4


def test_a_bar_of_two_complex_materials_obeys_ohms_law():
    points = np.array([[x, y] for x in (0, 1, 3) for y in (0, 0.5)], float)
    cells = np.array([[0, 2, 3], [0, 3, 1], [2, 4, 5], [2, 5, 3]])
    mesh = eit.Mesh(
        points,
        cells,
        np.array([[0, 1], [4, 5]]),
        np.arange(2),
        np.array([1, 1, 2, 2]),
        thickness=0.2,
    )
    body, sigma, z = eit.Body(mesh, 2), np.array([2 + 1j, 0.5 + 0.1j]), np.array([0.1 - 0.2j, 0.3])
    model = eit.ForwardModel(body, eit.LogConductivity(body, sigma), eit.ConstantContacts(body, z))
    assert model.at().values[0] == pytest.approx(
        (1 / sigma[0] + 2 / sigma[1] + z.sum()) / 0.1, rel=1e-12
    )


def test_reciprocity_holds_before_any_symmetrising(ball):
    model = smooth_model(ball)
    point = model.at(np.random.default_rng(0).normal(0, 0.05, model.size))
    potentials = model.system._solved[point.slot].block[-24:-1]
    assert relative(potentials.T, potentials) < 1e-12
    assert np.linalg.eigvalsh(potentials).min() > 0


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", ["disk", "ball"])
def test_the_fast_kernels_equal_the_ufl_assembly(shape, degree, request):
    model = smooth_model(request.getfixturevalue(shape), degree=degree)
    body, kernels, random = model.body, model.system.kernels, np.random.default_rng(1)
    form = MixedForm(body)
    sigma, zeta = random.normal(size=30), random.normal(size=len(body.contact_points.weights))
    assert relative(kernels.assemble(sigma, zeta), form.assemble(sigma, zeta)) < 1e-13

    point = model.at()
    direction = random.normal(size=model.size)
    inside, outside = model.parametrization.coefficients(np.stack([point.parameters, direction]))
    block = model.system._solved[point.slot].block
    paired = -block.T @ (form.assemble(inside[1], outside[1]) @ block)
    assert relative(unpack(point.jacobian() @ direction), paired) < 1e-12


@pytest.mark.parametrize(
    "kind", ["conductivity", "plain", "strength", "constant", "position", "complex"]
)
@pytest.mark.parametrize("shape", ["disk", "ball"])
def test_taylor_remainders_have_slope_k_plus_1(shape, kind, request):
    mesh = request.getfixturevalue(shape)
    model = complex_model(mesh) if kind == "complex" else smooth_model(mesh)
    body, (inside, outside) = (
        model.body,
        (model.parametrization.conductivity, model.parametrization.contacts),
    )
    if kind == "plain":
        model = model.with_fields(eit.PlainConductivity(body, 1.0), outside)
    if kind == "constant":
        model = model.with_fields(inside, eit.ConstantContacts(body, 0.3))
    number, strengths = np.arange(model.size), 30 + body.electrode_count
    chosen = {
        "strength": (number >= 30) & (number < strengths),
        "constant": number >= 30,
        "position": 0.2 * (number >= strengths),
        "complex": 0.3,
    }.get(kind, number < 30)
    random = np.random.default_rng(2)
    start, direction = random.normal(0, 0.02, model.size), random.normal(size=model.size) * chosen

    np.testing.assert_allclose(taylor_slopes(model, start, direction), [2, 3, 4, 5], atol=0.15)


def test_smooth_contacts_have_their_conductance_and_stay_on_their_electrodes(ball):
    body = eit.Body(ball, 5)
    contacts, points = eit.SmoothContacts(body, conductance=0.05), body.contact_points
    wild = np.random.default_rng(3).normal(size=contacts.size)
    placed = contacts.constrain(wild)
    np.testing.assert_array_equal(contacts.constrain(placed), placed)
    net = np.bincount(points.electrodes, points.weights * contacts.values(placed))
    np.testing.assert_allclose(net, 0.05 * np.exp(wild[:24]), rtol=1e-12)
    for chart, centre in zip(contacts.charts, placed[24:].reshape(24, 2), strict=True):
        assert np.abs(chart.rim).max() == pytest.approx(1)
        assert np.linalg.norm(chart.rim - centre, axis=1).min() >= min(0.6, chart.clearance) - 1e-9


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", ["blr", "out-of-core", "cg"])
def test_every_solver_gives_the_same_series(ball, disk, kind, degree):
    def series(**options):
        model = smooth_model(ball if degree == 1 else disk, degree=degree, **options)
        model.at(np.full(model.size, 0.01))
        return model.at().expansion().extend(np.linspace(-0.1, 0.1, model.size))

    assert relative(series(solver={"kind": kind}), series()) < 1e-7


def test_new_parameters_reuse_the_analysis_as_petsc_counts_it(disk):
    from petsc4py import PETSc

    PETSc.Log.begin()

    def counts():
        names = "MatCholFctrSym", "MatCholFctrNum", "MatMatSolve"
        return np.array([PETSc.Log.Event(name).getPerfInfo()["count"] for name in names])

    model = smooth_model(disk)
    model.at()
    before = counts()
    point = model.at(np.full(model.size, 0.01))
    assert (counts() - before).tolist() == [0, 1, 1]
    point.jacobian()
    expansion = point.expansion()
    for _ in range(6):
        expansion.extend(np.full(model.size, 0.01))
    assert (counts() - before).tolist() == [0, 1, 1 + 7 // 2]


def test_petsc_options_reach_the_solver_and_leave_no_trace(disk):
    from petsc4py import PETSc

    for ordering in 0, 2:
        model = smooth_model(disk, solver={"petsc": {"mat_mumps_icntl_7": ordering}})
        assert model.system.solvers[model.at().slot].mumps_report(7) == ordering
    assert not [name for name in PETSc.Options().getAll() if name.startswith("eit_")]
    with pytest.raises(SolverError, match="PETSc failed"):
        smooth_model(disk, solver={"petsc": {"pc_type": "nonesuch"}}).at()


def test_mumps_is_retried_when_short_of_workspace(ball):
    model = smooth_model(ball, solver={"petsc": {"mat_mumps_icntl_14": -90}})
    point = model.at()
    assert model.system.solvers[point.slot].analyses > 1
    assert relative(point.values, smooth_model(ball).at().values) < 1e-12


@pytest.mark.parametrize("kind", ["mumps", "cg"])
def test_a_factor_beyond_memory_is_refused_with_advice(ball, kind, monkeypatch):
    model = smooth_model(ball, solver={"kind": kind})
    monkeypatch.setenv("EIT_FENICSX_MEMORY", "0.01")
    with pytest.raises(MemoryShortage, match=r"needs about .* Use more nodes"):
        model.at()
    monkeypatch.delenv("EIT_FENICSX_MEMORY")
    assert relative(model.at().values, smooth_model(ball).at().values) < 1e-8


def test_a_solver_that_does_not_converge_is_an_error(disk):
    with pytest.raises(SolverError, match="did not converge"):
        smooth_model(disk, solver={"kind": "cg", "petsc": {"ksp_max_it": 2}}).at()


def test_a_failed_factorisation_is_an_error_that_spoils_nothing(disk):
    model = smooth_model(disk)
    good = model.at()
    jacobian = good.jacobian()
    loose = Varying(np.zeros(len(model.body.contact_points.weights)))
    with pytest.raises(SolverError, match="could not be factored"):
        model.with_fields(model.parametrization.conductivity, loose).at()
    assert relative(good.jacobian(), jacobian) < 1e-12


def test_a_cluster_a_cell_sums_to_the_clustered_jacobian(disk):
    protocol = standard_protocol(8)
    clustered, by_cell = smooth_model(disk), smooth_model(disk, clusters=None)
    summing = np.eye(30)[clustered.body.clusters.labels]
    summed = by_cell.jacobian(protocol)[:, : len(disk.cells)] @ summing
    assert relative(summed, clustered.jacobian(protocol)[:, :30]) < 1e-12


@pytest.mark.parametrize("width", [1, 7, 23, 40])
@pytest.mark.parametrize("compiler", ["cc", "no-such-compiler"])
def test_the_compiled_product_equals_scipys(width, compiler, monkeypatch, tmp_path):
    monkeypatch.setenv("EIT_FENICSX_CACHE", str(tmp_path))
    monkeypatch.setenv("CC", compiler)
    monkeypatch.setattr(product, "_kernel", product._kernel.__wrapped__)
    random = np.random.default_rng(4)
    matrix = sparse.random_array((50, 30), density=0.05, format="csr", rng=random)
    block, start = random.normal(size=(30, width)), random.normal(size=(50, width))
    assert relative(product.product(matrix, block, start.copy()), start + matrix @ block) < 1e-15
    scales, out = random.normal(size=50), np.full_like(start, np.nan)
    product.multiply(matrix, block, out, start, scales)
    assert relative(out, scales[:, None] * start + matrix @ block) < 1e-15
    assert len(list(tmp_path.rglob("*.so"))) == (compiler == "cc")
