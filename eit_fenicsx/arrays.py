"""Array type aliases, and a digest of arrays."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]
"""Real or complex floating-point numbers."""

type Indices = NDArray[np.integer[Any]]

type Mask = NDArray[np.bool_]


def fingerprint(*arrays: Array) -> str:
    """Return a short digest, by which settings can name their input."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()[:16]
