"""Arrays in HDF5 files, of which each rank reads a slab."""

from pathlib import Path

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.sharing import dealt, joined, slabs


def read_dataset(path: Path, name: str) -> Array:
    """Return a whole dataset. Rank 0."""
    from eit_fenicsx.io.hdf5 import reading_hdf5

    with reading_hdf5(path) as file:
        dataset = file[name]
        limits.check_count(dataset.nbytes, limits.MESH_FILE_BYTES, "bytes")
        shape = dataset.shape
        if not shape or len(parts := slabs(shape[0])) == 1:
            return dataset[()]
    with dealt(parts) as workers:
        return joined(workers.map(_read_slab, path.absolute(), name, shape))


def _read_slab(rows: slice, path: Path, name: str, shape: tuple[int, ...]) -> Array:
    from eit_fenicsx.io.hdf5 import reading_hdf5

    advice = "Put it on a file system that all ranks share."
    try:
        file = reading_hdf5(path)
    except OSError:
        raise InputError(f"{path.name}: not every rank can open it. {advice}") from None
    with file:
        if name not in file or file[name].shape != shape:
            raise InputError(f"{path.name}: the ranks see different files of this name. {advice}")
        return file[name][rows]
