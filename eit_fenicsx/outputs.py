"""Everything that a reconstruction leaves in its folder, apart from summary.json."""

from pathlib import Path

from mpi4py import MPI

from eit_fenicsx.errors import InputError
from eit_fenicsx.files import output_directory
from eit_fenicsx.io.result_folder import write_data_files
from eit_fenicsx.parallel import WORLD, on_root
from eit_fenicsx.report.page import write_report
from eit_fenicsx.result import Result


def write(
    result: Result, folder: str | Path, grid: int | None = None, *, comm: MPI.Comm = WORLD
) -> list[Path]:
    """Write the files of `docs/outputs.md` into `folder`, and return their paths. Collective.

    Rank 0 of `comm` writes its result. A rank that names another folder writes its own there.
    `grid` asks for grid.npz with that many pixels or voxels along each axis.
    """
    own = Path(folder).resolve()
    first, paths = on_root(lambda: (own, write_outputs(result, folder, grid)), comm)
    return paths if own == first else write_outputs(result, folder, grid)


def write_outputs(result: Result, folder: str | Path, grid: int | None = None) -> list[Path]:
    """Like `write`, on this rank alone."""
    axes = None if grid is None else result.grid_axes(grid)
    folder = output_directory(Path(folder))
    try:
        return write_data_files(result, folder, axes) + write_report(result, folder)
    except OSError as error:
        place = error.filename2 or folder
        raise InputError(f"{place}: cannot be written: {error.strerror or error}") from None
