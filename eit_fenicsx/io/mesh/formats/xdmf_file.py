"""XDMF files. meshio reads one grid, but DOLFINx writes the mesh and each set of tags as a grid."""

from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.io.mesh.content import Content, MeshFile
from eit_fenicsx.io.mesh.formats.xdmf_grid import GridReader
from eit_fenicsx.io.mesh.heavy_data import read_dataset
from eit_fenicsx.io.mesh.meshio_content import read_content

_TYPES = {
    "polyvertex": "vertex",
    "polyline": "line",
    "edge": "line",
    "quadrilateral": "quad",
    "tetrahedron": "tetra",
}
_SECOND_ORDER = {("triangle", 6): "triangle6", ("tetra", 10): "tetra10"}


def recognises(file: MeshFile) -> bool:
    return file.suffix in (".xdmf", ".xmf")


def read(file: MeshFile) -> Content:
    return read_content(file, _load)


def _load(path: Path) -> meshio.Mesh:
    """Return a block of cells for each grid."""
    root = ElementTree.parse(path).getroot()
    grids = root.findall("Domain/Grid[Topology]")
    if not grids:  # a series in time, whose steps hold the mesh
        grids = root.findall("Domain/Grid[@CollectionType='Temporal']/Grid[Topology]")[:1]
        for grid in grids:
            grid[:] = [*grid.findall("Topology"), *grid.findall("Geometry")]
    if not grids:
        raise ValueError("it has no single grid with a topology")
    has_points = grids[0].find("Geometry/DataItem") is not None
    if len(grids) == 1 and has_points:
        return GridReader(path).read_grid(root, grids[0])
    blocks = []
    arrays: dict[str, dict[int, Array]] = {}
    for k, grid in enumerate(grids):
        kind = grid.findall("Topology")[0].attrib["TopologyType"].lower().partition("_")[0]
        cells = _values(path, grid, "Topology/DataItem")
        kind = _TYPES.get(kind, kind)
        kind = _SECOND_ORDER.get((kind, cells.shape[-1]), kind)
        blocks.append(meshio.CellBlock(kind, cells.astype(np.int64, copy=False)))
        for attribute in grid.findall("Attribute[@Center='Cell']"):
            if len(values := _values(path, attribute, "DataItem").ravel()) == len(cells):
                arrays.setdefault(attribute.get("Name", "tags"), {})[k] = values
    data = {name: _on_all(blocks, parts) for name, parts in arrays.items()}
    points = _values(path, grids[0], "Geometry/DataItem") if has_points else np.zeros((0, 3))
    return meshio.Mesh(points, blocks, cell_data=data)


def _on_all(blocks: list[meshio.CellBlock], parts: dict[int, Array]) -> list[Array]:
    """Extend an array to the other blocks: as no tag in its own dimension, and else as NaN."""
    blanks = {blocks[k].dim: values.dtype.type(0) for k, values in parts.items()}
    return [
        parts.get(k, np.broadcast_to(blanks.get(block.dim, np.nan), len(block)))
        for k, block in enumerate(blocks)
    ]


def _values(path: Path, grid: ElementTree.Element, place: str) -> Array:
    item = grid.findall(place)[0]
    shape = [int(word) for word in item.attrib["Dimensions"].split()]
    text = (item.text or "").strip()
    if item.get("Format", "XML") == "XML":
        return np.array(text.split(), dtype=float).reshape(shape)
    name, _, inner = text.rpartition(":")
    return read_dataset(path.parent / name, inner).reshape(shape)
