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
    """Return the mesh; the tags of further grids go into the cell array "tags"."""
    grids = ElementTree.parse(path).findall("Domain/Grid[Topology]")
    if len(grids) < 2:
        return GridReader(path).read()
    blocks, tags = [], []
    for grid in grids:
        kind = grid.findall("Topology")[0].attrib["TopologyType"].lower().partition("_")[0]
        cells = _values(path, grid, "Topology/DataItem")
        labels = np.zeros(len(cells), dtype=int)
        if grid.find("Attribute[@Center='Cell']") is not None:
            labels = _values(path, grid, "Attribute[@Center='Cell']/DataItem").ravel()
        kind = _TYPES.get(kind, kind)
        kind = _SECOND_ORDER.get((kind, cells.shape[-1]), kind)
        blocks.append((kind, cells.astype(np.int64, copy=False)))
        tags.append(labels)
    points = _values(path, grids[0], "Geometry/DataItem")
    return meshio.Mesh(points, blocks, cell_data={"tags": tags})


def _values(path: Path, grid: ElementTree.Element, place: str) -> Array:
    item = grid.findall(place)[0]
    shape = [int(word) for word in item.attrib["Dimensions"].split()]
    text = (item.text or "").strip()
    if item.get("Format", "XML") == "XML":
        return np.array(text.split(), dtype=float).reshape(shape)
    name, _, inner = text.rpartition(":")
    return read_dataset(path.parent / name, inner).reshape(shape)
