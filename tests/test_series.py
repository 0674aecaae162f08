from math import factorial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.special import binom

from eit_fenicsx.series import Series

quick = settings(derandomize=True, max_examples=40, deadline=None, database=None)
coefficients = arrays(float, (6, 3), elements=st.floats(-0.7, 0.7))


def by_cauchy(function, series):
    """Taylor coefficients from values on a small circle, which uses no series arithmetic."""
    t = 0.2 * np.exp(2j * np.pi * np.arange(64) / 64)
    values = function(np.polynomial.polynomial.polyval(t, series).T)
    return (np.fft.fft(values, axis=0)[: len(series)].T / 64 / 0.2 ** np.arange(len(series))).T


def test_known_series():
    t = Series(np.eye(7)[1])
    k = np.arange(7)
    np.testing.assert_allclose(t.exp().coefficients, [1 / factorial(n) for n in k])
    np.testing.assert_allclose((1 / (1 - t)).coefficients, 1)
    np.testing.assert_allclose((1 + t).log().coefficients[1:], -((-1.0) ** k[1:]) / k[1:])
    np.testing.assert_allclose(((1 + t) ** 0.5).coefficients, binom(0.5, k))
    np.testing.assert_allclose((t**3).coefficients, k == 3)


@quick
@given(coefficients)
def test_a_composite_function_matches_cauchys_formula(a):
    weights = np.array([1.0, -2.0, 0.5j])
    x = Series(a)
    found = (weights * x - x[0]).exp() / (3 + x) + (2 - x * x).log() * 2 - weights
    expected = by_cauchy(
        lambda z: np.exp(weights * z - z[:, :1]) / (3 + z) + np.log(2 - z * z) * 2 - weights, a
    )
    np.testing.assert_allclose(found.coefficients, expected, atol=1e-7, rtol=1e-7)


@pytest.mark.parametrize(
    "power",
    [
        lambda x: (x - 2) ** -1,
        lambda x: (x - 2) ** -3.0,
        lambda x: (x - 2) ** np.array([-2, 0, 3]),
        lambda x: (x + 2) ** (0.5 + 1j),
        lambda x: (x / 2000 + 1) ** 2000,
        lambda x: 10**x,
        lambda x: np.array([0.5, 1, 3]) ** x,
        lambda x: (x + 2) ** x,
    ],
)
def test_powers_match_cauchys_formula(power):
    a = np.random.default_rng(0).uniform(-0.7, 0.7, (6, 3))
    np.testing.assert_allclose(power(Series(a)).coefficients, by_cauchy(power, a), atol=1e-8)


@pytest.mark.parametrize("exponent", [0, 0.0, 1, np.int64(2), 5.0])
def test_whole_powers_are_exact_at_zero(exponent):
    t = Series(np.eye(7)[1])
    np.testing.assert_array_equal((t**exponent).coefficients, np.arange(7) == exponent)
