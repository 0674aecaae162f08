"""Array type aliases, the check of a user's arrays, and work on large ones without copies."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eit_fenicsx.errors import InputError

type Array = NDArray[Any]
"""Real or complex floating-point numbers."""

type Indices = NDArray[np.integer[Any]]

type Mask = NDArray[np.bool_]

_BLOCK_VALUES = 2**15
"""Numbers worked on at once: more take more memory, and fewer take more Python calls."""

_LARGEST = 1e30
"""Far above any quantity in SI units, yet the product of a few such numbers does not overflow."""


def as_numbers(values: Any, name: str, *, imaginary: bool = False, finite: bool = True) -> Array:
    """Return a user's numbers as floats, without a copy if they are floats, and refuse all else.

    Args:
        values: A number, an array, or nested lists. Masked entries become NaN.
        name: Their place, with which messages start.
        imaginary: Admit complex numbers.
        finite: Refuse NaN and infinity.
    """
    try:
        array = np.asanyarray(values)
        if array.dtype == object:  # as pandas holds a column of mixed integers and floats
            array = np.asarray(array.tolist())
    except ValueError:
        raise InputError(f"{name}: the rows have different lengths") from None
    expected = (
        f"{name}: expected {'finite ' if finite else ''}{'' if imaginary else 'real '}numbers"
    )
    if array.dtype.kind not in ("iufc" if imaginary else "iuf"):
        raise InputError(expected)
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    array = np.asarray(np.ma.filled(array, np.nan))
    if finite and not (np.abs(array) < _LARGEST).all():
        raise InputError(expected)
    return array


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
