"""Fields for ParaView."""

import base64
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError
from eit_fenicsx.files import replacing
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.io.hdf5 import writing_hdf5
from eit_fenicsx.io.image_table import Columns, split_complex

_VTK_SHAPES = {2: 3, 3: 5, 4: 10}  # by the number of corners: line, triangle, tetrahedron
_VTK_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}
_SERIES_START = (
    "<?xml version='1.0' encoding='utf-8'?>\n"
    '<Xdmf Version="3.0"><Domain><Grid GridType="Collection" CollectionType="Temporal">'
)
_SERIES_END = "</Grid></Domain></Xdmf>"


def write_fields(path: Path, mesh: Mesh, cell_fields: Mapping[str, Array]) -> list[Path]:
    """Write fields (cells,) to NAME.vtu and the electrodes to NAME_electrodes.vtu; return both.

    A complex field becomes two: its real part, and FIELD_imag. Electrodes count from 1.
    """
    if path.suffix != ".vtu":
        raise InputError(f"{path}: the name must end in .vtu")
    fields = _checked(path, mesh, {"region": mesh.regions, **cell_fields})
    _write_vtu(path, mesh.points, mesh.oriented_cells(), fields)

    on_facets: Columns = {"electrode": mesh.facet_electrodes + 1}
    if mesh.in_contact is not None:
        on_facets["in_contact"] = mesh.in_contact
    nodes, facets = np.unique(mesh.facets, return_inverse=True)
    second = path.with_name(f"{path.stem}_electrodes.vtu")
    _write_vtu(second, mesh.points[nodes], facets.reshape(mesh.facets.shape), on_facets)
    return [path, second]


def write_series(
    path: Path,
    mesh: Mesh,
    steps: Iterable[tuple[float, Mapping[str, Array]]],
    moved: Callable[[int], Array] | None = None,
) -> list[Path]:
    """Write (time, fields (cells,)) steps to NAME.xdmf and NAME.h5; return both.

    The mesh is stored once, and the fields in single precision. If the nodes move, `moved` gives
    those of a step.
    """
    numbers, add = path.with_suffix(".h5"), ElementTree.SubElement

    def refer(parent: ElementTree.Element, stored: h5py.Dataset) -> None:
        form = {
            "DataType": "Float" if stored.dtype.kind == "f" else "Int",
            "Precision": str(stored.dtype.itemsize),
            "Dimensions": " ".join(map(str, stored.shape)),
        }
        add(parent, "DataItem", form, Format="HDF").text = f"{numbers.name}:{stored.name}"

    shape = "Triangle" if mesh.dim == 2 else "Tetrahedron"
    with (
        replacing(path) as text_path,
        text_path.open("w", encoding="utf-8") as text,
        writing_hdf5(numbers) as file,
    ):
        points = file.create_dataset("points", data=_in_space(mesh.points))
        corners = file.create_dataset("cells", data=mesh.oriented_cells().astype(np.int64))
        text.write(_SERIES_START)
        for step, (time, fields) in enumerate(steps):
            grid = ElementTree.Element("Grid", Name=f"frame {step + 1}", GridType="Uniform")
            add(grid, "Time", Value=repr(float(time)))
            if moved:
                points = file.create_dataset(
                    f"moved/{step}", data=_in_space(moved(step)), dtype="f4"
                )
            refer(add(grid, "Geometry", GeometryType="XYZ"), points)
            cells = add(grid, "Topology", TopologyType=shape, NumberOfElements=str(len(mesh.cells)))
            refer(cells, corners)
            for k, (name, values) in enumerate(_checked(path, mesh, fields).items()):
                field = add(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Cell")
                refer(field, file.create_dataset(f"field{k}/{step}", data=values, dtype="f4"))
            text.write(ElementTree.tostring(grid, "unicode"))
        text.write(_SERIES_END)
    return [path, numbers]


def _checked(path: Path, mesh: Mesh, fields: Mapping[str, Array]) -> Columns:
    for name, values in fields.items():
        if np.shape(values) != (len(mesh.cells),):
            raise InputError(
                f"{path}: field {name}: expected a value for each of {len(mesh.cells)} cells, "
                f"not the shape {np.shape(values)}"
            )
    return split_complex(dict(fields))


def _in_space(points: Array) -> Array:
    return np.pad(points.astype(float), [(0, 0), (0, 3 - points.shape[1])])


def _add_vtk_array(parent: ElementTree.Element, name: str, values: Array) -> None:
    """Add values (n,) or (n, components) as one zlib block, after a header with its sizes."""
    kind = np.dtype(np.uint8) if values.dtype == bool else values.dtype  # VTK has no Booleans
    raw = values.astype(kind.newbyteorder("<")).tobytes()
    packed = zlib.compress(raw, level=1)
    header = np.array([1, len(raw), len(raw), len(packed)], "<u8").tobytes()
    form = {"Name": name, "type": f"{_VTK_KINDS[kind.kind]}{8 * kind.itemsize}", "format": "binary"}
    if values.ndim == 2:
        form["NumberOfComponents"] = str(values.shape[1])
    element = ElementTree.SubElement(parent, "DataArray", form)
    element.text = (base64.b64encode(header) + base64.b64encode(packed)).decode()


def _write_vtu(path: Path, points: Array, cells: Indices, fields: Columns) -> None:
    # meshio could do this, but importing it takes several times as long as the writing.
    count, corners = cells.shape
    parts = {
        "Points": {"Points": _in_space(points)},
        "Cells": {
            "connectivity": cells.astype(np.int64).ravel(),
            "offsets": corners * np.arange(1, count + 1),
            "types": np.full(count, _VTK_SHAPES[corners], np.uint8),
        },
        "CellData": fields,
    }
    root = ElementTree.Element(
        "VTKFile",
        type="UnstructuredGrid",
        version="1.0",
        byte_order="LittleEndian",
        header_type="UInt64",
        compressor="vtkZLibDataCompressor",
    )
    add = ElementTree.SubElement
    sizes = {"NumberOfPoints": str(len(points)), "NumberOfCells": str(count)}
    piece = add(add(root, "UnstructuredGrid"), "Piece", sizes)
    for tag, arrays in parts.items():
        part = add(piece, tag)
        for name, values in arrays.items():
            _add_vtk_array(part, name, values)
    with replacing(path) as temporary:
        ElementTree.ElementTree(root).write(temporary, encoding="utf-8", xml_declaration=True)
