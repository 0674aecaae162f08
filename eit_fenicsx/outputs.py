"""What a reconstruction or a segmentation leaves in its folder, apart from summary.json."""

from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from eit_fenicsx.files import output_directory, writing
from eit_fenicsx.geometry.sampling import grid_axes
from eit_fenicsx.inverse.progress import say
from eit_fenicsx.io import own_files
from eit_fenicsx.io.result_folder import write_data_files
from eit_fenicsx.io.run_folder import RunFolder
from eit_fenicsx.parallel import WORLD, on_root
from eit_fenicsx.report.page import write_report
from eit_fenicsx.result import Result

if TYPE_CHECKING:
    from eit_fenicsx.segmentation.objects import Segmentation


def write(
    result: "Result | Segmentation",
    folder: str | Path,
    grid: int | None = None,
    *,
    comm: MPI.Comm = WORLD,
) -> list[Path]:
    """Write the files of `docs/outputs.md` into `folder`, and return their paths. Collective.

    Rank 0 of `comm` writes its result. A rank that names another folder writes its own there.
    `grid` asks for grid.npz with that many pixels or voxels along each axis; by default it is
    that of [reconstruction]. For a segmentation it sizes labels.npz, and the files are those of
    `docs/segmentation.md`. No file that the settings name is replaced. An earlier result's files
    are removed if this one has none of their kind.
    """
    own = Path(folder).resolve()
    first, paths = on_root(lambda: (own, write_outputs(result, folder, grid)), comm)
    return paths if own == first else write_outputs(result, folder, grid)


def write_outputs(
    result: "Result | Segmentation", folder: str | Path, grid: int | None = None
) -> list[Path]:
    """Like `write`, on this rank alone."""
    folder, inputs = Path(folder), list(own_files.files_named_in(result.settings))
    command, names = "segment", own_files.ALWAYS["segment"]
    if isinstance(result, Result):
        if grid is None:
            grid = result.settings.get("reconstruction", {}).get("grid")
        command = "reconstruct"
        names = own_files.ALWAYS[command] + own_files.optional_names(result.frame_count, grid)
    own_files.spare_inputs(command, folder, names, inputs)
    own_files.stay_out_of_data(command, folder, names, result.settings)
    with RunFolder(folder, command, inputs, has_summary=False) as held:
        paths = write_files(result, folder, grid)
        for sentence in held.remarks():
            say(sentence)
    return paths


def write_files(result: "Result | Segmentation", folder: Path, grid: int | None) -> list[Path]:
    """Only write, whatever the folder holds."""
    with writing(folder):
        if isinstance(result, Result):
            return _write_result(result, folder, grid)
        return _write_segmentation(result, folder, grid)


def _write_result(result: Result, folder: Path, grid: int | None) -> list[Path]:
    axes = None if grid is None else result.grid_axes(grid)
    output_directory(folder)
    return write_data_files(result, folder, axes) + write_report(result, folder)


def _write_segmentation(found: "Segmentation", folder: Path, grid: int | None) -> list[Path]:
    # Imported here, so that `reconstruct` does not wait for them.
    from eit_fenicsx.io.segmentation_folder import DEFAULT_GRID, write_segmentation_files
    from eit_fenicsx.report.segmentation import write_segmentation_report

    axes = grid_axes(found.mesh, DEFAULT_GRID[found.mesh.dim] if grid is None else grid)
    output_directory(folder)
    return write_segmentation_files(found, folder, axes) + write_segmentation_report(found, folder)
