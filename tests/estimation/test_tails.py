"""The evidence takes heavy tails for objects, and the smooth prior for smooth bodies."""

import numpy as np
import pytest
from small_tank import ROD, TANK, WATER, contrasts, exact, image, noisy

import eit_fenicsx as eit
from eit_fenicsx.studies.tanks import draw_tank

SMOOTH = {"prior": {"tails": "gaussian"}}


def ringing(result):
    changes = contrasts(result)
    return changes.max(axis=1) / -changes.min(axis=1)


def error(result, truth):
    errors = contrasts(result)[0, result.clusters.labels] - truth
    return np.sqrt(result.mesh.cell_volumes @ errors**2 / (result.mesh.cell_volumes @ truth**2))


def test_a_rod_rings_less_and_is_nearer_the_truth():
    truth = {"conductivity": WATER, "contact_impedance": 1e-3, "inclusions": [ROD], "refine": 1}
    tank = TANK | {"mesh": TANK["mesh"] | {"size": 0.005}}  # fine enough to draw the rod
    data = eit.simulate(eit.Problem(**tank, protocol={"drive": "adjacent"}, simulation=truth))
    heavy, smooth = (
        eit.reconstruct(eit.Problem(**tank, data=data, **keys)) for keys in ({}, SMOOTH)
    )
    assert [r.estimates["prior"]["tails"] for r in (heavy, smooth)] == ["heavy", "gaussian"]
    assert ringing(heavy) < min(0.06, ringing(smooth) / 2)
    inside = np.linalg.norm(heavy.mesh.cell_centres - ROD["centre"], axis=1) < ROD["radius"]
    assert error(heavy, np.log(0.2) * inside) < 0.95 * error(smooth, np.log(0.2) * inside)


@pytest.mark.parametrize("frames", [12, 400])
def test_each_place_of_a_moving_rod_gets_its_prior(frames):
    first, second = exact(), exact(rod=(("centre", (-0.04, -0.02)),))
    scans = [noisy(scan, np.linspace(0.7, 1, frames // 2), seed=1) for scan in (first, second)]
    film = np.vstack([scan.voltages for scan in scans])
    data = eit.Measurements(first.protocol, film, scans[0].reference)
    heavy, smooth = ringing(image(data)), ringing(image(data, **SMOOTH))
    assert heavy.max() < 0.08 and np.median(heavy / smooth) < 0.5


def measured(body):
    tank = eit.Problem(**TANK, protocol={"drive": "adjacent", "driven": False})
    fine, truth = eit.Body(tank.mesh, refine=1), body(*tank.mesh.cell_centres.T)
    model = eit.ForwardModel(
        fine, eit.LogConductivity(fine, WATER), eit.ConstantContacts(fine, 1e-3)
    )
    frame = model.voltages(tank.protocol, np.pad(truth, (0, 16)))
    return noisy(eit.Measurements(tank.protocol, frame, model.voltages(tank.protocol))), truth


def test_lungs_get_no_worse():
    data, truth = measured(lambda x, y: -0.7 * (np.hypot((abs(x) - 0.045) / 0.03, y / 0.055) < 1))
    assert error(image(data), truth) <= error(image(data, **SMOOTH), truth)


def test_a_smooth_body_gets_a_trend():
    data, truth = measured(lambda x, y: 2 * x + 0.2 * np.cos(30 * y))
    free, narrow = image(data), image(data, prior={"correlation_length": 0.016})
    assert free.estimates["prior"]["tails"] == "gaussian"
    assert narrow.estimates["prior"]["trend_deviation"] == 0
    assert error(free, truth) < 0.7 * error(narrow, truth)


def test_the_reported_uncertainty_is_that_of_the_error():
    """For draws from the stated prior, the errors scatter as the deviations say."""
    tank, random = eit.Problem(**TANK, protocol={"drive": "adjacent"}), np.random.default_rng(0)
    body = eit.Body(tank.mesh, 400)
    model = eit.ForwardModel(
        body, eit.LogConductivity(body, WATER), eit.ConstantContacts(body, 1e-3)
    )
    draws = eit.SmoothPrior(body.clusters.centres, 0.03, 0.02).sample(random, 40)
    frames = np.array([model.voltages(tank.protocol, np.pad(draw, (0, 16))) for draw in draws])
    result = eit.reconstruct(
        eit.Problem(
            **TANK,
            data=eit.Measurements(tank.protocol, random.normal(frames, 1e-4)),
            model={"conductivity": WATER, "contact_impedance": 1e-3, "clusters": 400},
            prior={"deviation": 0.03, "correlation_length": 0.02, "contact_deviation": 0},
            noise={"volts": 1e-4},
        )
    ).image()
    scores = (result.conductivity - WATER * np.exp(draws)) / result.deviation
    assert scores.std() == pytest.approx(1, abs=0.1)


def test_a_centred_insulator_is_not_taken_for_the_models_error():
    rod = ("centre", (0, 0)), ("conductivity", 0.002)
    result = image(noisy(exact("trigonometric", "potentials", driven=True, rod=rod)))
    assert result.findings == () and result.sample([0, 0]) < 0.05


def test_a_centred_object_is_not_taken_for_the_gains_of_trigonometric_patterns():
    rod = ("centre", (0, 0)), ("conductivity", 0.12)
    data = noisy(exact("trigonometric", "potentials", driven=True, rod=rod))
    for frames in data, eit.Measurements(data.protocol, data.voltages):
        assert image(frames).sample([0, 0]) == pytest.approx(0.12, abs=0.035)


def test_objects_in_3d_are_not_shrunk_until_their_contrast_runs_away():
    generator = np.random.default_rng([0, 322])  # a cylinder with three balls, of contrasts up to 7
    tank = draw_tank(generator)
    result = eit.reconstruct(tank.problem(tank.measure(generator)))
    assert "cylinder" in tank.name and result.estimates["prior"]["tails"] == "heavy"
    assert tank.error(result) < 0.7


@pytest.mark.parametrize(("rod", "methods"), [(100, ["map", "resummed"]), (0.6, ["resummed"])])
def test_map_takes_over_at_an_extreme_contrast_although_the_reversion_fits(rod, methods):
    result = image(noisy(exact(rod=(("conductivity", rod),)), level=5e-3))
    assert list(result.images) == methods and result.image("resummed").misfit[0] < 1.5
