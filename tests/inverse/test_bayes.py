import tracemalloc

import numpy as np
import pytest
from scipy import linalg, optimize
from test_reversion import PROTOCOL, setting

import eit_fenicsx as eit
from eit_fenicsx.inverse.prior import IndependentPrior
from eit_fenicsx.measurement.protocol import pack
from eit_fenicsx.studies.experiment import BASIS, paper_noise


def test_the_noise_covariance_matches_noise_sampled_as_the_paper_describes():
    random = np.random.default_rng(0)
    root = random.normal(size=(23, 23))
    grounded = root @ root.T + 30 * np.eye(23)
    currents = np.array([np.eye(24)[m] - np.eye(24)[m + 1] for m in range(23)]).T
    potentials = np.pad(grounded, (0, 1)) @ currents
    potentials -= potentials.mean(axis=0)
    deviations = np.hypot(0.05e-2 * np.abs(potentials).max(), 0.5e-2 * potentials)
    raw = deviations * random.normal(size=(20_000, 24, 23))
    raw -= raw.mean(axis=1, keepdims=True)
    sampled = (np.linalg.pinv(BASIS) @ raw @ np.linalg.pinv(currents) @ BASIS).mT.reshape(
        len(raw), -1
    )

    noise = paper_noise(pack(grounded), (0.05, 0.5))
    assert np.abs(np.cov(noise.whiten(sampled.T)) - np.eye(529)).max() < 6 / np.sqrt(len(raw))
    own = np.array([noise.sample(random) for _ in range(300)])
    assert noise.whiten(own.T).std() == pytest.approx(1, abs=0.01)


def test_the_regularised_inverse_minimises_the_papers_functional(disk):
    model, plain = setting(disk, 12)
    random, size = np.random.default_rng(1), len(PROTOCOL)
    mixing = np.eye(size) + 0.1 * random.normal(size=(size, size))
    noise = plain.likelihood.noise.mapped(mixing)  # correlates the data's symmetric and skew parts
    inversion = eit.Inversion(model, eit.Likelihood(PROTOCOL, noise), plain.prior)
    change = 30 * noise.sample(random)
    found = inversion.reconstruct(model.voltages(PROTOCOL) + change, 1).terms[0]

    centres = model.body.clusters.centres
    squares = ((centres[:, None] - centres) ** 2).sum(axis=2)
    prior = linalg.block_diag(0.25 * np.exp(-squares / 0.5), 0.09 * np.eye(8), 4e-4 * np.eye(8))
    jacobian, weight = model.jacobian(PROTOCOL), np.linalg.inv(noise.covariance)
    hessian = jacobian.T @ weight @ jacobian + np.linalg.inv(prior)
    np.testing.assert_allclose(
        found, np.linalg.solve(hessian, jacobian.T @ weight @ change), atol=1e-9
    )

    posterior = inversion.posterior(inversion.reconstruct(model.voltages(PROTOCOL), 1))
    np.testing.assert_allclose(
        posterior.deviations**2, np.linalg.inv(hessian).diagonal(), rtol=1e-6
    )
    white = (posterior.sample(20_000) - posterior.mean) @ np.linalg.cholesky(hessian)
    assert np.abs(np.cov(white.T) - np.eye(model.size)).max() < 0.05


def test_prior_draws_have_the_priors_covariance_within_regions_only():
    random = np.random.default_rng(2)
    centres, regions = random.uniform(size=(60, 2)), np.arange(60) % 2
    deviations, lengths = 1.0 + regions, 0.3 + 0.5 * regions
    squares = ((centres[:, None] - centres) ** 2).sum(axis=2)
    expected = (regions[:, None] == regions) * deviations**2 * np.exp(-squares / 2 / lengths**2)
    prior = eit.SmoothPrior(centres, deviations, lengths, regions)
    np.testing.assert_allclose(prior.apply(np.eye(60)), expected, atol=1e-12)
    np.testing.assert_allclose(np.cov(prior.sample(random, 40_000).T), expected, atol=0.12)


def test_a_prior_of_20000_unknowns_never_forms_their_square():
    random = np.random.default_rng(3)
    centres, block = random.uniform(size=(20_000, 3)), random.normal(size=(20_000, 2))
    tracemalloc.start()
    prior = eit.SmoothPrior(centres, 2.0, 0.6)
    applied, draws = prior.apply(block), prior.sample(random, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.1 * 8 * 20_000**2
    assert draws.shape == (2, 20_000)
    row = 4 * np.exp(-((centres - centres[12345]) ** 2).sum(axis=1) / 0.72)
    np.testing.assert_allclose(applied[12345], row @ block, rtol=1e-10)


def test_map_finds_the_minimum_that_scipy_finds(disk):
    model, inversion = setting(disk, 10, noise=1e-2, smooth=False)
    random, noise = np.random.default_rng(4), inversion.likelihood.noise
    start = np.full(model.size, 0.2)
    inversion = eit.Inversion(model, inversion.likelihood, inversion.prior, start)
    data = model.voltages(PROTOCOL, 2 * inversion.prior.sample(random)[0]) + noise.sample(random)
    root = np.linalg.cholesky(inversion.prior.apply(np.eye(model.size)))

    def residuals(white):
        return np.r_[noise.whiten(model.voltages(PROTOCOL, start + root @ white) - data), white]

    best = optimize.least_squares(residuals, np.zeros(model.size))
    estimate = inversion.reconstruct(data, "map")
    assert estimate.outcome.startswith("converged") and not estimate.warnings
    reached = residuals(np.linalg.solve(root, estimate.parameters - start))
    assert reached @ reached / 2 == pytest.approx(best.cost, rel=1e-3)
    np.testing.assert_allclose(estimate.parameters, start + root @ best.x, atol=0.01)


def test_map_warns_of_data_that_it_cannot_explain(disk):
    model, inversion = setting(disk, 10)
    data = model.voltages(PROTOCOL) + 20 * inversion.likelihood.noise.sample(
        np.random.default_rng(5)
    )
    assert "times the noise level" in inversion.reconstruct(data, "map").warnings[0]


def test_tv_keeps_an_edge_better_than_the_smooth_prior(disk):
    model, inversion = setting(disk, 200, smooth=False)
    variation = eit.TotalVariation.of_body(model.body)
    inversion = eit.Inversion(model, inversion.likelihood, inversion.prior, variation=variation)
    truth = np.r_[model.body.clusters.centres[:, 0] > 0.3, np.zeros(8)]
    data = model.voltages(PROTOCOL, truth) + inversion.likelihood.noise.sample(
        np.random.default_rng(6)
    )
    errors = {
        m: np.abs(inversion.reconstruct(data, m).parameters - truth).mean() for m in ("map", "tv")
    }
    assert errors["tv"] < 0.7 * errors["map"]


def test_calibration_recovers_the_level_and_the_contacts(disk):
    model, inversion = setting(disk, 20, noise=1e-5)
    truth = np.r_[np.full(20, -1.3), 1 + np.linspace(-0.5, 0.5, 8), np.zeros(8)]
    strengths = np.arange(20, 28)
    found = eit.calibrate(
        model,
        inversion.likelihood,
        model.voltages(PROTOCOL, truth),
        [np.arange(20), strengths],
        strengths,
    )
    np.testing.assert_allclose(found.parameters, truth, atol=1e-3)


def test_the_error_model_removes_the_bias_of_a_wrong_model(disk, tmp_path):
    cheap, inversion = setting(disk, 30, noise=1e-4, deviation=0.1)
    accurate, truths = setting(disk, 30, deviation=0.1, smooth=False)
    draws = truths.prior.sample(np.random.default_rng(7), 70)
    exact = np.array([accurate.voltages(PROTOCOL, draw) for draw in draws])
    errors = exact[:60] - [
        cheap.voltages(PROTOCOL, np.r_[draw, np.zeros(8)]) for draw in draws[:60]
    ]
    eit.ErrorModel(errors, {"for": "a test"}).save(tmp_path / "errors.npz")
    stored = eit.ErrorModel.load(tmp_path / "errors.npz")
    assert stored.settings == {"for": "a test"}
    likelihood = eit.Likelihood(PROTOCOL, stored.added_to(inversion.likelihood.noise))

    def error(own):
        return np.linalg.norm(
            [
                (own.reconstruct(data).parameters - np.r_[draw, np.zeros(8)])[:30]
                for data, draw in zip(exact[60:], draws[60:], strict=True)
            ]
        )

    assert error(eit.Inversion(cheap, likelihood, inversion.prior)) < 0.5 * error(inversion)


def test_bad_error_model_files_are_refused(tmp_path):
    np.savez(tmp_path / "newer.npz", format=2)
    np.savez(tmp_path / "pickled.npz", format=1, errors=np.array([{}]), settings="{}")
    (tmp_path / "text.npz").write_text("no")
    for name, cause in (
        ("newer", "Upgrade"),
        ("pickled", "damaged"),
        ("text", "damaged"),
        ("none", "cannot be read"),
    ):
        with pytest.raises(eit.InputError, match=f"{name}.npz: .*{cause}"):
            eit.ErrorModel.load(tmp_path / f"{name}.npz")


def test_a_zero_deviation_holds_a_parameter(disk):
    model, inversion = setting(disk, 10)
    prior = IndependentPrior(np.arange(model.size) < 10)
    data = model.voltages(PROTOCOL, np.full(model.size, 0.05))
    estimate = eit.Inversion(model, inversion.likelihood, prior).reconstruct(data, 3)
    assert estimate.parameters[:10].all() and not estimate.parameters[10:].any()
