"""Named arrays of NumPy and MATLAB files."""

import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, as_numbers, row_blocks
from eit_fenicsx.errors import InputError, did_you_mean
from eit_fenicsx.errors import naming as naming  # Released demos import it from here.
from eit_fenicsx.io.matlab import read_mat


class SeveralArrays(InputError):
    """The user must name one of a file's arrays."""


def container(path: Path) -> str:
    """Tell "numpy", "matlab" and "table" (all else) apart, by the first bytes or the suffix."""
    limits.check_file(path, limits.ARRAY_BYTES)
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(npy.MAGIC_PREFIX):
        return "numpy"
    if start.startswith(b"MATLAB") and start[126:] in (b"IM", b"MI"):
        return "matlab"
    suffixes = {".npy": "numpy", ".npz": "numpy", ".mat": "matlab"}
    return suffixes.get(path.suffix.lower(), "table")


def read_variables(path: Path, kind: str) -> dict[str, Any]:
    """Return the variables of a "numpy" or "matlab" file."""
    if kind != "numpy":
        return read_mat(path)
    size = limits.check_file(path, limits.ARRAY_BYTES)
    try:
        with naming(path), path.open("rb") as file:
            is_archive = file.read(2) == b"PK"
            file.seek(0)
            if not is_archive:
                return {"array": _read_npy(file, size, as_floats=True)}
            with zipfile.ZipFile(file) as archive:
                members = [item for item in archive.infolist() if item.filename.endswith(".npy")]
                size = sum(member.file_size for member in members)
                limits.check_count(size, limits.ARRAY_BYTES, "bytes of unpacked arrays")
                return {m.filename[:-4]: _read_npy(archive.open(m), m.file_size) for m in members}
    except InputError:
        raise
    except Exception as error:  # The parsers fail in many ways on a damaged file.
        raise InputError(f"{path}: is not a NumPy file, or is damaged ({error})") from None


def _read_npy(file: IO[bytes], size: int, *, as_floats: bool = False) -> Array | None:
    """Return an array; or None for pickled objects, which are never loaded.

    `as_floats` widens numbers to double precision piece by piece, so that they are held only once.
    """
    old = npy.read_magic(file) == (1, 0)
    if int.from_bytes(file.read(2 if old else 4), "little") > size:  # NumPy would make room first.
        raise InputError("is damaged: its header is longer than the file")
    file.seek(npy.MAGIC_LEN)
    read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
    shape, columns_first, kind = read_header(file)
    if kind.hasobject:
        return None
    limits.check_count(math.prod(shape), limits.VALUES, "numbers")
    if math.prod(shape) * kind.itemsize > size:
        raise InputError(f"declares an array of shape {shape}, but is cut short")
    if not as_floats or kind.kind not in "iufc":
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)
    values = np.empty(math.prod(shape), complex if kind.kind == "c" else float)
    for rows in row_blocks(values):
        piece = values[rows]
        # Reshaping fails if the file ends early, where one number would be broadcast.
        piece[:] = np.frombuffer(file.read(piece.size * kind.itemsize), kind).reshape(piece.shape)
    return values.reshape(shape, order="F" if columns_first else "C")


def walk(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield every variable and every field of a struct, with names such as "data.meas"."""
    for name, value in variables.items():
        yield prefix + name, value
        if isinstance(value, dict):
            yield from walk(value, f"{prefix}{name}.")


def lookup(variables: dict[str, Any], name: str) -> Any:
    """Return a variable or a field of a struct."""
    known = dict(walk(variables))
    if name not in known:
        raise InputError(f"there is no variable '{name}'. {did_you_mean(name, known)}")
    return known[name]


def choose_array(variables: dict[str, Any], name: str | None, key: str) -> Array:
    """Return the array `name`, or else the only one. The user names it with the setting `key`."""
    if name is None:
        names = [
            name
            for name, value in walk(variables)
            if sparse.issparse(value)
            or (isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and value.size > 1)
        ]
        names = names or list(variables)
        if not names:
            raise InputError("the file holds no arrays")
        if len(names) > 1:
            raise SeveralArrays(f"set {key} to one of: {', '.join(names[:30])}")
        name = names[0]
    return numeric(lookup(variables, name), name)


def numeric(value: Any, name: str) -> Array:
    """Return a variable as a dense array of real or complex floats."""
    if sparse.issparse(value):
        largest = limits.ELECTRODES * limits.PATTERNS
        limits.check_count(math.prod(value.shape), largest, f"entries of the sparse '{name}'")
        try:
            value.check_format(full_check=True)
        except ValueError as error:
            raise InputError(f"the sparse matrix '{name}' is damaged: {error}") from None
        value = value.toarray()
    if value is None:
        raise InputError(f"'{name}' holds Python objects, which are never loaded")
    if isinstance(value, np.ndarray):  # before it is widened to floats
        limits.check_count(value.size, limits.VALUES, f"numbers in '{name}'")
    array = as_numbers(value, f"'{name}'", imaginary=True, finite=False)
    if not array.size:
        raise InputError(f"'{name}' is empty")
    return array
