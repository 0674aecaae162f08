import numpy as np
import pytest
from made_up import unit_box
from scipy import optimize

import eit_fenicsx as eit
from eit_fenicsx.inverse.linear import RegularisedInverse
from eit_fenicsx.inverse.prior import IndependentPrior

WIDE_PRIOR = IndependentPrior(np.full(3, 1e4))


@pytest.fixture(scope="module")
def variation():
    """The unit square: a strip 0 on the left, and beside it a small part 1 below a large part 2."""
    mesh = unit_box(2, 4)
    x, y = mesh.cell_centres.T
    body = eit.Body(mesh, np.where(x < 0.5, 0, np.where(y < 0.25, 1, 2)))
    return eit.TotalVariation.of_body(body, strength=2.0)


def lengths_times_jumps(values, corner=0.0):
    jumps = values[0] - values[1], values[0] - values[2], values[1] - values[2]
    return np.dot([0.25, 0.75, 0.5], np.hypot(jumps, corner))


def test_the_majorant_touches_the_variation_from_above(variation):
    weight, corner, offset = 3.0, 0.05, np.array([0.3, -0.4, 1.0])
    precision = variation.majorant(WIDE_PRIOR, offset, weight, corner).precision

    def excess(values):
        return values @ precision @ values - 2 * weight * lengths_times_jumps(values, corner)

    np.testing.assert_allclose(optimize.approx_fprime(offset, excess), 0, atol=1e-5)
    assert min(map(excess, np.random.default_rng(0).normal(size=(50, 3)))) > excess(offset)


def test_the_weight_is_the_determined_parameters_over_the_variation(variation):
    singular, image = np.array([10.0, 1.0, 0.1]), np.array([0.3, -1.4, 0.5])
    inverse = RegularisedInverse(np.diag(singular), IndependentPrior(np.ones(3)))
    determined = np.sum(singular**2 / (1 + singular**2))
    weight, _ = variation.scales(inverse, image)
    assert weight == pytest.approx(2.0 * determined / lengths_times_jumps(image))


@pytest.mark.parametrize(
    ("clusters", "strength", "cause"), [(1, 1, "more than one"), (2, 0, "positive")]
)
def test_a_variation_that_penalises_nothing_is_refused(clusters, strength, cause):
    with pytest.raises(eit.InputError, match=cause):
        eit.TotalVariation.of_body(eit.Body(unit_box(2, 2), clusters), strength)
