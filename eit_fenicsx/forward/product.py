"""Sparse matrices times blocks: most of a series' work, and slow in SciPy."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.files import cache_directory, caching, check_room_to_compile, replacing
from eit_fenicsx.parallel import WORLD

_SOURCE = Path(__file__).with_suffix(".c")


@cache
def _kernel(width: int) -> Callable[..., None] | None:
    """Return product.c compiled for this width, or None where that fails."""
    key = hashlib.sha256(_SOURCE.read_bytes() + platform.machine().encode()).hexdigest()[:16]
    try:
        folder = cache_directory("kernels")
        with caching(folder):
            library = folder / f"product-{width}-{key}.so"
            if not library.exists():
                check_room_to_compile(folder)
                if not _compile(width, library):
                    return None
            function = ctypes.CDLL(str(library)).add_product
    except InputError as error:
        _warn_once(str(error))
        return None
    function.argtypes, function.restype = [ctypes.c_long] * 2 + [ctypes.c_void_p] * 7, None
    return function


def _compile(width: int, library: Path) -> bool:
    flags = ["-O3", "-shared", "-fPIC", f"-DWIDTH={width}"]
    compiler = shlex.split(os.environ.get("CC", "cc"))
    with suppress(OSError, subprocess.CalledProcessError), replacing(library) as temporary:
        command = [*compiler, *flags, "-o", str(temporary), str(_SOURCE)]
        subprocess.run(command, check=True, capture_output=True)
    return library.exists()


@cache
def _warn_once(text: str) -> None:
    if WORLD.rank == 0:
        print(f"warning: {text} Until then, products are slower.", file=sys.stderr)


def product(matrix: sparse.csr_array, block: Array, add_to: Array | None = None) -> Array:
    """Return `matrix @ block`, added in place to `add_to` if that is given."""
    if add_to is not None:
        return multiply(matrix, block, add_to, add_to)
    out = np.empty((matrix.shape[0], block.shape[1]), np.result_type(matrix.dtype, block))
    return multiply(matrix, block, out)


def multiply(
    matrix: sparse.csr_array,
    block: Array,
    out: Array,
    start: Array | None = None,
    scales: Array | None = None,
) -> Array:
    """Set `out` to `scales[:, None] * start + matrix @ block`. `out` may be `start`."""
    if _run(matrix, block, out, start, scales):
        return out
    if start is None:
        out[:] = matrix @ block
    else:
        np.add(start if scales is None else scales[:, None] * start, matrix @ block, out=out)
    return out


def can_sweep(matrix: sparse.csr_array, width: int) -> bool:
    is_narrow = matrix.indptr.dtype == matrix.indices.dtype == np.int32
    return is_narrow and matrix.dtype == float and _kernel(width) is not None


def sweep(
    matrix: sparse.csr_array, block: Array, start: Array, scales: Array, backwards: bool
) -> None:
    """Do `multiply` into `block` itself, a row at a time, so that each uses the new ones."""
    if not _run(matrix, block, block, start, scales, backwards):
        raise SolverError("the C compiler could not build a sweep. Use the solver mumps.")


def _run(
    matrix: sparse.csr_array,
    block: Array,
    out: Array,
    start: Array | None,
    scales: Array | None,
    backwards: bool = False,
) -> bool:
    """Call the kernel, if there is one and the arrays suit it."""
    numbers = matrix.data, block, start, scales, out
    fits = matrix.indptr.dtype == matrix.indices.dtype == np.int32
    fits &= all(a is None or (a.dtype == float and a.flags.c_contiguous) for a in numbers)
    fits &= (*matrix.shape, out.shape[1]) == (len(out), *block.shape)
    if not (fits and (kernel := _kernel(block.shape[1]))):
        return False
    arrays = matrix.indptr, matrix.indices, *numbers
    kernel(len(out), backwards, *(None if a is None else a.ctypes.data for a in arrays))
    return True
