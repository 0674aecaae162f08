"""A dense run costs about one solve, and `check` knows a mesh's error."""

from dataclasses import replace

import numpy as np
import pytest
from running import needs_adios, program, summary

import eit_fenicsx as eit
from eit_fenicsx import limits
from eit_fenicsx.estimation import accuracy
from eit_fenicsx.geometry import shapes, subspace
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.imaging import models, reconstruction

ADJACENT = {"drive": "adjacent"}
TRUTH = {
    "conductivity": 0.2,
    "contact_impedance": 0.02,
    "inclusions": [{"centre": [0.5, 0.2], "radius": 0.25, "conductivity": 0.02}],
}


@pytest.fixture(scope="module")
def rough():
    return shapes.disk(1, Ring(12, 0.25), size=0.12, electrode_size=0.06)


def image(problem):
    imaging = reconstruction.Imaging(problem, ["map"])
    result = imaging.on_root(imaging.run)
    assert result.verdict == "good"
    return np.log(np.abs(result.images["map"].conductivity[0]) / 0.2), imaging.whole_cost()


@pytest.mark.parametrize("kind", ["difference", "absolute", "complex"])
@pytest.mark.parametrize("level", ["refined", "quadratic", "dense"])
def test_two_solves_of_the_finest_give_the_image_of_many(rough, level, kind, monkeypatch):
    mesh, options = rough, {"refine": 2} if level == "refined" else {"degree": 2}
    if level == "dense":
        mesh, options = shapes.disk(1, Ring(12, 0.25), size=0.04, electrode_size=0.015), {}
        monkeypatch.setattr(models, "DENSE_FROM", 2000)
        monkeypatch.setattr(subspace, "_INNER_NODES", 600)
    truth = TRUTH | ({"conductivity": 0.2 + 0.02j} if kind == "complex" else {})
    data = eit.simulate(eit.Problem(mesh, protocol=ADJACENT, simulation=truth, **options))
    data = data if kind == "difference" else eit.Measurements(data.protocol, data.voltages)
    problem = eit.Problem(mesh, data, model={"clusters": 200}, **options)

    found, (whole, finest) = image(problem)
    monkeypatch.setattr(reconstruction, "stand_in", lambda *finest: finest)
    expected, (_, dear) = image(problem)
    assert finest.factorizations == 2 < 8 <= dear.factorizations <= whole.factorizations
    assert np.linalg.norm(found - expected) < 0.1 * np.linalg.norm(expected)


def test_with_everything_given_the_finest_is_solved_at_the_base_and_for_the_residual(rough):
    data = eit.simulate(eit.Problem(rough, protocol=ADJACENT, simulation=TRUTH, degree=2))
    model = {"conductivity": 0.2, "contact_impedance": 0.02, "clusters": 100}
    given = {"model": model, "prior": {"deviation": 0.5}, "noise": {"of_each": 1e-3}}
    imaging = reconstruction.Imaging(eit.Problem(rough, data, degree=2, **given), ["3"])
    imaging.on_root(imaging.run)
    assert [cost.factorizations for cost in imaging.whole_cost()] == [2, 2]


def true_error(mesh, **options):
    model = {"conductivity": 1, "contact_impedance": 0.02}
    problem = eit.Problem(mesh, protocol=ADJACENT, model=model, **options)
    exact = eit.predict(eit.Problem(mesh, protocol=ADJACENT, model=model, refine=3, degree=2))
    return problem, np.linalg.norm(eit.predict(problem) - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("options", "advice"),
    [({}, "degree = 2"), ({"refine": 1}, "degree = 2"), ({"degree": 2}, "refine = 1")],
)
def test_check_estimates_the_meshs_error_and_says_what_to_set(rough, options, advice):
    problem, error = true_error(rough, **options)
    found = eit.check(problem)
    assert 0.7 * error < found.discretisation_error < 1.4 * error
    assert f"set {advice} in [mesh]" in found.notes[-1]


def test_a_mesh_too_large_to_enrich_is_judged_by_its_coarser_level(rough, monkeypatch):
    monkeypatch.setattr(accuracy, "_MOST_NODES", 0)
    problem, error = true_error(rough, refine=2)
    assert 0.5 * error < eit.check(problem).discretisation_error < 2 * error


@pytest.mark.parametrize(("size", "is_named"), [(0.015, True), (0.004, False)])
def test_check_names_the_area_that_the_polygons_of_round_electrodes_lack(size, is_named):
    mesh = {"shape": "cylinder", "radius": 0.1, "height": 0.2, "size": 0.06, "electrode_size": size}
    electrodes = {"count": 3, "width": 0.03, "z": [0.06, 0.14]}
    model = {"conductivity": 0.2, "contact_impedance": 0.1}
    problem = eit.Problem(mesh=mesh | {"degree": 2}, electrodes=electrodes, model=model)
    (note,) = eit.check(problem).notes
    assert ("Lower electrode_size" in note) == is_named


def test_check_advises_no_refinement_beyond_the_limit(rough, monkeypatch):
    monkeypatch.setattr(limits, "REFINEMENTS", 0)
    assert "smaller cells" in eit.check(eit.Problem(rough, degree=2)).notes[-1]


def test_check_holds_the_error_beside_the_noise(rough):
    truth = TRUTH | {"noise": {"of_each": 0.008}, "refine": 1}
    data = eit.simulate(eit.Problem(rough, protocol=ADJACENT, simulation=truth, degree=2))
    linear, fine = (
        eit.check(eit.Problem(rough, data, model={"clusters": 100}, **options))
        for options in ({}, {"degree": 2, "refine": 1})
    )
    assert fine.noise == pytest.approx(0.008 * np.sqrt(2), rel=0.3)  # a difference has two frames
    assert fine.discretisation_error < fine.noise < linear.discretisation_error
    assert "fine enough" in fine.notes[-1] and "degree = 2" in linear.notes[-1]


@needs_adios
@pytest.mark.parametrize("solver", ["mumps", "multigrid"])
@pytest.mark.slow
def test_a_quadratic_run_resumes_on_other_ranks_with_the_same_image(rough, solver, tmp_path):
    problem = eit.Problem(replace(rough, degree=2), protocol=ADJACENT, simulation=TRUTH)
    np.save(tmp_path / "v.npy", eit.simulate(problem).voltages[0])
    file = tmp_path / "tank.toml"
    file.write_text(
        '[mesh]\nshape = "disk"\nradius = 1\nsize = 0.2\nelectrode_size = 0.06\ndegree = 2\n'
        'refine = 1\n[electrodes]\ncount = 12\nwidth = 0.25\n[protocol]\ndrive = "adjacent"\n'
        '[data]\nfile = "v.npy"\n[model]\nclusters = 60\n'
    )
    common, images = ("reconstruct", file, "--checkpoint", "--solver", solver), []
    for ranks in 2, 1:
        program(*common, "--method", "map", "--out", tmp_path, ranks=ranks)
        images.append(eit.load(tmp_path / "result.h5").images["map"].conductivity)
        assert summary(tmp_path)["mesh"]["degree"] == 2
        assert summary(tmp_path)["cost"]["finest_factorizations"] == 2
        assert summary(tmp_path)["solver"] == solver
    np.testing.assert_allclose(*images, rtol=1e-6)
