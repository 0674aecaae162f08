"""Fields for ParaView."""

from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from xml.etree import ElementTree

import h5py
import meshio
import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError
from eit_fenicsx.files import replacing
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.io.image_table import Columns, split_complex


def write_fields(path: Path, mesh: Mesh, cell_fields: Mapping[str, Array]) -> list[Path]:
    """Write fields (cells,) to NAME.vtu and the electrodes to NAME_electrodes.vtu; return both.

    A complex field becomes two: its real part, and FIELD_imag. Electrodes count from 1.
    """
    if path.suffix != ".vtu":
        raise InputError(f"{path}: the name must end in .vtu")
    fields = _checked(path, mesh, {"region": mesh.regions, **cell_fields})
    _write_vtu(path, mesh.points, mesh.cells, fields)

    on_facets: Columns = {"electrode": mesh.facet_electrodes + 1}
    if mesh.in_contact is not None:
        on_facets["in_contact"] = mesh.in_contact
    nodes, facets = np.unique(mesh.facets, return_inverse=True)
    second = path.with_name(f"{path.stem}_electrodes.vtu")
    _write_vtu(second, mesh.points[nodes], facets.reshape(mesh.facets.shape), on_facets)
    return [path, second]


def write_series(
    path: Path, mesh: Mesh, steps: Iterable[tuple[float, Mapping[str, Array]]]
) -> list[Path]:
    """Write (time, fields (cells,)) steps to NAME.xdmf and NAME.h5; return both.

    The mesh is stored once, and the fields in single precision.
    """
    numbers, add = path.with_suffix(".h5"), ElementTree.SubElement
    root = ElementTree.Element("Xdmf", Version="3.0")
    series = add(add(root, "Domain"), "Grid", GridType="Collection", CollectionType="Temporal")

    def refer(parent: ElementTree.Element, stored: h5py.Dataset) -> None:
        form = {
            "DataType": "Float" if stored.dtype.kind == "f" else "Int",
            "Precision": str(stored.dtype.itemsize),
            "Dimensions": " ".join(map(str, stored.shape)),
        }
        add(parent, "DataItem", form, Format="HDF").text = f"{numbers.name}:{stored.name}"

    shape = "Triangle" if mesh.dim == 2 else "Tetrahedron"
    with replacing(numbers) as temporary, h5py.File(temporary, "w") as file:
        file["points"], file["cells"] = _in_space(mesh.points), mesh.cells.astype(np.int64)
        for step, (time, fields) in enumerate(steps):
            grid = add(series, "Grid", Name=f"frame {step + 1}", GridType="Uniform")
            add(grid, "Time", Value=repr(float(time)))
            refer(add(grid, "Geometry", GeometryType="XYZ"), file["points"])
            cells = add(grid, "Topology", TopologyType=shape, NumberOfElements=str(len(mesh.cells)))
            refer(cells, file["cells"])
            for k, (name, values) in enumerate(_checked(path, mesh, fields).items()):
                field = add(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Cell")
                refer(field, file.create_dataset(f"field{k}/{step}", data=values, dtype="f4"))
    with replacing(path) as temporary:
        ElementTree.ElementTree(root).write(temporary, encoding="utf-8", xml_declaration=True)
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


def _write_vtu(path: Path, points: Array, cells: Indices, fields: Columns) -> None:
    data = {
        # meshio puts names into the XML as they are, and VTK has no Booleans.
        escape(name).encode("ascii", "xmlcharrefreplace").decode(): [
            values.astype(np.uint8) if values.dtype == bool else values
        ]
        for name, values in fields.items()
    }
    shape = {2: "line", 3: "triangle", 4: "tetra"}[cells.shape[1]]
    with replacing(path) as temporary:
        meshio.Mesh(_in_space(points), [(shape, cells)], cell_data=data).write(temporary)
