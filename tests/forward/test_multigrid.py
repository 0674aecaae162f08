import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse
from small_models import complex_model, relative, smooth_model

import eit_fenicsx as eit
from eit_fenicsx.errors import SolverError
from eit_fenicsx.forward import block_cg, choice, product, solver
from eit_fenicsx.geometry import shapes
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.measurement.protocol import unpack

MULTIGRID = {"kind": "multigrid"}


@pytest.fixture(scope="module")
def can():
    return shapes.cylinder(1, 1, Ring(4, 0.5), size=0.5, electrode_size=0.2)


@pytest.mark.parametrize("make", [smooth_model, complex_model])
@pytest.mark.parametrize(("refine", "degree"), [(0, 1), (1, 1), (0, 2), (1, 2)])
def test_values_jacobian_and_series_equal_the_factors(disk, make, refine, degree):
    results = []
    for options in None, MULTIGRID:
        model = make(disk, refine=refine, degree=degree, solver=options)
        model.at(np.full(model.size, 0.05))
        point, step = model.at(), np.linspace(-0.1, 0.1, model.size)
        expansion = point.expansion()
        terms = [expansion.extend(step) for _ in range(4)]
        results.append([point.values, point.jacobian(), *terms])
    errors = [relative(*pair) for pair in zip(*results, strict=True)]
    assert errors[0] < 1e-10 and max(errors) < 1e-4  # the tolerance, and 10 times its root


@pytest.mark.parametrize("phase", [0, 1.2])
@pytest.mark.parametrize("impedance", [1e-8, 100])
@pytest.mark.parametrize(("refine", "degree"), [(1, 1), (0, 2)])
def test_contrasts_of_10000_and_any_contacts_take_few_steps(can, refine, degree, impedance, phase):
    body, random = eit.Body(can, 30, refine=refine, degree=degree), np.random.default_rng(0)
    sigma = 100.0 ** random.choice([-1, 1], 30)
    sigma = sigma * np.exp(1j * phase * random.random(30)) if phase else sigma
    fields = eit.LogConductivity(body, sigma), eit.ConstantContacts(body, impedance)
    model, exact = eit.ForwardModel(body, *fields, MULTIGRID), eit.ForwardModel(body, *fields)
    found, expected = unpack(model.at().values), unpack(exact.at().values)
    np.testing.assert_allclose(found.diagonal(), expected.diagonal(), rtol=1e-5)
    assert model.system.solvers[0].steps < 40


def test_the_steps_do_not_grow_with_the_refinements(disk):
    steps = []
    for refine in 1, 3:
        model = smooth_model(disk, refine=refine, solver=MULTIGRID)
        steps.append(model.system.solvers[model.at().slot].steps)
    assert steps[1] <= steps[0] + 3 <= 15


def solve(matrix, loads, tolerance=1e-20):
    def apply(block, out):
        np.matmul(matrix, block, out=out)

    def keep(block, out):
        out[:] = block

    return block_cg.solve(apply, keep, loads.copy(), tolerance, MPI.COMM_SELF)[0]


def test_every_column_is_judged_whether_tiny_zero_or_repeated():
    matrix, loads = np.diag(np.geomspace(1, 100, 200)), np.zeros((200, 5))
    loads[0, 0] = 1e9  # solved by the first step
    loads[:, 1] = loads[:, 2] = 1e-9 * np.random.default_rng(0).normal(size=200)
    loads[:, 3] = 1e-18 * loads[:, 0] + loads[:, 1]
    found, exact = solve(matrix, loads), np.linalg.solve(matrix, loads)
    errors = np.linalg.norm(found - exact, axis=0)
    assert (errors <= 1e-8 * np.linalg.norm(exact, axis=0)).all()


def test_a_column_that_does_not_converge_is_named(monkeypatch):
    monkeypatch.setattr(block_cg, "MOST_STEPS", 3)
    loads = np.column_stack([np.eye(200)[0], np.ones(200)])
    with pytest.raises(SolverError, match="did not converge in 3 steps: column 2"):
        solve(np.diag(np.geomspace(1, 100, 200)), loads)


def kind_of(model):
    return model.system.solvers[model.at().slot].options.kind


def test_auto_takes_a_factor_when_small_and_multigrid_when_large(can, monkeypatch):
    assert kind_of(smooth_model(can, degree=2, solver={"kind": "auto"})) == "mumps"
    monkeypatch.setitem(choice._MULTIGRID_FROM, 3, 1000)
    assert kind_of(smooth_model(can, degree=2, solver={"kind": "auto"})) == "multigrid"
    monkeypatch.setattr(choice, "_FEW_ELECTRODES", 1)
    assert kind_of(smooth_model(can, degree=2, solver={"kind": "auto"})) == "mumps"


@pytest.mark.parametrize("backwards", [False, True])
def test_a_sweep_is_a_triangular_solve(backwards):
    random = np.random.default_rng(1)
    matrix = sparse.random_array((30, 30), density=0.2, format="csr", rng=random)
    block, start, scales = (
        random.normal(size=(30, 7)),
        random.normal(size=(30, 7)),
        random.random(30),
    )
    earlier = np.triu(matrix.toarray(), 1) if backwards else np.tril(matrix.toarray(), -1)
    known = scales[:, None] * start + (matrix - earlier) @ block
    expected = np.linalg.solve(np.eye(30) - earlier, known)
    product.sweep(matrix, block, start, scales, backwards)
    assert relative(block, expected) < 1e-12


@pytest.mark.parametrize("has_compiler", [True, False])
def test_the_cycle_is_symmetric_and_positive(can, has_compiler, monkeypatch):
    if not has_compiler:
        monkeypatch.setattr(product, "_kernel", lambda width: None)
    model = smooth_model(can, refine=1, degree=2, solver=MULTIGRID)
    multigrid = model.system.solvers[model.at().slot]
    loads = np.random.default_rng(0).normal(size=(model.system.kernels.size, 3))

    def one_cycle(matrix, preconditioner, loads, *_):
        preconditioner(loads, out := np.empty_like(loads))
        return out, 1

    monkeypatch.setattr(block_cg, "solve", one_cycle)
    gram = loads.T @ multigrid.solve(loads)
    assert relative(gram, gram.T) < 1e-10 and np.linalg.eigvalsh(gram).min() > 0


@pytest.mark.parametrize(("degree", "leaner"), [(1, "cg"), (2, "multigrid")])
def test_auto_falls_back_when_the_factor_does_not_fit(can, degree, leaner, monkeypatch):
    expected = smooth_model(can, degree=degree).at().values
    model = smooth_model(can, degree=degree, solver={"kind": "auto"})
    large = model.body.node_count
    monkeypatch.setattr(solver, "generous_bytes", lambda order: 1e15 * (order > large))
    monkeypatch.setattr(solver.Solver, "_estimates", lambda self: (1e15, 0))
    assert kind_of(model) == leaner
    assert relative(model.at().values, expected) < 1e-8


def test_a_hierarchy_beyond_memory_is_refused_with_advice(can, monkeypatch):
    model = smooth_model(can, degree=2, solver=MULTIGRID)
    monkeypatch.setenv("EIT_FENICSX_MEMORY", "0.01")
    with pytest.raises(solver.MemoryShortage, match=r"needs about .* Use more nodes"):
        model.at()


@pytest.mark.parametrize("kind", ["blr", "out-of-core", "cg", "multigrid"])
def test_every_solver_takes_perfect_contacts(kind):
    tank = {"mesh": {"shape": "disk", "radius": 0.1, "size": 0.02, "degree": 2}}
    tank |= {"electrodes": {"count": 8, "width": 0.02}, "protocol": {"drive": "adjacent"}}
    tank |= {"model": {"conductivity": 0.2, "contact_impedance": 0}}
    found, expected = (
        eit.predict(eit.Problem(**tank, solver={"kind": k})) for k in (kind, "mumps")
    )
    assert relative(found, expected) < 1e-5


def test_a_preconditioner_in_place_of_the_factor_gives_no_wrong_voltages(disk):
    with pytest.raises(SolverError, match="names no factor"):
        smooth_model(disk, solver={"petsc": {"pc_type": "jacobi"}}).at()
