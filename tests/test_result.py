from dataclasses import replace

import numpy as np
import pytest
from made_up import made_up_result, unit_box


def film(factors, **changes):
    """A result whose conductivity in each frame is a factor times the reference."""
    result = made_up_result(unit_box(2, 2), frames=len(factors), methods=["1"])
    base = np.linspace(0.1, 0.8, len(result.clusters))
    image = replace(result.image(), conductivity=np.outer(factors, base))
    return replace(result, images={"1": image}, reference_conductivity=base, **changes)


@pytest.mark.parametrize(
    ("factors", "counts", "shown"),
    [
        ([1, 2, 9, 3], [0, 0, 0, 0], 2),
        ([1, 2, 9, 3], [0, 0, 1, 0], 3),
        ([1, 2, 9, 3], [4, 4, 4, 4], 2),
        ([1, 2, 9, 3], [4, 4, 5, 6], 1),
        ([np.nan, 2, 9, 3], [0, 1, 2, 1], 3),
        ([np.nan, np.nan], [0, 0], 0),
    ],
)
def test_the_frame_shown_has_no_fault_of_its_own(factors, counts, shown):
    discounted = np.arange(16) < np.array(counts)[:, None]
    assert film(factors, discounted=discounted).frame == shown


def test_means_of_a_film_of_several_blocks():
    factors = np.random.default_rng(0).uniform(0.5, 2, 20_000)
    result = film(factors)
    assert result.frame == np.argmax(factors)
    np.testing.assert_allclose(result.mean_conductivity(), 0.45 * factors)
    np.testing.assert_allclose(result.mean_per_cent(), 100 * (factors - 1), atol=1e-10)


def test_both_parts_of_a_change_are_per_cent_of_the_real_part():
    result = replace(film([1]), reference_conductivity=np.full(8, 0.2 + 0.1j))
    np.testing.assert_allclose(result.per_cent(np.full(8, 0.1 + 0.12j)), -50 + 10j)
