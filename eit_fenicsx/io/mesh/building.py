"""From the sections [mesh] and [electrodes] to a mesh."""

from pathlib import Path

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError, naming
from eit_fenicsx.geometry import shapes
from eit_fenicsx.geometry.electrodes import WHOLE, Layout, Positions, round_diameters
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.io.mesh.coordinates import read_coordinates
from eit_fenicsx.io.mesh.read import read_mesh
from eit_fenicsx.io.units import METRES
from eit_fenicsx.problem.sections.mesh import ElectrodeSection, HoleSection, MeshSection

_UNEVEN = 1.15
"""From this ratio of a ring's longest step to its shortest, a belt would lie elsewhere."""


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
                facet_file=mesh.facet_file,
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
    if layout is None:
        return 0.0
    diameters = round_diameters(layout)
    # An end plate has no outline but the body's.
    counts = diameters < (1 - WHOLE) * np.ptp(mesh.points[:, :2], axis=0).max()
    area = np.pi / 4 * np.square(diameters[counts]).sum()
    return float(1 - mesh.electrode_areas[counts].sum() / area) if area else 0.0


def spacing_notes(mesh: Mesh, section: MeshSection, electrodes: ElectrodeSection) -> list[str]:
    """Say if a ring is spaced by angle only by default, on an outline where a belt is not."""
    first = 0
    for ring in electrodes.rings or [electrodes]:
        count = ring.count or len(ring.angles or ())
        centres = mesh.electrode_centres[first : first + count, :2]
        first += count * (1 if ring.zigzag else np.size(ring.z or 0))
        if count and not (ring.spacing or ring.angles or section.shape in shapes.BELTED):
            steps = np.linalg.norm(centres - np.roll(centres, 1, axis=0), axis=1)
            if steps.max() > _UNEVEN * steps.min():
                return [
                    f"The electrodes are at equal angles, and so {1e3 * steps.min():.3g} to "
                    f"{1e3 * steps.max():.3g} mm apart. If they are evenly spaced, as on a belt, "
                    'set spacing = "outline" in [electrodes]; if not, spacing = "angle".'
                ]
    return []


def _layout(section: ElectrodeSection) -> Layout | None:
    if section.rings:
        return [ring.ring() for ring in section.rings]
    if section.positions is not None and section.width is not None:
        points = _points(section.positions, section.unit, section.decimal)
        return Positions(
            points, section.width, section.height, section.snap_distance, section.inside
        )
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
    if section.holes:
        arguments["holes"] = [_hole(hole, section) for hole in section.holes]
    return getattr(shapes, str(section.shape))(electrodes=layout, **arguments)


def _hole(hole: HoleSection, mesh: MeshSection) -> shapes.Hole:
    scale = METRES[mesh.unit or "m"]
    return shapes.Hole(
        None if hole.centre is None else np.multiply(hole.centre, scale),
        hole.radius and hole.radius * scale,
        None if hole.outline is None else _points(hole.outline, mesh.unit, mesh.decimal),
    )
