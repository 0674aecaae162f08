"""Testing a live frame for a wrong gain of one electrode, in a few products."""

import numpy as np

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.estimation.dense_precision import symmetric_times
from eit_fenicsx.estimation.suspects import Fault

_TINY = 1e-9

_ODD_SCORE, _ODD_GAIN, _ODD_SHARE = 12.0, 0.05, 0.4
"""A gain stands out if it is so sure, so far off, and explains this share of a frame's square."""

_SOLE_SCORE, _SOLE_SHARE = 7.0, 0.9
"""A less sure one does if it explains this share of what the square has beyond its expectation."""


class Gains:
    """The test for one factor on all data of an electrode, which vouch for each other.

    Taking a share g off n measured values e raises twice the logarithm of the likelihood by
    2 g eᴴ W y − g² eᴴ W e + 2 n log(1 − g). Without the last term, shrinking would always pay.

    Args:
        matrix: The precision W of sound frames.
        groups: The data that fail together.
        expected: The model's relative data (data,).
    """

    def __init__(self, matrix: Array, groups: list[Fault], expected: Array) -> None:
        self._rows = [group.rows for group in groups if group.kind == "electrode"]
        # Padded to one length, so that all electrodes take one product.
        self._padded = np.full((len(self._rows), max(map(len, self._rows), default=0)), -1)
        for padded, rows in zip(self._padded, self._rows, strict=True):
            padded[: len(rows)] = rows
        self._blocks = matrix[self._padded[:, :, None], self._padded[:, None]]
        self._matrix, self._expected = matrix, expected

    def stands_out(self, frame: Array, used: Mask) -> bool:
        """Say whether one gain accounts for much of what is odd in a mended frame."""
        _, score, square = self._test(frame, used)
        expected = np.count_nonzero(used) * (1 + np.iscomplexobj(frame))
        if score > _SOLE_SCORE and score**2 > _SOLE_SHARE * (square - expected):
            return True
        return score > _ODD_SCORE and score**2 > _ODD_SHARE * square

    def rival_of(self, mended: Array, frame: Array, used: Mask) -> Indices:
        """Return the data of an electrode whose gain leaves less of a frame than its mending."""
        rows, score, square = self._test(frame, used)
        left = np.vdot(mended, symmetric_times(mended, self._matrix)).real
        return rows if score > _ODD_SCORE and square - score**2 < left else rows[:0]

    def _test(self, frame: Array, used: Mask) -> tuple[Indices, float, float]:
        pulled = symmetric_times(frame, self._matrix)
        return *self.worst(frame, pulled, used, _ODD_GAIN), float(np.vdot(frame, pulled).real)

    def worst(self, frame: Array, pulled: Array, used: Mask, limit: float) -> tuple[Indices, float]:
        """Return the data most surely off by a share over `limit`, and their score, or else 0."""
        own = (self._expected + frame)[self._padded] * (used[self._padded] & (self._padded >= 0))
        parts = np.stack([own.real, own.imag] if np.iscomplexobj(frame) else [own.real], axis=1)
        counts = parts.shape[1] * np.count_nonzero(own, axis=1)
        squares = np.maximum((parts @ self._blocks * parts).sum(axis=(1, 2)), _TINY)
        pulls = (own.conj() * pulled[self._padded]).real.sum(axis=1)
        roots = np.sqrt((pulls - squares) ** 2 + 4 * squares * counts)
        shares = np.minimum((pulls + squares - roots) / (2 * squares), 1 - _TINY)
        rises = shares * (2 * pulls - shares * squares) + 2 * counts * np.log1p(-shares)
        rises[np.abs(shares) <= limit] = 0
        if not (rises > 0).any():
            return np.arange(0), 0.0
        return self._rows[rises.argmax()], float(np.sqrt(rises.max()))
