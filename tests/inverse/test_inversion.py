"""What an `Inversion` does with its base point, its prior and the table of methods."""

import numpy as np
import pytest
from test_reversion import PROTOCOL, setting

import eit_fenicsx as eit
from eit_fenicsx.inverse.estimate import Estimate, Journal
from eit_fenicsx.inverse.methods import METHODS


def dense_posterior(inversion, parameters):
    """The gain and the covariance of the problem linearised at `parameters`."""
    jacobian = inversion.model.jacobian(PROTOCOL, parameters)
    prior = inversion.prior.apply(np.eye(len(parameters)))
    kernel = jacobian @ prior @ jacobian.T + inversion.likelihood.noise.matrix
    gain = prior @ jacobian.T @ np.linalg.inv(kernel)
    return gain, prior - gain @ jacobian @ prior


def test_first_order_frames_step_from_the_base_point(disk):
    model, at_zero = setting(disk, 20, smooth=False)
    start = np.linspace(0.2, 0.6, model.size)
    inversion = eit.Inversion(model, at_zero.likelihood, at_zero.prior, start)
    draws = at_zero.prior.sample(np.random.default_rng(0), 2)
    frames = np.array([model.voltages(PROTOCOL, start + draw / 5) for draw in draws])
    gain, _ = dense_posterior(inversion, start)
    expected = start + (frames - model.voltages(PROTOCOL, start)) @ gain.T
    np.testing.assert_allclose(inversion.first_order(frames), expected, atol=1e-7)


def test_the_posterior_is_linearised_where_it_is_asked_to_be(disk):
    model, inversion = setting(disk, 20, smooth=False)
    estimate = Estimate(parameters=np.linspace(-1.5, 1.5, model.size))
    variances = []
    for relinearise, point in (False, np.zeros(model.size)), (True, estimate.parameters):
        variances.append(dense_posterior(inversion, point)[1].diagonal())
        posterior = inversion.posterior(estimate, relinearise=relinearise)
        np.testing.assert_allclose(posterior.deviations**2, variances[-1], rtol=1e-4)
    assert not np.allclose(*variances, rtol=0.5, atol=0)


@pytest.mark.parametrize("changed", ["prior", "likelihood", "start"])
def test_an_assignment_reaches_every_method(disk, changed):
    model, inversion = setting(disk, 20, smooth=False)
    data = model.voltages(PROTOCOL, inversion.prior.sample(np.random.default_rng(1))[0] / 3)

    def results(own):
        estimates = [own.reconstruct(data, method) for method in ("1", "resummed", "map")]
        others = own.first_order([data])[0], own.posterior(estimates[0]).deviations
        return np.array([*(estimate.parameters for estimate in estimates), *others])

    given = {"likelihood": inversion.likelihood, "prior": inversion.prior, "start": None}
    given[changed] = {
        "prior": [np.full(model.size, 0.01)],
        "likelihood": setting(disk, 20, noise=0.1, smooth=False)[1].likelihood,
        "start": np.full(model.size, 0.5),
    }[changed]
    before = results(inversion)
    setattr(inversion, changed, given[changed])
    after = results(inversion)
    np.testing.assert_allclose(after, results(eit.Inversion(model, **given)), atol=1e-9)
    assert (np.abs(after - before).max(axis=1) > 1e-3).all()


@pytest.mark.parametrize(
    ("prior", "cause"),
    [
        (np.ones(12), "in a list"),
        ([0.1] * 12, "vector of deviations"),
        ([np.ones(11)], "11 parameters, the model 12"),
    ],
)
def test_a_bad_prior_is_refused_when_given_or_assigned(disk, prior, cause):
    model, inversion = setting(disk, 4, smooth=False)
    with pytest.raises(eit.InputError, match=f"prior: .*{cause}"):
        eit.Inversion(model, inversion.likelihood, prior)
    with pytest.raises(eit.InputError, match=f"prior: .*{cause}"):
        inversion.prior = prior


def test_a_method_says_what_it_lacks(disk):
    model, inversion = setting(disk, 4, smooth=False)
    data = model.voltages(PROTOCOL)
    with pytest.raises(eit.InputError, match=r"'tv' needs .*TotalVariation.of_body"):
        inversion.reconstruct(data, "tv")
    with pytest.raises(eit.InputError, match="'map' needs a prior"):
        eit.Inversion(model, inversion.likelihood, None).reconstruct(data, "map")


def test_an_entry_in_the_table_is_all_that_a_new_method_needs(disk, monkeypatch):
    def half_a_step(task):
        return Estimate(parameters=task.base.inverse(task.base.residual(task.data)) / 2)

    monkeypatch.setitem(METHODS, "half", half_a_step)
    model, inversion = setting(disk, 20, smooth=False)
    data = model.voltages(PROTOCOL, np.full(model.size, 0.1))
    half, whole = inversion.reconstruct(data, "Half"), inversion.reconstruct(data, 1)
    np.testing.assert_allclose(2 * half.parameters, whole.parameters)
    assert half.cost.factorizations == 1
    assert eit.Problem(disk, reconstruction={"methods": ["half"]}).settings.reconstruction.methods


@pytest.mark.parametrize("method", ["map", "tv"])
def test_an_iteration_goes_on_from_any_of_its_steps(disk, method):
    model, smooth = setting(disk, 20, smooth=False)
    variation = eit.TotalVariation.of_body(model.body)
    inversion = eit.Inversion(model, smooth.likelihood, smooth.prior, variation=variation)
    data = model.voltages(PROTOCOL, smooth.prior.sample(np.random.default_rng(2))[0])
    saved = []
    whole = inversion.reconstruct(data, method, Journal(lambda steps: saved.append(dict(steps))))
    assert len(saved) > 2
    for steps in saved[:-1]:
        journal = Journal()
        journal.update(steps)
        resumed = inversion.reconstruct(data, method, journal)
        np.testing.assert_allclose(resumed.parameters, whole.parameters, atol=1e-9)
        assert resumed.outcome == whole.outcome
        assert resumed.cost.factorizations == whole.cost.factorizations
