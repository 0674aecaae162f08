"""MATLAB files of every version, with their sizes checked before they are unpacked."""

import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

from eit_fenicsx import limits
from eit_fenicsx.errors import InputError

_COMPRESSED = 15


def read_mat(path: Path) -> dict[str, Any]:
    """Return the variables of a .mat file.

    Axes of length 1 are dropped. A struct is a dict, an array of structs is a dict of lists,
    a cell array is a list, and a sparse matrix is SciPy's.
    """
    import h5py
    import pymatreader

    path = Path(path)
    limits.check_file(path, limits.ARRAY_BYTES)
    try:
        with warnings.catch_warnings():
            # Variables of classes that cannot be read matter only if they are asked for.
            warnings.simplefilter("ignore")
            size = _hdf5_size(path) if h5py.is_hdf5(path) else _classic_size(path)
            limits.check_count(size, limits.ARRAY_BYTES, "bytes of unpacked arrays", path)
            content = pymatreader.read_mat(path)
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

    sizes = []
    with h5py.File(path, "r") as file:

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
    """Return the larger of the sizes that the variables' shapes and their tags declare."""
    from scipy.io import matlab

    tagged = 0
    if matlab.matfile_version(path, appendmat=False)[0] == 1:
        with path.open("rb") as file:
            tag = struct.Struct("<II" if file.read(128)[126:] == b"IM" else ">II")
            while len(start := file.read(tag.size)) == tag.size:
                kind, size = tag.unpack(start)
                end = file.tell() + size
                if kind == _COMPRESSED:
                    size = tag.unpack(zlib.decompressobj().decompress(file.read(1024), 8))[1]
                tagged += size
                file.seek(end)
    try:
        variables = matlab.whosmat(path, appendmat=False)
    except TypeError:  # SciPy lists no shape for objects such as strings and dates.
        return tagged
    return max(
        tagged, sum(8 * math.prod(shape) for _, shape, kind in variables if kind != "sparse")
    )
