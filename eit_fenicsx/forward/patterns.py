"""Sparse patterns, and the place of each entry in them."""

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices


def pattern(
    rows: Indices, columns: Indices, shape: tuple[int, int]
) -> tuple[Indices, Indices, Indices]:
    """Return the CSR pattern (indptr, indices) of these entries, and the place of each in it."""
    count = len(rows)
    numbers = np.arange(count + 1, dtype=np.int32)
    # Two transpositions are a radix sort, by column and then by row, that keeps repeated entries.
    by_column = sparse.csr_array((rows, columns, numbers), shape=(count, shape[1])).tocsc()
    regrouped = by_column.indices, by_column.data, by_column.indptr
    by_row = sparse.csc_array(regrouped, shape=shape).tocsr()
    first = np.ones(count + 1, dtype=bool)
    np.not_equal(by_row.indices[1:], by_row.indices[:-1], out=first[1:count])
    first[by_row.indptr] = True
    ranks = np.cumsum(first, dtype=np.int32) - 1
    places = np.empty(count, dtype=np.int32)
    places[by_row.data] = ranks[:-1]
    return ranks[by_row.indptr], by_row.indices.compress(first[:-1]), places


def entries_at(matrix: sparse.csr_array, indptr: Indices, indices: Indices) -> Array:
    """Return a matrix's entries at the places of another pattern."""
    if not len(indices):
        return np.empty(0, matrix.dtype)
    return matrix[np.repeat(np.arange(len(indptr) - 1), np.diff(indptr)), indices]
