"""Reading a body from a mesh file."""

from collections.abc import Sequence
from pathlib import Path
from typing import cast

import numpy as np

from eit_fenicsx.errors import InputError, did_you_mean, naming
from eit_fenicsx.geometry.electrodes import Layout, Positions, Ring, length
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.geometry.placement import place_electrodes
from eit_fenicsx.io.mesh.content import MeshFile, checked_body
from eit_fenicsx.io.mesh.selection import choose_groups, with_groups
from eit_fenicsx.io.units import METRES


def read_mesh(
    path: str | Path,
    electrodes: Layout | Sequence[int | str] | None = None,
    unit: str = "m",
    thickness: float = 1.0,
    *,
    electrode_size: float | None = None,
    point_width: float | Sequence[float] | None = None,
    tag_array: str | None = None,
    variable: str | None = None,
) -> Mesh:
    """Return the body in a file that meshio reads, or in an EIDORS `.mat` file.

    Rank 0. Inside `on_root`, enlisted ranks share the work, and the body is the same.

    Args:
        path: The file.
        electrodes: Tags or names of boundary parts, or a layout to place on the surface.
            None takes an EIDORS model's own list; other meshes then have no electrodes.
        unit: The unit of the file's coordinates. All other lengths are in metres.
        thickness: Depth of a 2D body.
        electrode_size: The longest edge at the outlines of placed electrodes.
        point_width: Place electrodes of this width at the centres of the file's.
        tag_array: The cell array that holds the tags, if the file has several.
        variable: The MATLAB variable that holds the model, if the file has several.
    """
    from eit_fenicsx.io.mesh.formats import read_file  # meshio is slow to load.

    path = Path(path)
    if unit not in METRES:
        raise InputError(f"{path}: unit: '{unit}' is unknown. {did_you_mean(str(unit), METRES)}")
    content = read_file(MeshFile(path, tag_array, variable))
    with naming(path):
        mesh, numbers = checked_body(content, METRES[unit], length(thickness, "thickness"))
        if electrodes is None:
            own = range(1, len(content.groups) + 1)
            electrodes = own if content.lists_electrodes else []
        if isinstance(electrodes, Ring | Positions) or not all(
            isinstance(key, int | np.integer | str) for key in electrodes
        ):
            return place_electrodes(mesh, cast(Layout, electrodes), electrode_size)
        groups = choose_groups(content.groups, cast(Sequence[int | str], electrodes))
        if point_width is None or not groups:
            return with_groups(mesh, groups, numbers)
        centres = []
        for number, group in enumerate(groups, 1):
            nodes = np.unique(numbers[group.members])
            if not len(nodes) or nodes[0] < 0:
                raise InputError(f"electrode {number}: is empty, or is not part of the body.")
            centres.append(mesh.points[nodes].mean(axis=0))
        return place_electrodes(mesh, Positions(centres, point_width), electrode_size)
