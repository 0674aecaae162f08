"""The data files in the folder of a reconstruction."""

from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.files import replacing
from eit_fenicsx.geometry.sampling import grid_points, locate, values_at
from eit_fenicsx.io import image_table
from eit_fenicsx.io.fields import write_fields, write_series
from eit_fenicsx.io.result_file import save
from eit_fenicsx.result import Result

GRID_FORMAT = 1
MAX_SERIES_VALUES = 10_000_000
"""Frames times cells, beyond which no time series is written for ParaView."""


def write_data_files(result: Result, folder: Path, axes: tuple[Array, ...] | None) -> list[Path]:
    """Write the data files into `folder`, and return their paths. `axes` are those of grid.npz."""
    # The result comes first, as everything else can be made again from it.
    save(result, folder / "result.h5")
    written = [folder / "result.h5", *_write_tables(result, folder)]
    written += _write_for_paraview(result, folder)
    if axes is not None:
        written.append(_write_grid(result, axes, folder / "grid.npz"))
    return written


def _write_tables(result: Result, folder: Path) -> list[Path]:
    writers = {
        folder / "image.csv": image_table.write_image_table,
        folder / "contacts.csv": image_table.write_contact_table,
    }
    if result.frame_count > 1:
        writers[folder / "frames.csv"] = image_table.write_frame_table
    for path, write in writers.items():
        write(result, path)
    return list(writers)


def _write_for_paraview(result: Result, folder: Path) -> list[Path]:
    mesh, labels = result.mesh, result.clusters.labels
    fields = {name: values[labels] for name, values in image_table.image_columns(result).items()}
    written = write_fields(folder / "image.vtu", mesh, fields | {"cluster": labels + 1})
    if result.frame_count > 1 and result.frame_count * len(labels) <= MAX_SERIES_VALUES:
        times = result.frame_numbers if result.times is None else result.times
        base = result.reference_conductivity
        steps = (
            (float(time), {"conductivity": values[labels], "change": (values - base)[labels]})
            for time, values in zip(times, result.image().conductivity, strict=True)
        )

        def moved(frame: int) -> Array:
            return result.frame_mesh(frame=frame).points

        is_moving = result.image().movement_weights is not None
        path = folder / "image_series.xdmf"
        written += write_series(path, mesh, steps, moved if is_moving else None)
    return written


def _write_grid(result: Result, axes: tuple[Array, ...], path: Path) -> Path:
    cells, labels = locate(result.mesh, grid_points(axes)), result.clusters.labels
    fields = {
        "conductivity": result.conductivity,
        "reference_conductivity": result.reference_conductivity,
        "deviation": result.image().deviation,
    }
    arrays: dict[str, Any] = {"format": GRID_FORMAT, **dict(zip("xyz", axes, strict=False))}
    for name, values in fields.items():
        if values is not None:
            arrays[name] = values_at(values[labels], cells)
    with replacing(path) as temporary:
        np.savez_compressed(temporary, **arrays)
    return path
