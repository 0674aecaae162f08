"""The nearest of a set of points."""

import numpy as np
import scipy  # loads its parts on first use

from eit_fenicsx.arrays import Array, Indices

_FEW_PAIRS = 3_000_000  # comparing so many is quicker than importing SciPy's tree


def nearest(targets: Array, points: Array, count: int = 1) -> tuple[Array, Indices]:
    """Return the distances and the numbers (points, count) of each point's nearest targets.

    The nearest comes first. `count` is at most the number of targets.
    """
    if len(targets) * len(points) > _FEW_PAIRS:
        return scipy.spatial.KDTree(targets).query(points, range(1, count + 1))
    squares = np.zeros((len(points), len(targets)))
    for own, other in zip(points.T, targets.T, strict=True):
        squares += np.subtract.outer(own, other) ** 2
    some = np.argpartition(squares, count - 1, axis=1)[:, :count]
    order = np.argsort(np.take_along_axis(squares, some, axis=1), axis=1)
    numbers = np.take_along_axis(some, order, axis=1)
    return np.sqrt(np.take_along_axis(squares, numbers, axis=1)), numbers


def spread_out(points: Array, most: int) -> tuple[Indices, Indices]:
    """Choose points, each the farthest from those before. Add the choice nearest to each point."""
    chosen = np.zeros(min(most, len(points)), int)
    labels, distances = np.zeros(len(points), int), np.full(len(points), np.inf)
    for number in range(len(chosen)):
        chosen[number] = distances.argmax()
        own = np.linalg.norm(points - points[chosen[number]], axis=1)
        labels[own < distances] = number
        distances = np.minimum(own, distances)
    return chosen, labels
