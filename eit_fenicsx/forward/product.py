"""Sparse matrices times blocks: most of a series' work, and slow in SciPy."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array
from eit_fenicsx.files import cache_directory, replacing

_SOURCE = Path(__file__).with_suffix(".c")


@cache
def _kernel(width: int) -> Callable[..., None] | None:
    """Return product.c compiled for this width, or None where that fails."""
    key = hashlib.sha256(_SOURCE.read_bytes() + platform.machine().encode()).hexdigest()[:16]
    library = cache_directory("kernels") / f"product-{width}-{key}.so"
    try:
        if not library.exists():
            with replacing(library) as temporary:
                flags = ["-O3", "-shared", "-fPIC", f"-DWIDTH={width}", "-o", str(temporary)]
                compiler = shlex.split(os.environ.get("CC", "cc"))
                subprocess.run([*compiler, *flags, _SOURCE], check=True, capture_output=True)
        function = ctypes.CDLL(str(library)).add_product
    except (OSError, subprocess.CalledProcessError):
        return None
    function.argtypes, function.restype = [ctypes.c_long, *[ctypes.c_void_p] * 5], None
    return function


def product(matrix: sparse.csr_array, block: Array, add_to: Array | None = None) -> Array:
    """Return `matrix @ block`, added in place to `add_to` if that is given."""
    if add_to is None:
        add_to = np.zeros((matrix.shape[0], block.shape[1]), np.result_type(matrix.dtype, block))
    arrays = matrix.indptr, matrix.indices, matrix.data, block, add_to
    kinds = np.int32, np.int32, float, float, float
    fits = all(
        a.dtype == kind and a.flags.c_contiguous for a, kind in zip(arrays, kinds, strict=True)
    )
    fits &= (*matrix.shape, add_to.shape[1]) == (len(add_to), *block.shape)
    if fits and (kernel := _kernel(block.shape[1])):
        kernel(len(add_to), *(array.ctypes.data for array in arrays))
    else:
        add_to += matrix @ block
    return add_to
