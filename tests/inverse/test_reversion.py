import numpy as np
import pytest
from scipy.sparse.linalg import splu

import eit_fenicsx as eit
from eit_fenicsx.forward.mixed_form import MixedForm
from eit_fenicsx.inverse.estimate import Journal
from eit_fenicsx.inverse.methods import method_name
from eit_fenicsx.inverse.resummation import euler_weights, extrapolation_weights
from eit_fenicsx.measurement.patterns import four_point_protocol, standard_protocol
from eit_fenicsx.measurement.protocol import pack
from eit_fenicsx.parametrization.field import Known

PROTOCOL = standard_protocol(8)


def setting(mesh, clusters, protocol=PROTOCOL, noise=1e-3, deviation=0.5, smooth=True):
    body = eit.Body(mesh, clusters)
    contacts = (eit.SmoothContacts if smooth else eit.ConstantContacts)(body, 0.2)
    model = eit.ForwardModel(body, eit.LogConductivity(body, 1.0), contacts)
    likelihood = eit.Likelihood(
        protocol, eit.Noise.proportional(model.voltages(protocol), noise / 10, noise)
    )
    outside = np.r_[np.full(8, 0.3), np.full(contacts.size - 8, 0.02)]
    prior = deviation and [eit.SmoothPrior(body.clusters.centres, deviation, 0.5), outside]
    return model, eit.Inversion(model, likelihood, prior)


def test_the_terms_equal_the_papers_explicit_formulas(disk):
    """Dense matrices from the UFL form, and τ's derivatives from Cauchy's formula."""
    model, inversion = setting(disk, 20)
    data = model.voltages(PROTOCOL, inversion.prior.sample(np.random.default_rng(0))[0])
    body, form, points = model.body, MixedForm(model.body), model.body.contact_points
    y = np.empty(len(points.weights))
    for electrode, chart in enumerate(model.parametrization.contacts.charts):
        own = points.electrodes == electrode
        y[own] = chart.coordinates(points.points[own])[:, 0]
    inside = 1 - (y / 0.6) ** 2 > 0.1  # elsewhere the bump is below exp(-36)

    def tau(p):
        room = np.where(inside, 1 - ((y - p[28:][points.electrodes]) / 0.6) ** 2, 1)
        bump = inside * np.exp(4 - 4 / room)
        integrals = np.eye(8)[points.electrodes].T @ (bump * points.weights)
        strength = np.exp(p[20:28]) * body.mesh.electrode_areas / 0.2
        return np.r_[np.exp(p[:20]), bump * (strength / integrals)[points.electrodes]]

    def derivative(k, eta):
        t = 0.05 * np.exp(2j * np.pi * np.arange(16) / 16)
        return np.prod(np.arange(1, k + 1)) * np.mean([tau(s * eta) / s**k for s in t], axis=0).real

    def matrix(coefficients):
        return form.assemble(coefficients[:20], coefficients[20:])[:-1, :-1]

    factor = splu(matrix(tau(np.zeros(36))).tocsc())
    solutions = factor.solve(np.eye(factor.shape[0], 7, 7 - factor.shape[0]))

    def trace(*operators):
        """T P(first) P(second) … N, as data."""
        block = solutions
        for coefficients in reversed(operators):
            block = -factor.solve(matrix(coefficients) @ block)
        return PROTOCOL.voltages(pack(block[-7:] + block[-7:].T) / 2)

    jacobian = np.column_stack([trace(derivative(1, unit)) for unit in np.eye(36)])
    covariance, noise = inversion.prior.apply(np.eye(36)), inversion.likelihood.noise.matrix
    inverse = covariance @ jacobian.T @ np.linalg.inv(jacobian @ covariance @ jacobian.T + noise)

    eta1 = inverse @ (data - trace())
    a, aa, aaa = (derivative(k, eta1) for k in (1, 2, 3))
    eta2 = -inverse @ (2 * trace(a, a) + trace(aa)) / 2
    b, ab = derivative(1, eta2), (derivative(2, eta1 + eta2) - derivative(2, eta1 - eta2)) / 4
    eta3 = -inverse @ (
        trace(a, a, a)
        + trace(aa, a) / 2
        + trace(a, aa) / 2
        + trace(aaa) / 6
        + trace(a, b)
        + trace(b, a)
        + trace(ab)
    )
    for found, expected in zip(
        inversion.reconstruct(data, 3).terms, (eta1, eta2, eta3), strict=True
    ):
        assert np.linalg.norm(found - expected) < 1e-7 * np.linalg.norm(expected)


SEPARATE = four_point_protocol(
    8, [(a, a % 7 + 2, m, m % 8 + 2) for a in (1, 3, 5) for m in (2, 4, 6)]
)


@pytest.mark.parametrize("protocol", [PROTOCOL, SEPARATE], ids=["complete", "separate electrodes"])
def test_the_error_of_order_k_has_slope_k_plus_1(disk, protocol):
    model, full = setting(disk, 4, protocol, deviation=None, smooth=False)
    if protocol is SEPARATE:
        model = model.with_fields(
            model.parametrization.conductivity, Known(model.parametrization.contacts)
        )
    inversion = eit.Inversion(model, full.likelihood, None)
    direction = np.random.default_rng(1).normal(size=model.size)
    errors = []
    for step in 0.04, 0.02:
        data = model.voltages(protocol, step * direction)
        estimates = [inversion.reconstruct(data, order).parameters for order in range(1, 6)]
        errors.append(np.linalg.norm(estimates - step * direction, axis=1))
    np.testing.assert_allclose(np.log2(errors[0] / errors[1]), np.arange(2, 7), atol=0.2)


def test_the_pseudoinverse_refuses_too_many_unknowns(disk):
    model, inversion = setting(disk, 40, deviation=None)
    with pytest.raises(eit.InputError, match="determine only"):
        inversion.reconstruct(model.voltages(PROTOCOL), 1)


@pytest.mark.parametrize("method", ["1", "2", "3", "8", "resummed"])
def test_one_step_of_any_order_factors_once(disk, method):
    model, inversion = setting(disk, 30)
    data = model.voltages(PROTOCOL, np.full(model.size, 0.1))
    with model.ledger.account() as spent:
        estimate = inversion.reconstruct(data, method)
    for cost in spent, estimate.cost:
        assert cost.factorizations == cost.counts["jacobian"] == 1
        assert cost.block_solves == 1 + len(estimate.terms) // 2


def test_sequential_steps_restart_from_the_last_estimate(disk):
    model, inversion = setting(disk, 30)
    data = model.voltages(PROTOCOL, inversion.prior.sample(np.random.default_rng(2))[0])
    start = None
    for order in 2, 1, 3:
        start = (
            eit.Inversion(model, inversion.likelihood, inversion.prior, start)
            .reconstruct(data, order)
            .parameters
        )
    journal = Journal()
    inversion.reconstruct(data, "2,1", journal)
    estimate = inversion.reconstruct(data, "2, 1, 3", journal)
    np.testing.assert_allclose(estimate.parameters, start, atol=1e-10)
    assert (estimate.cost.factorizations, estimate.cost.block_solves) == (3, 5)


def test_many_first_order_frames_equal_single_ones(disk):
    model, inversion = setting(disk, 30)
    frames = [
        model.voltages(PROTOCOL, p / 5) for p in inversion.prior.sample(np.random.default_rng(3), 3)
    ]
    single = [inversion.reconstruct(frame, 1).parameters for frame in frames]
    np.testing.assert_allclose(inversion.first_order(frames), single, atol=1e-9)


@pytest.mark.parametrize("method", ["1", "5", "30", "3,3", "1,1,1", "resummed", "map"])
@pytest.mark.parametrize("factor", [300, 1e9, -5])
def test_wild_data_end_admissible_and_reported(disk, method, factor):
    model, inversion = setting(disk, 30)
    data = model.voltages(PROTOCOL) * factor * np.linspace(0.2, 2, len(PROTOCOL))
    estimate = inversion.reconstruct(data, method)
    assert np.isfinite(estimate.parameters).all()
    np.testing.assert_array_equal(model.constrain(estimate.parameters), estimate.parameters)
    assert estimate.warnings
    if method in ("resummed", "map"):
        misfits = [
            inversion.likelihood.misfit(data, model.at(p).values)
            for p in (estimate.parameters, None)
        ]
        assert misfits[0] <= misfits[1]


def test_the_weights_sum_divergent_geometric_series():
    ratios = np.array([-2.0, -0.5, 0.7])
    terms = ratios ** np.arange(5)[:, None]
    np.testing.assert_allclose(extrapolation_weights(terms)[0] @ terms, 1 / (1 - ratios), rtol=1e-2)
    assert euler_weights(30, 0.4) @ (-2.0) ** np.arange(30) == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    "protocol", [PROTOCOL, standard_protocol(8, driven=False)], ids=["logarithm", "plain"]
)
def test_resummation_works_where_the_series_diverges(disk, protocol):
    model, inversion = setting(disk, 60, protocol, deviation=1.0, smooth=False)
    truth = np.r_[-1.5 + model.body.clusters.centres[:, 0] / 2, np.zeros(8)]
    data = model.voltages(protocol, truth)
    errors = {
        method: np.linalg.norm(inversion.reconstruct(data, method).parameters[:60] - truth[:60])
        / np.linalg.norm(truth)
        for method in ("1", "9", "resummed")
    }
    assert errors["9"] > 1
    assert errors["resummed"] < min(errors["1"] / 3, 0.5)


def test_resummation_without_a_prior_is_exact_in_the_limit(disk):
    model, inversion = setting(disk, 4, noise=1e-9, deviation=None, smooth=False)
    truth = np.random.default_rng(4).normal(0, 0.2, model.size)
    estimate = inversion.reconstruct(model.voltages(PROTOCOL, truth), "resummed")
    np.testing.assert_allclose(estimate.parameters, truth, atol=1e-5)


@pytest.mark.parametrize("bad", ["0", "31", "1,,1", "resumed", "", "-1", "1.5", "²"])
def test_bad_method_names_are_refused(bad):
    with pytest.raises(eit.InputError, match="method"):
        method_name(bad)
