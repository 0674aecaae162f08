"""MATLAB files of every version, with their sizes checked before they are unpacked."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eit_fenicsx import limits
from eit_fenicsx.errors import InputError

# Types of elements, and classes of arrays, in the format of versions 5 to 7.
_NUMBERS = frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18})
_ARRAY, _COMPRESSED = 14, 15
_CHARACTERS, _SPARSE, _LAST_NUMERIC, _OPAQUE = 4, 5, 15, 17
_OLD_HEADER = 20  # bytes before each array's name in version 4


def read_mat(path: Path) -> dict[str, Any]:
    """Return the variables of a .mat file.

    Axes of length 1 are dropped. A struct is a dict, an array of structs is a dict of lists,
    a cell array is a list, and a sparse matrix is SciPy's.
    """
    import h5py
    import pymatreader

    from eit_fenicsx.io.hdf5 import Lockless

    path = Path(path)
    limits.check_file(path, limits.ARRAY_BYTES)
    try:
        with warnings.catch_warnings():
            # Variables of classes that cannot be read matter only if they are asked for.
            warnings.simplefilter("ignore")
            size = _hdf5_size(path) if h5py.is_hdf5(path) else _classic_size(path)
            limits.check_count(size, limits.ARRAY_BYTES, "bytes of unpacked arrays", path)
            with Lockless(path) as file:
                content = pymatreader.read_mat(file)  # type: ignore[arg-type]
    except InputError:
        raise
    except Exception as error:  # The parsers fail in many ways on a damaged file.
        raise InputError(
            f"{path}: is not a MATLAB file, or is damaged ({error}). "
            "In MATLAB or Octave, write it with save -v7."
        ) from None
    return {name: content[name] for name in sorted(content) if not name.startswith(("__", "#"))}


def _hdf5_size(path: Path) -> int:
    import h5py

    from eit_fenicsx.io.hdf5 import reading_hdf5

    sizes = []
    with reading_hdf5(path) as file:

        def visit(name: str, link: Any) -> None:
            item = file[name] if isinstance(link, h5py.HardLink) else None
            is_array = isinstance(item, h5py.Dataset)
            if item is None or (is_array and (item.external or item.is_virtual)):
                raise InputError(f"{path}: {name}: links to other data are not followed")
            if is_array:
                sizes.append(math.prod(item.shape or ()) * item.dtype.itemsize)

        file.visititems_links(visit)
    return sum(sizes)


def _classic_size(path: Path) -> int:
    """Return the unpacked size of a file of version 4 to 7, whose structure is checked too."""
    from scipy.io import matlab

    content = path.read_bytes()
    if matlab.matfile_version(path, appendmat=False)[0] == 0:
        # From a real file, SciPy would first make room for whatever size is declared.
        arrays = matlab.whosmat(io.BytesIO(content))
        count = sum(math.prod(shape) for _, shape, kind in arrays if kind != "sparse")
        if count + sum(_OLD_HEADER + len(name) for name, _, _ in arrays) > len(content):
            raise ValueError("it declares more than it holds")
        return count
    order = "<" if content[126:128] == b"IM" else ">"
    total = 0
    for kind, data in _elements(memoryview(content)[128:], order):
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(data[:4096], 8)
            size = 8 + struct.unpack(f"{order}II", start)[1]
            if total + size > limits.ARRAY_BYTES:
                return total + size
            data = memoryview(zlib.decompressobj().decompress(data, size))[8:]
        total += max(len(data), _check_array(data, order))
    return total


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the bytes of each tagged element."""
    position = 0
    while position + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, position)
        if kind >> 16:  # Up to four bytes share the space of their tag.
            yield kind & 0xFFFF, content[position + 4 : position + 4 + (kind >> 16)]
            position += 8
        elif position + 8 + size > len(content):
            raise ValueError("a part is longer than what holds it")
        else:
            yield kind, content[position + 8 : position + 8 + size]
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_array(content: memoryview, order: str) -> int:
    """Return the bytes that an array's shapes declare.

    SciPy trusts the types and the number of an array's parts, and crashes if they are wrong.
    """
    if not content:
        return 0
    (_, flags), *parts = _elements(content, order)
    (word,) = struct.unpack_from(f"{order}I", flags)
    array_class, is_complex = word & 0xFF, bool(word & 0x800)
    holds_numbers = _CHARACTERS <= array_class <= _LAST_NUMERIC
    allowed = _NUMBERS if holds_numbers else _NUMBERS | {_ARRAY}
    needed = (5 if array_class == _SPARSE else 3) + is_complex if holds_numbers else 2
    if len(flags) != 8 or len(parts) < needed or any(kind not in allowed for kind, _ in parts):
        raise ValueError("an array has parts of the wrong type or number")
    inner = sum(_check_array(data, order) for kind, data in parts if kind == _ARRAY)
    if array_class in (_SPARSE, _OPAQUE):
        return inner
    shape = struct.unpack(f"{order}{len(parts[0][1]) // 4}I", parts[0][1])
    if not holds_numbers and math.prod(shape) > len(content):
        raise ValueError("a struct or cell array declares more entries than it holds")
    return inner + math.prod(shape)
