"""A displacement of the body, held to meshes whose nodes have really moved."""

from dataclasses import replace

import numpy as np
import pytest
from small_models import relative, taylor_slopes

import eit_fenicsx as eit
from eit_fenicsx.errors import SolverError
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.geometry.mesh import facet_normals
from eit_fenicsx.geometry.shapes import box, cylinder
from eit_fenicsx.geometry.shapes import disk as make_disk
from eit_fenicsx.parametrization.displacement import node_means
from eit_fenicsx.parametrization.field import WithPhase

TENSORS = {2: [[2, 0.5], [0.5, 1]], 3: [[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 0.7]]}


@pytest.fixture(scope="module")
def meshes(disk):
    return {2: disk, 3: cylinder(1, 1.5, Ring(5, 0.6), size=0.6, electrode_size=0.3)}


def moving_model(body, is_complex=False, **options):
    inside, outside = eit.LogConductivity(body, 0.5), eit.ConstantContacts(body, 0.3)
    if is_complex:
        inside = WithPhase(inside, np.arange(inside.size), 0.3)
    return eit.ForwardModel(body, inside, outside, displacement=eit.Displacement(body), **options)


def draw(model, seed, deviation=0.05):
    parameters = np.random.default_rng(seed).normal(0, 0.3, model.size)
    model.parametrization.moves(parameters)[:] *= deviation / 0.3
    assert np.array_equal(model.constrain(parameters), parameters)
    return parameters


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("degree", "refine", "kind"),
    [(1, 0, "real"), (2, 0, "anisotropic"), (1, 1, "complex")],
)
def test_taylor_slopes_about_a_moved_body(meshes, dim, degree, refine, kind):
    anisotropy = {1: TENSORS[dim]} if kind == "anisotropic" else None
    body = eit.Body(meshes[dim], 9, degree=degree, refine=refine, anisotropy=anisotropy)
    model = moving_model(body, kind == "complex")
    start, direction = draw(model, 0, 0.03), draw(model, 1, 0.03)
    only_moves = np.zeros(model.size)
    model.parametrization.moves(only_moves)[:] = model.parametrization.moves(direction)
    for own in direction, only_moves:
        slopes = taylor_slopes(model, start, own, steps=(0.2, 0.1))
        np.testing.assert_allclose(slopes, [2, 3, 4, 5], atol=0.2)


def test_a_bent_curve_has_the_series_of_its_values(disk):
    model = moving_model(eit.Body(disk, 9))
    first, second = draw(model, 0), draw(model, 1)
    point = model.at(keep=True)
    expansion, jacobian = point.expansion(), point.jacobian()
    terms = [point.values, jacobian @ first, expansion.extend(first) + jacobian @ second]
    terms += [expansion.extend(second), expansion.extend(0 * first)]
    rests = [
        model.at(t * first + t**2 * second).values - np.polynomial.polynomial.polyval(t, terms)
        for t in (0.04, 0.02)
    ]
    assert np.log2(np.divide(*np.linalg.norm(rests, axis=1))) == pytest.approx(5, abs=0.2)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("degree", "anisotropic"), [(1, False), (2, True)])
def test_values_and_jacobian_equal_those_of_a_moved_mesh(meshes, dim, degree, anisotropic):
    mesh = replace(meshes[dim], surface=None)
    options = {"degree": degree, "anisotropy": {1: TENSORS[dim]} if anisotropic else None}
    body = eit.Body(mesh, 9, **options)
    model = moving_model(body)
    parameters, displacement = draw(model, 2, 0.03), model.parametrization.displacement
    moved = displacement.moved(model.parametrization.moves(parameters))
    other = eit.Body(moved, body.clusters.labels, **options)
    plain = eit.ForwardModel(
        other, eit.LogConductivity(other, 0.5), eit.ConstantContacts(other, 0.3)
    )
    point, expected = model.at(parameters), plain.at(parameters[: plain.size])
    assert relative(point.values, expected.values) < 1e-11
    assert relative(point.jacobian()[:, : plain.size], expected.jacobian()) < 1e-10
    unmoved = np.pad(parameters[: plain.size], (0, displacement.size))
    assert relative(model.at(unmoved).values, expected.values) > 3e-3


@pytest.mark.parametrize("dim", [2, 3])
def test_curved_cells_equal_the_mixed_form_on_moved_nodes(meshes, dim):
    body = eit.Body(meshes[dim], 9, degree=2)
    model, mixed = moving_model(body), moving_model(body, solver={"assembly": "ufl"})
    parameters = draw(model, 3, 0.03)
    assert relative(model.at(parameters).values, mixed.at(parameters).values) < 1e-11


def test_a_subspace_follows_the_motion(disk):
    whole = moving_model(eit.Body(disk, 9))
    model, start = whole.coarsened(), draw(whole, 0)
    assert relative(model.at(start).values, whole.at(start).values) < 1e-3
    slopes = taylor_slopes(model, start, draw(model, 1), steps=(0.1, 0.05))
    np.testing.assert_allclose(slopes, [2, 3, 4, 5], atol=0.2)


def test_own_fields_scale_a_ball_as_theory_says(meshes):
    """A body s times as large, with contacts as negligible, has 1 / s of the resistance in 3D."""
    body = eit.Body(meshes[3], 9)
    growth = eit.Displacement(body, [body.mesh.points], slides=False)
    fields = eit.LogConductivity(body, 1), eit.ConstantContacts(body, 1e-9)
    model = eit.ForwardModel(body, *fields, displacement=growth)
    larger = model.at(np.r_[np.zeros(model.size - 1), 0.25]).values
    assert relative(1.25 * larger, model.at().values) < 1e-6


def test_the_jacobian_takes_no_solve(disk):
    model = moving_model(eit.Body(disk, 9))
    point = model.at(draw(model, 0))
    with model.ledger.account() as account:
        point.jacobian()
    assert account.cost.factorizations == account.cost.block_solves == 0


@pytest.mark.parametrize("dim", [2, 3])
def test_no_step_folds_a_cell(meshes, dim):
    model = moving_model(eit.Body(meshes[dim], 9, degree=2))
    displacement, mesh = model.parametrization.displacement, meshes[dim]

    def signed(points):
        return np.linalg.det(points[mesh.cells[:, 1:]] - points[mesh.cells[:, :1]])

    for seed, size in enumerate(np.geomspace(0.003, 3, 12)):
        wild = np.random.default_rng(seed).normal(0, size, displacement.size)
        admitted = displacement.constrain(wild)
        assert (signed(displacement.points(admitted)) / signed(mesh.points)).min() >= 0.2
        assert admitted.any() and np.array_equal(displacement.constrain(admitted), admitted)
    with pytest.raises(SolverError, match="folds a cell"):
        model.at(np.pad(wild, (model.size - len(wild), 0)))


def test_bends_keep_the_outline_s_length_and_have_the_stated_size():
    mesh = make_disk(0.1, Ring(16, 0.02), size=0.01, electrode_size=0.004)
    displacement = eit.Displacement(eit.Body(mesh, 9), slides=False)
    edges, generator = mesh.boundary[0], np.random.default_rng(0)
    draws = generator.normal(0, displacement.deviations(1e-3, 0), (2000, displacement.size))
    moves = np.array([displacement.points(own) - mesh.points for own in draws])[:, edges]
    assert np.sqrt(2 * np.mean(moves**2)) == pytest.approx(1e-3, rel=0.05)
    lengths = [
        np.linalg.norm(np.diff(points[edges], axis=1), axis=2)
        for points in (mesh.points, displacement.points(np.full(displacement.size, 1e-3)))
    ]
    assert np.abs(lengths[1] / lengths[0] - 1).max() < 2e-3


@pytest.mark.parametrize(
    ("mesh", "each"),
    [
        (lambda: make_disk(1, Ring(8, 0.4), size=0.2, electrode_size=0.1), 1),
        (lambda: cylinder(1, 2, Ring(6, 0.5), size=0.3, electrode_size=0.15), 2),
        (lambda: box([1, 1, 1], Ring(4, 0.5), size=0.2, electrode_size=0.1), 2),
    ],
)
def test_a_slide_carries_one_electrode_whole_along_the_surface(mesh, each):
    mesh = mesh()
    displacement = eit.Displacement(eit.Body(mesh, 9), fields=[])
    assert displacement.size == each * mesh.electrode_count
    facets = mesh.boundary[0]
    fields = displacement.fields(node_means(facets, len(mesh.points)))
    across = np.einsum("fd,fdk->fk", facet_normals(mesh.points[facets]), fields)
    assert np.abs(across).max() < 0.1
    for slide in range(displacement.size):
        moved = displacement.moved(0.01 * np.eye(displacement.size)[slide])
        distances = np.linalg.norm(moved.electrode_centres - mesh.electrode_centres, axis=1)
        expected = 0.01 * np.eye(mesh.electrode_count)[slide // each]
        np.testing.assert_allclose(distances, expected, atol=1e-5)
        np.testing.assert_allclose(moved.electrode_areas, mesh.electrode_areas, rtol=2e-4)


def test_wrong_fields_are_refused(meshes):
    body = eit.Body(meshes[2], 9)
    with pytest.raises(eit.InputError, match=r"fields: expected the shape \(fields, "):
        eit.Displacement(body, np.zeros((3, 5, 2)))
    other = eit.Displacement(eit.Body(meshes[3], 9))
    fields = eit.LogConductivity(body, 1), eit.ConstantContacts(body, 1)
    with pytest.raises(eit.InputError, match="another mesh"):
        eit.ForwardModel(body, *fields, displacement=other)
