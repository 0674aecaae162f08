"""Bending a step so that it folds no cell. Shortening it would let one cell stop the whole body."""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy  # loads its parts on first use
from scipy import linalg

from eit_fenicsx.arrays import Array
from eit_fenicsx.parametrization.displacement import Displacement

_SHRINKING = 0.6  # the share of its room that a cell may lose in one step
_ROUNDS, _TIGHTEST = 5, 60  # of linearising the volumes, and the cells that each round adds


def unfolded(
    free: Array, here: Displacement, covariance: Callable[[], Array]
) -> tuple[Array, float]:
    """Return the most probable step that leaves each cell a share of its room to shrink.

    With the posterior covariance C and the tightest cells' slopes G, that is free + C Gᵀ λ. The
    forces λ ≥ 0 minimise λᵀ G C Gᵀ λ / 2 - λᵀ lack, where `lack` is what the free step lacks.
    Also return how many posterior deviations that step is from the free one.

    Args:
        free: The step to the posterior's mean. The displacement's parameters come last.
        here: The displacement, with its zero where the step starts.
        covariance: Gives C between all parameters and the displacement's.
    """
    moves, kept, covariance = (
        slice(-here.size, None),
        (1 - _SHRINKING) * here.room(),
        cache(covariance),
    )
    step, cells, distance = free, np.arange(0), 0.0
    for _ in range(_ROUNDS):
        spare = here.room(step[moves]) - kept
        if spare.min() >= 0:
            break
        cells = np.union1d(cells, np.argsort(spare)[: min(_TIGHTEST, (spare < 0).sum())])
        slopes = here.room_slopes(cells)
        lack = slopes @ (step - free)[moves] - spare[cells]
        kernel = slopes @ covariance()[moves] @ slopes.T
        upper = linalg.cholesky(kernel + 1e-8 * kernel.trace() * np.eye(len(cells)))
        forces = scipy.optimize.nnls(upper, linalg.solve_triangular(upper, lack, trans="T"))[0]
        step = free + covariance() @ (slopes.T @ forces)
        distance = float(np.linalg.norm(upper @ forces))
    return step, distance
