"""A precision as one dense matrix, which is the quickest form for a single frame."""

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array, Mask
from eit_fenicsx.estimation.precision import UNSEEN, Precision


def matrix_of(precision: Precision) -> Array:
    return np.ascontiguousarray(precision.apply(np.eye(len(precision))))


def lower_root(block: Array, rounding: Array) -> Array | None:
    """Return the lower Cholesky factor, with `rounding` added to the block's own diagonal."""
    block.flat[:: len(block) + 1] += rounding
    lower, failed = linalg.lapack.dpotrf(block, lower=True)
    return None if failed else lower


def times(vector: Array, matrix: Array) -> Array:
    """Return vector @ matrix, without making the real matrix complex."""
    if np.iscomplexobj(vector):
        return vector.real @ matrix + 1j * (vector.imag @ matrix)
    return vector @ matrix


def symmetric_times(vector: Array, matrix: Array) -> Array:
    """Like `times`, but read only half of a symmetric matrix. Reading it is most of the time."""
    if np.iscomplexobj(vector):
        return symmetric_times(vector.real, matrix) + 1j * symmetric_times(vector.imag, matrix)
    return np.asarray(linalg.blas.dsymv(1.0, matrix.T, vector))


class QuickMender:
    """Mends as `Precision.spoilage` does, but by a Cholesky factor of a dense precision."""

    def __init__(self, precision: Precision) -> None:
        self.matrix, self._rounding = matrix_of(precision), UNSEEN / precision.deviations**2

    def mended(self, frame: Array, spoiled: Mask) -> Array:
        """Return a frame (data,) whose spoiled values are those that the others predict."""
        rows, frame = np.flatnonzero(spoiled), np.where(spoiled, 0, frame)
        columns = self.matrix[rows]
        lower = lower_root(columns[:, rows], self._rounding[rows])
        if lower is not None:
            frame[rows] = -linalg.cho_solve(
                (lower, True), times(frame, columns.T), check_finite=False
            )
        return frame
