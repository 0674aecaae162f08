"""How well the other data of a frame predict some of them, under a Gaussian model."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, sparse

from eit_fenicsx.arrays import Array
from eit_fenicsx.dense import triangular_inverse
from eit_fenicsx.estimation.suspects import Fault, lost_data

UNSEEN = 1e-11
"""An error that leaves less than this share of its square unexplained cannot be seen."""


class Errors(NamedTuple):
    """The errors of a fault, as the other data predict them.

    Attributes:
        seen: For each independent combination of the errors, the inverse of its variance.
        combinations: Those combinations, (errors, combinations).
        scores: Each one's estimate over its standard deviation, (combinations, ...).
    """

    seen: Array
    combinations: Array
    scores: Array

    @property
    def values(self) -> Array:
        return (self.combinations / np.sqrt(self.seen)) @ self.scores

    @property
    def deviations(self) -> Array:
        return np.sqrt(np.maximum(np.abs(self.combinations) ** 2 @ (1 / self.seen), 1e-300))


class Precision:
    """The inverse W of a covariance D + F Fᵀ, held as D^(-1/2) (I - G Gᴴ) D^(-1/2).

    For data y and a fault with effects E, the errors that the rest of the data predict are
    (Eᴴ W E)⁻¹ Eᴴ W y, with the covariance (Eᴴ W E)⁻¹.

    Args:
        variances: D, (data,).
        effects: F, (data, causes).
    """

    def __init__(self, variances: Array, effects: Array) -> None:
        self.deviations = np.sqrt(variances)
        white = effects / self.deviations[:, None]
        gram = white.T @ white
        gram[np.diag_indices_from(gram)] += 1 + 1e-14 * gram.diagonal()
        lower = linalg.cholesky(gram, lower=True, check_finite=False)
        self._blocks = [white @ triangular_inverse(lower).T]
        self._free = 1 - (self._blocks[0] ** 2).sum(axis=1)

    def __len__(self) -> int:
        return len(self.deviations)

    def apply(self, columns: Array) -> Array:
        """Return W @ columns, for (data, ...)."""
        white = (columns.T / self.deviations).T
        white = white - sum(block @ (block.conj().T @ white) for block in self._blocks)
        return (white.T / self.deviations).T

    @cached_property
    def diagonal(self) -> Array:
        """That of W, with zero for a datum that the others say nothing about."""
        return np.where(self._free > 100 * UNSEEN, self._free, 0) / self.deviations**2

    def squares(self, rows: sparse.csr_array) -> Array:
        """Return eᵀ W e for each row e of a sparse matrix."""
        white = sparse.csr_array(rows.multiply(1 / self.deviations))
        whole, left = white.power(2).sum(axis=1), white.power(2) @ self._free
        if (several := np.diff(white.indptr) > 1).any():
            explained = [np.abs(white[several] @ block) ** 2 for block in self._blocks]
            left[several] = whole[several] - np.hstack(explained).sum(axis=1)
        return np.maximum(left, 100 * UNSEEN * whole)

    def errors(self, fault: Fault, pulled: Array) -> Errors:
        """Predict a fault's errors, given W y."""
        rows, scales = fault.rows, 1 / self.deviations[fault.rows, None]
        if fault.effects is None:
            halves = [scales * block[rows] for block in self._blocks]
            whole, pulled = np.diag(scales[:, 0] ** 2), pulled[rows]
        else:
            adjoint = (scales * fault.effects).conj().T
            halves = [adjoint @ block[rows] for block in self._blocks]
            whole, pulled = adjoint @ adjoint.conj().T, fault.effects.conj().T @ pulled[rows]
        # Scaled to a unit diagonal, errors of all sizes keep their digits.
        norms = np.sqrt(np.maximum(whole.diagonal().real, 1e-300))
        information = whole - sum(half @ half.conj().T for half in halves)
        seen, combinations = np.linalg.eigh(information / np.outer(norms, norms))
        visible = seen > UNSEEN
        seen, combinations = seen[visible], combinations[:, visible] / norms[:, None]
        return Errors(seen, combinations, (combinations / np.sqrt(seen)).conj().T @ pulled)

    def without(self, faults: Sequence[Fault]) -> Self:
        """Return the precision if these faults' errors can be of any size."""
        if not faults:
            return self
        fault = merged(faults, len(self))
        errors = self.errors(fault, np.zeros(len(self)))
        white = errors.combinations / np.sqrt(errors.seen)
        white = white if fault.effects is None else fault.effects @ white
        white = white / self.deviations[fault.rows, None]
        block = -np.sum([own @ (own[fault.rows].conj().T @ white) for own in self._blocks], axis=0)
        block[fault.rows] += white
        other = copy.copy(self)
        other.__dict__.pop("diagonal", None)
        other._blocks = [*self._blocks, block]
        other._free = self._free - (np.abs(block) ** 2).sum(axis=1)
        other._free[lost_data(faults, len(self))] = 0
        return other

    def spoilage(self, faults: Sequence[Fault], frames: Array) -> Array:
        """Return what these faults add to frames (..., data). The rest is the frame mended."""
        fault = merged(faults, len(self))
        values = self.errors(fault, self.apply(frames.T)).values
        added = np.zeros(frames.T.shape, values.dtype)
        added[fault.rows] = values if fault.effects is None else fault.effects @ values
        return added.T


def merged(faults: Sequence[Fault], size: int) -> Fault:
    """Return one fault with the errors of all of these."""
    lost = Fault.of_data("spike", lost_data(faults, size))
    partial = [fault for fault in faults if fault.effects is not None]
    if not partial:
        return lost
    columns = np.hstack([fault.columns(size) for fault in (lost, *partial)])
    rows = np.flatnonzero(columns.any(axis=1))
    return Fault("spike", 0, rows, columns[rows])
