"""Reading a body from a mesh file."""

from collections.abc import Sequence
from pathlib import Path
from typing import cast

import numpy as np

from eit_fenicsx.arrays import Indices
from eit_fenicsx.errors import InputError, did_you_mean, naming
from eit_fenicsx.geometry.electrodes import Layout, Positions, Ring, length
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.geometry.placement import place_electrodes
from eit_fenicsx.io.mesh.content import Content, Group, MeshFile, checked_body
from eit_fenicsx.io.mesh.facet_file import with_facets
from eit_fenicsx.io.mesh.selection import choose_groups, contact_impedances, with_groups
from eit_fenicsx.io.units import METRES


def read_mesh(
    path: str | Path,
    electrodes: Layout | Sequence[int | str] | None = None,
    unit: str = "m",
    thickness: float = 1.0,
    *,
    electrode_size: float | None = None,
    point_width: float | Sequence[float] | None = None,
    tag_array: str | Sequence[str] | None = None,
    variable: str | None = None,
    facet_file: str | Path | None = None,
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
        tag_array: The cell array that holds the tags, if the file has several; or a list, with
            that of the cells and that of the facets.
        variable: The MATLAB variable that holds the model, if the file has several.
        facet_file: A second file, which holds the tagged facets.
    """
    from eit_fenicsx.io.mesh.formats import read_file  # meshio is slow to load.

    path = Path(path)
    if unit not in METRES:
        raise InputError(f"{path}: unit: '{unit}' is unknown. {did_you_mean(str(unit), METRES)}")
    arrays = (tag_array,) if isinstance(tag_array, str) else tuple(tag_array or ())
    content = read_file(MeshFile(path, arrays, variable))
    with naming(path):
        mesh, numbers = checked_body(content, METRES[unit], length(thickness, "thickness"))
    if facet_file is not None:
        with naming(facet_file):
            facets = read_file(MeshFile(Path(facet_file), arrays, None, mesh.dim))
            content = with_facets(content, facets)
    with naming(path):
        _check_arrays(arrays, content)
        if electrodes is None:
            own = range(1, len(content.groups) + 1)
            electrodes = own if content.lists_electrodes else []
        if isinstance(electrodes, Ring | Positions) or not all(
            isinstance(key, int | np.integer | str) for key in electrodes
        ):
            return place_electrodes(mesh, cast(Layout, electrodes), electrode_size)
    with naming(facet_file or path):
        groups = choose_groups(content.groups, cast(Sequence[int | str], electrodes))
        if point_width is None or not groups:
            impedance = contact_impedances(mesh, groups, METRES[unit])
            return with_groups(mesh, groups, numbers).changed(contact_impedance=impedance)
        return place_electrodes(mesh, _centred(mesh, groups, numbers, point_width), electrode_size)


def _check_arrays(names: Sequence[str], content: Content) -> None:
    # Problem files may call all of DOLFINx's tags "tags".
    for name in sorted(set(names) - {*content.arrays, "tags"}):
        advice = did_you_mean(name, content.arrays) if content.arrays else "The file has none."
        raise InputError(f"tag_array: no array of whole numbers is named '{name}'. {advice}")


def _centred(
    mesh: Mesh, groups: Sequence[Group], numbers: Indices, width: float | Sequence[float]
) -> Positions:
    """Return electrodes at the groups' centres."""
    centres, is_inside = [], False
    for number, group in enumerate(groups, 1):
        nodes = np.unique(numbers[group.members])
        if not len(nodes) or nodes[0] < 0:
            raise InputError(f"electrode {number}: is empty, or is not part of the body.")
        centres.append(mesh.points[nodes].mean(axis=0))
        is_inside |= mesh.dim == 2 and not np.isin(nodes, mesh.boundary[0]).any()
    return Positions(centres, width, inside=is_inside)
