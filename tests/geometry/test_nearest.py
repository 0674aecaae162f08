import numpy as np
import pytest
from scipy.spatial.distance import cdist

from eit_fenicsx.geometry.nearest import nearest


@pytest.mark.parametrize(("size", "count"), [(5, 1), (5, 5), (300, 4), (1800, 1), (1800, 3)])
def test_nearest_targets_come_in_order(size, count):
    targets, points = np.random.default_rng(0).random((2, size, 3))
    distances, numbers = nearest(targets, points, count)
    every = cdist(points, targets)
    np.testing.assert_array_equal(numbers, every.argsort(axis=1)[:, :count])
    np.testing.assert_allclose(distances, np.sort(every, axis=1)[:, :count])
