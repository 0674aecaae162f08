"""Array type aliases, and work on large arrays without whole copies."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]
"""Real or complex floating-point numbers."""

type Indices = NDArray[np.integer[Any]]

type Mask = NDArray[np.bool_]

_BLOCK_VALUES = 2**15
"""Numbers worked on at once: more take more memory, and fewer take more Python calls."""


def row_blocks(array: Array) -> Iterator[slice]:
    """Yield slices of the first axis that cover an array in small pieces."""
    step = max(1, _BLOCK_VALUES // max(1, array[:1].size))
    return (slice(start, start + step) for start in range(0, len(array), step))


def take_rows(array: Array, rows: Indices) -> Array:
    """Return `array[rows]`: a view if the rows rise in equal steps, and else a copy."""
    steps = np.diff(rows)
    if not len(rows) or (steps <= 0).any() or (steps != steps[:1]).any():
        return array[rows]
    return array[rows[0] : rows[-1] + 1 : steps[0] if len(steps) else 1]


def fingerprint(*arrays: Array) -> str:
    """Return a short digest, by which settings can name their input."""
    digest = hashlib.sha256()
    for array in map(np.atleast_1d, arrays):
        for rows in row_blocks(array):
            digest.update(array[rows].tobytes())
    return digest.hexdigest()[:16]
