"""The data files in the folder of a segmentation."""

from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.files import replacing
from eit_fenicsx.geometry.sampling import grid_points
from eit_fenicsx.io.fields import write_fields
from eit_fenicsx.io.image_table import Columns, write_columns
from eit_fenicsx.segmentation.objects import CLASSES, Segmentation

GRID_FORMAT = 1
DEFAULT_GRID = {2: 256, 3: 48}
"""Pixels or voxels a side, by dimension."""


def write_segmentation_files(
    found: Segmentation, folder: Path, axes: tuple[Array, ...]
) -> list[Path]:
    """Write the data files into `folder`, and return their paths. `axes` are those of the grid."""
    mesh, table, grid = found.mesh, folder / "labels.csv", folder / "labels.npz"
    fields: Columns = {"label": found.cell_labels}
    for name, values in zip(CLASSES, found.cell_probabilities.T, strict=True):
        fields[f"probability_{name}"] = values
    places = dict(zip("xyz", mesh.cell_centres.T, strict=False))
    write_columns(table, places | {"volume": mesh.cell_volumes} | fields)

    points = grid_points(axes)
    arrays: dict[str, Any] = {
        "format": GRID_FORMAT,
        **dict(zip("xyz", axes, strict=False)),
        "labels": found.labels(points).astype(np.int8),
        "probabilities": found.probabilities(points).astype(np.float32),
    }
    with replacing(grid) as temporary:
        np.savez_compressed(temporary, **arrays)
    return [table, grid, *write_fields(folder / "labels.vtu", mesh, fields)]
