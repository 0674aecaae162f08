import hashlib

import numpy as np
import pytest

from eit_fenicsx.arrays import as_numbers, fingerprint, take_rows
from eit_fenicsx.errors import InputError


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([[1, 2], [3]], "different lengths"),
        (["1", "2"], "real numbers"),
        ([1, None], "real numbers"),
        ([True], "real numbers"),
        ([1j], "real numbers"),
        ([np.nan], "finite"),
        (np.ma.array([1, 2], mask=[0, 1]), "finite"),
        (10**400, "finite"),
    ],
)
def test_what_is_not_numbers_is_named(values, cause):
    with pytest.raises(InputError, match=f"^widths: .*{cause}"):
        as_numbers(values, "widths")


def test_numbers_come_as_floats():
    assert as_numbers(np.array([1, 2.5], dtype=object), "x").tolist() == [1.0, 2.5]
    found = as_numbers(np.ma.array([1j, 2], mask=[0, 1]), "x", imaginary=True, finite=False)
    np.testing.assert_array_equal(found, [1j, np.nan])


@pytest.mark.parametrize(
    ("rows", "is_view"),
    [([2], True), ([0, 3, 6], True), ([0, 1, 3], False), ([2, 1], False), ([1, 1], False)],
)
def test_rows_in_equal_steps_are_a_view(rows, is_view):
    array = np.arange(16).reshape(8, 2)
    found = take_rows(array, np.array(rows))
    np.testing.assert_array_equal(found, array[rows])
    assert np.shares_memory(found, array) == is_view


def test_a_fingerprint_is_the_digest_of_the_rows_however_they_lie():
    array = np.random.default_rng(0).normal(size=(700, 100))
    expected = hashlib.sha256(array.tobytes() + array[0].tobytes()).hexdigest()[:16]
    assert fingerprint(np.asfortranarray(array), array[0]) == expected
