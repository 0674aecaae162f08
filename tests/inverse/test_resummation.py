"""The decisions of `resummed`, against dense formulas and against full solves of the model."""

import numpy as np
import pytest
from test_reversion import PROTOCOL, setting

from eit_fenicsx.forward.model import Expansion
from eit_fenicsx.measurement.patterns import standard_protocol

UNDRIVEN = standard_protocol(8, driven=False)


def solved_misfit(inversion, data, parameters=None):
    residual = inversion.model.voltages(inversion.likelihood.protocol, parameters) - data
    return np.sqrt(np.mean(residual**2 / inversion.likelihood.noise.variances))


@pytest.mark.parametrize(("expected_over_found", "weight"), [(5, 1), (1.5, 0.5), (0.8, 0)])
def test_what_is_left_unfitted_is_inverted_again_if_the_data_are_quiet(
    disk, expected_over_found, weight
):
    """The change is so small that the model is linear, and two Tikhonov steps are the answer."""
    model, inversion = setting(disk, 30, UNDRIVEN, noise=1e-5, deviation=1e-4, smooth=False)
    deviations = np.sqrt(inversion.likelihood.noise.variances)
    jacobian = model.jacobian(UNDRIVEN) / deviations[:, None]
    prior = 1e-8 * np.eye(model.size)
    inversion.prior = [np.sqrt(prior.diagonal())]
    kernel = jacobian @ prior @ jacobian.T + np.eye(len(jacobian))
    gain = prior @ jacobian.T @ np.linalg.inv(kernel)

    change = jacobian @ np.random.default_rng(0).normal(size=model.size)
    reciprocal_twins = len(jacobian) // 2  # no conductivity tells them apart, so they do not count
    expected = np.linalg.inv(kernel).trace() - reciprocal_twins
    found = np.sum(np.linalg.solve(kernel, change) ** 2)
    change *= np.sqrt(expected / found / expected_over_found)
    first = gain @ change
    second = gain @ (change - jacobian @ first)

    estimate = inversion.reconstruct(model.voltages(UNDRIVEN) + deviations * change, "resummed")
    error = np.linalg.norm(estimate.parameters - first - weight * second)
    assert error < 0.02 * np.linalg.norm(second)


@pytest.mark.parametrize("seed", [2, 3])
def test_a_sum_beyond_the_admissible_set_is_passed_over(disk, seed):
    """Cut back to the edge, these sums are predicted to fit well, but fit many times worse."""
    model, inversion = setting(disk, 30, deviation=2.0, smooth=False)
    data = model.voltages(PROTOCOL, inversion.prior.sample(np.random.default_rng(seed))[0])
    estimate = inversion.reconstruct(data, "resummed")
    assert solved_misfit(inversion, data, estimate.parameters) < solved_misfit(inversion, data)


@pytest.mark.parametrize(("doubt", "is_taken"), [(0.9, True), (1.1, False)])
def test_a_prediction_that_has_not_settled_is_not_believed(disk, monkeypatch, doubt, is_taken):
    model, inversion = setting(disk, 30)
    initial, true = model.at().values, model.at(np.full(model.size, 0.05)).values
    predictions = np.array([true, true + doubt * (initial - true)])
    monkeypatch.setattr(Expansion, "estimate", lambda self, parameters: predictions)
    estimate = inversion.reconstruct(PROTOCOL.voltages(true), "resummed")
    assert estimate.parameters.any() == is_taken


def test_a_damped_sum_helps_where_extrapolation_fails(disk):
    model, inversion = setting(disk, 30, UNDRIVEN, deviation=2.0, smooth=False)
    x, y = model.body.clusters.centres.T
    data = model.voltages(UNDRIVEN, np.r_[4 * x * y, np.zeros(8)])
    estimate = inversion.reconstruct(data, "resummed")
    assert "Euler" in estimate.outcome
    reached = solved_misfit(inversion, data, estimate.parameters)
    assert reached < 0.7 * solved_misfit(inversion, data)


@pytest.mark.parametrize("noisier", [1, 3, 4000])
def test_a_large_misfit_is_the_last_warning_and_is_named_rightly(disk, noisier):
    model, inversion = setting(disk, 30, noise=1e-5)
    noise = noisier * inversion.likelihood.noise.sample(np.random.default_rng(1))
    data = model.voltages(PROTOCOL, np.full(model.size, 0.01)) + noise
    estimate = inversion.reconstruct(data, "resummed")
    if noisier == 1:
        assert estimate.warnings == ()
    else:
        named = estimate.warnings[-1].removeprefix("the misfit is ").split()[0]
        solved = solved_misfit(inversion, data, estimate.parameters)
        assert float(named) == pytest.approx(solved, rel=0.05)
