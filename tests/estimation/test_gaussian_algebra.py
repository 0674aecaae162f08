"""The low-rank algebra of the estimation layer, against dense formulas."""

import numpy as np
import pytest
from scipy import optimize, sparse, stats

from eit_fenicsx.dense import orthonormal, root
from eit_fenicsx.estimation.evidence import Evidence, Source, shared_effects
from eit_fenicsx.estimation.precision import Precision
from eit_fenicsx.estimation.reciprocity import reciprocity_errors
from eit_fenicsx.estimation.suspects import Fault
from eit_fenicsx.findings import listed
from eit_fenicsx.inverse.likelihood import Likelihood
from eit_fenicsx.inverse.prior import ScaledPrior, SmoothPrior
from eit_fenicsx.measurement.noise import Noise
from eit_fenicsx.measurement.patterns import standard_protocol
from eit_fenicsx.measurement.protocol import pack, unpack


@pytest.fixture
def random():
    return np.random.default_rng(8)


@pytest.fixture
def draws(random):
    basis, spectrum = np.linalg.qr(random.normal(size=(80, 30)))[0], 0.7 ** np.arange(30)
    guess = random.uniform(0.2, 5, 80)
    frames = 2 * (spectrum * random.normal(size=(50, 30))) @ basis.T
    frames += 0.01 * np.sqrt(guess) * random.normal(size=(50, 80))
    sources = {
        "noise": Source(guess, 1, 1e-9, 10),
        "signal": Source(np.diag(spectrum), 1e-3, 0, 10),
    }
    return basis, spectrum, guess, frames, sources


@pytest.mark.parametrize("left_out", [0, 25])
def test_the_evidence_is_gaussian_and_its_maximum_is_found(draws, left_out):
    basis, spectrum, guess, frames, sources = draws
    kept = np.arange(80) >= left_out
    evidence = Evidence(basis, guess, np.where(kept, frames, 1e9), ~kept)
    sizes, highest = evidence.maximise(sources)

    def dense(noise, signal):
        covariance = np.diag(noise**2 * guess) + (signal * spectrum) ** 2 * basis @ basis.T
        law = stats.multivariate_normal(cov=covariance[np.ix_(kept, kept)])
        return law.logpdf(frames[:, kept]).sum() + 50 * kept.sum() * np.log(2 * np.pi) / 2

    assert highest == pytest.approx(dense(**sizes))
    best = optimize.minimize(lambda x: -dense(*np.exp(x)), np.log([0.01, 2]), method="Nelder-Mead")
    assert list(sizes.values()) == pytest.approx(np.exp(best.x), rel=0.02)
    assert sizes == pytest.approx({"noise": 0.01, "signal": 2}, rel=0.07)


def test_two_kinds_of_noise_are_told_apart_from_a_poor_guess(random):
    basis, each = np.linalg.qr(random.normal(size=(300, 20)))[0], np.geomspace(0.01, 1, 300) ** 2
    frames = random.normal(size=(30, 20)) @ basis.T
    frames += np.sqrt(1e-3**2 + 0.02**2 * each) * random.normal(size=(30, 300))
    sources = {
        "even": Source(np.ones(300), 0.01, 1e-9, 1),
        "each": Source(each, 0.01, 1e-9, 1),
        "signal": Source(np.eye(20), 0.1, 0, 10),
    }
    sizes = {"even": 0.003, "each": 0.01}
    for _ in range(2):
        guess = sizes["even"] ** 2 + sizes["each"] ** 2 * each
        sizes = Evidence(basis, guess, frames).maximise(sources, sizes)[0]
    assert sizes == pytest.approx({"even": 1e-3, "each": 0.02, "signal": 1}, rel=0.1)


def test_the_causes_are_the_posterior_mean(draws):
    basis, spectrum, guess, frames, sources = draws
    causes = Evidence(basis, guess, frames).causes(sources, {"noise": 0.01, "signal": 2})["signal"]
    effects = basis * spectrum
    covariance = np.diag(1e-4 * guess) + 4 * effects @ effects.T
    np.testing.assert_allclose(causes, 4 * effects.T @ np.linalg.solve(covariance, frames.T), 1e-5)


def test_what_is_left_out_of_the_shared_effects_does_not_depend_on_the_basis(draws, random):
    basis, spectrum, guess, _, _ = draws
    covariances = []
    for turn in np.eye(30), np.linalg.qr(random.normal(size=(30, 30)))[0]:
        sources = {"signal": Source(turn.T * spectrum, 1, 1, 1)}
        effects = shared_effects(basis @ turn, sources, {"signal": 1}, guess)
        assert effects.shape[1] < 15
        covariances.append(effects @ effects.T)
    np.testing.assert_allclose(*covariances, atol=1e-12)
    np.testing.assert_allclose(
        covariances[0], spectrum**2 * basis @ basis.T, atol=guess.min() / 100
    )


@pytest.mark.parametrize("kind", [float, complex])
def test_a_fault_is_predicted_as_by_conditioning(random, kind):
    variances, effects = random.uniform(0.1, 2, 40) * 1e-4, random.normal(size=(40, 12))
    covariance, precision = np.diag(variances) + effects @ effects.T, Precision(variances, effects)
    frame = random.normal(size=(40, 2)) @ [1, 1j if kind is complex else 0]
    lost, rest = np.arange(5), np.arange(5, 40)
    mended = frame - precision.spoilage([Fault("pattern", 0, lost)], frame)
    predicted = covariance[np.ix_(lost, rest)] @ np.linalg.solve(covariance[5:, 5:], frame[rest])
    np.testing.assert_allclose(mended, np.r_[predicted, frame[rest]], atol=1e-8)

    gain = Fault("pattern-gain", 1, np.arange(3, 20), frame[3:20, None])
    without = precision.without([Fault("pattern", 0, lost)]).without([gain])
    columns, inverse = np.hstack([np.eye(40)[:, :5], gain.columns(40)]), np.linalg.inv(covariance)
    pulled = inverse @ columns
    expected = inverse - pulled @ np.linalg.solve(columns.conj().T @ pulled, pulled.conj().T)
    np.testing.assert_allclose(without.apply(np.eye(40)), expected, atol=1e-4)
    np.testing.assert_allclose(without.diagonal, expected.diagonal().real, atol=1e-4)
    rows = sparse.csr_array(np.vstack([np.eye(40)[7], random.normal(size=40)]))
    np.testing.assert_allclose(precision.squares(rows), (rows @ inverse @ rows.T).diagonal(), 1e-6)


@pytest.mark.parametrize("shape", [(50, 20), (20, 50)])
def test_orthonormal_columns_span_dependent_ones_of_all_sizes(random, shape):
    columns = random.normal(size=(shape[0], 9)) @ random.normal(size=(9, shape[1]))
    columns *= np.geomspace(1, 1e-9, shape[1])
    basis = orthonormal(columns)
    np.testing.assert_allclose(basis.T @ basis, np.eye(9), atol=1e-10)
    np.testing.assert_allclose(basis @ (basis.T @ columns), columns, rtol=1e-6, atol=1e-12)
    assert orthonormal(columns, beside=basis[:, :4]).shape[1] == 5
    np.testing.assert_allclose(
        (factor := root(columns @ columns.T)) @ factor.T, columns @ columns.T
    )


def test_shared_noise_is_whitened_and_drawn_as_its_matrix(random):
    noise = Noise(random.uniform(1, 2, 6), shared=3 * random.normal(size=(6, 2)))
    white = noise.whiten(np.eye(6))
    np.testing.assert_allclose(white @ noise.matrix @ white.T, np.eye(6), atol=1e-12)
    np.testing.assert_allclose(noise.whiten(np.eye(6), transposed=True), white.T, atol=1e-12)
    samples = noise.whiten(np.transpose([noise.sample(random) for _ in range(4000)]))
    np.testing.assert_allclose(np.cov(samples), np.eye(6), atol=0.08)


def test_a_span_of_all_bodies_loses_nothing(random):
    protocol = standard_protocol(7, measure="potentials")
    noise = Noise(
        random.uniform(1, 9, len(protocol)), shared=random.normal(size=(len(protocol), 3))
    )
    spanned = Likelihood(protocol, noise, span=protocol.voltages(random.normal(size=(21, 21))))
    data, matrix = random.normal(size=len(protocol)), protocol.matrix.toarray()
    weighted = np.linalg.solve(noise.matrix, matrix).T
    np.testing.assert_allclose(spanned.operator.T @ spanned.operator, weighted @ matrix, atol=1e-18)
    np.testing.assert_allclose(spanned.operator.T @ spanned.reduce(data), weighted @ data)


def test_a_protocol_reads_a_matrix_has_an_adjoint_and_can_be_rewired(random):
    protocol, values = standard_protocol(6, "trigonometric", "adjacent"), random.normal(size=15)
    ohms, order = np.pad(unpack(values), (0, 1)), random.permutation(6)
    data = protocol.measurements.T @ ohms[np.ix_(order, order)] @ protocol.currents
    np.testing.assert_allclose(protocol.renumbered(order).voltages(values), data.T.ravel())
    other = random.normal(size=len(protocol))
    assert other @ protocol.voltages(values) == pytest.approx(protocol.adjoint(other) @ values)


def test_a_field_as_factors_has_the_same_covariance(random):
    smooth, factors = SmoothPrior(random.uniform(size=(500, 2)), 2.0, 0.3), random.uniform(size=500)
    low_rank, matrix = smooth.low_rank(1e-6), random.normal(size=(4, 500))
    assert low_rank.factor.shape[1] < 100
    expected = (matrix * factors) @ smooth.apply((matrix * factors).T)
    np.testing.assert_allclose(ScaledPrior(low_rank, factors).project(matrix), expected, rtol=1e-4)


@pytest.mark.parametrize("electrodes", [8, 40])
def test_the_reciprocity_error_is_the_twins_difference(random, electrodes):
    protocol = standard_protocol(electrodes)
    square = random.normal(size=(electrodes,) * 2)
    twist = square - square.T
    frame = protocol.voltages(pack(square + square.T)[: electrodes * (electrodes - 1) // 2])
    frame += 1e-4 * twist.ravel()
    expected = 1e-4 * np.linalg.norm(twist) / np.linalg.norm(frame)
    assert reciprocity_errors(protocol, frame[None]) == pytest.approx([expected], rel=1e-3)
    half = protocol.select(protocol.channel > protocol.pattern)
    assert reciprocity_errors(half, np.ones((1, len(half)))) is None


def test_numbers_are_listed_in_runs():
    assert listed([*range(1, 9), *range(16, 8, -1), 20, 21]) == "1-8, 16-9, 20, 21"
    assert listed(range(0, 40, 2)).endswith("14, ... (20 in all)")
