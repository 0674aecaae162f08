"""From the sections [mesh] and [electrodes] to a mesh."""

from pathlib import Path

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError, naming
from eit_fenicsx.geometry import shapes
from eit_fenicsx.geometry.electrodes import Layout, Positions, round_area
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.io.mesh.coordinates import read_coordinates
from eit_fenicsx.io.mesh.read import read_mesh
from eit_fenicsx.io.units import METRES
from eit_fenicsx.problem.sections.mesh import ElectrodeSection, MeshSection


def build_mesh(
    mesh: MeshSection, electrodes: ElectrodeSection | None, source: str, as_released: bool = False
) -> Mesh:
    """Return the body before `refine` is applied.

    `source` names the problem file in messages. `as_released` meshes a shape as the checkpoints of
    format 1 have it: for linear elements, and a disk without a node at its centre.
    """
    electrodes = electrodes or ElectrodeSection.model_validate({})
    with naming(source):
        layout = _layout(electrodes)
        if mesh.file is None:
            if layout is None:
                raise InputError("[electrodes]: a shape needs count and width, or positions.")
            body = _shape(mesh, layout, as_released)
        else:
            body = read_mesh(
                mesh.file,
                layout or electrodes.tags or electrodes.names,
                mesh.unit or "m",
                mesh.thickness,
                electrode_size=mesh.electrode_size,
                point_width=electrodes.width,
                tag_array=mesh.tag_array,
                variable=mesh.variable,
            )
            body = body.changed(degree=mesh.chosen_degree)
        if body.electrode_count < 2:
            raise InputError(
                f"[electrodes]: at least 2 are needed, not {body.electrode_count}. "
                "Give tags, names, count and width, or positions."
            )
    return body


def missing_area(mesh: Mesh, electrodes: ElectrodeSection | None) -> float:
    """Return the share of round electrodes' area that the polygons of their outlines lack."""
    layout = _layout(electrodes) if electrodes and mesh.dim == 3 else None
    area = None if layout is None else round_area(layout)
    return 0.0 if area is None else float(1 - mesh.electrode_areas.sum() / area)


def _layout(section: ElectrodeSection) -> Layout | None:
    if section.rings:
        return [ring.ring() for ring in section.rings]
    if section.positions is not None and section.width is not None:
        points = _points(section.positions, section.unit, section.decimal)
        return Positions(points, section.width, section.height, section.snap_distance)
    return section.ring() if section.count or section.angles else None


def _points(given: list[list[float]] | Path, unit: str | None, decimal: str | None) -> Array:
    if isinstance(given, Path):
        return read_coordinates(given, unit, decimal)
    if len({len(point) for point in given}) > 1:
        raise InputError("points: some have two coordinates and some have three.")
    return np.array(given) * METRES[unit or "m"]


def _shape(section: MeshSection, layout: Layout, as_released: bool) -> Mesh:
    arguments = section.shape_arguments()
    if as_released:
        arguments |= {"degree": 1} | ({"centre_node": False} if section.shape == "disk" else {})
    if section.outline is not None:
        arguments["outline"] = _points(section.outline, section.unit, section.decimal)
    return getattr(shapes, str(section.shape))(electrodes=layout, **arguments)
