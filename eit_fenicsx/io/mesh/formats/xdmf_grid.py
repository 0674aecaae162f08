"""XDMF files of one grid: meshio's reader, without its serial and cell-by-cell parts."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import meshio
import numpy as np
from meshio.xdmf.main import XdmfReader

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.io.mesh.heavy_data import read_dataset

_MIXED = {
    1: ("Polyvertex", 1),
    2: ("Polyline", 2),
    4: ("Triangle", 3),
    5: ("Quadrilateral", 4),
    6: ("Tetrahedron", 4),
    7: ("Pyramid", 5),
    8: ("Wedge", 6),
    9: ("Hexahedron", 8),
    34: ("Edge_3", 3),
    35: ("Quadrilateral_9", 9),
    36: ("Triangle_6", 6),
    37: ("Quadrilateral_8", 8),
    38: ("Tetrahedron_10", 10),
    39: ("Pyramid_13", 13),
    40: ("Wedge_15", 15),
    41: ("Wedge_18", 18),
    48: ("Hexahedron_20", 20),
    50: ("Hexahedron_27", 27),
}
"""The type and the number of nodes that each code of a mixed topology stands for."""


class GridReader(XdmfReader):
    """`GridReader(path).read()` returns what `meshio.xdmf.read(path)` does. Rank 0."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._folder = path.resolve().parent
        self._runs: dict[Element, Indices] = {}

    def read_grid(self, root: Element, grid: Element) -> meshio.Mesh:
        """Read one grid of a file, whose others may hold functions."""
        root[:] = [Element("Domain")]
        root[0].append(grid)
        grid[:] = [part for part in grid if part.tag != "Time"]
        return (
            self.read_xdmf2(root) if root.get("Version", "")[:1] == "2" else self.read_xdmf3(root)
        )

    def read_xdmf3(self, root: Element) -> meshio.Mesh:
        for grid in root.findall("Domain/Grid"):
            for topology in grid.findall("Topology"):
                if topology.get("TopologyType") == "PolyLine":  # FEniCS's spelling
                    topology.set("TopologyType", "Polyline")
                if topology.get("TopologyType", topology.get("Type")) == "Mixed":
                    self._unmix(grid, topology)
        return super().read_xdmf3(root)

    def _unmix(self, grid: Element, topology: Element) -> None:
        """Replace a mixed topology by one for each run of cells of a type."""
        (item,) = topology
        grid.remove(topology)
        for kind, cells in _runs(self._read_data_item(item).ravel()):
            run = SubElement(grid, "Topology", TopologyType=kind)
            self._runs[SubElement(run, "DataItem")] = cells

    def _read_data_item(self, data_item: Element, root: Element | None = None) -> Array:
        if data_item in self._runs:
            return self._runs[data_item]
        if data_item.get("Format") != "HDF" or "Reference" in data_item.attrib:
            return super()._read_data_item(data_item, root)
        name, _, inner = (data_item.text or "").strip().rpartition(":")
        return read_dataset(self._folder / name, inner)


def _runs(values: Indices) -> Iterator[tuple[str, Indices]]:
    """Yield the runs of a mixed topology: a cell is a code, for some a length, and nodes."""
    while len(values):
        if values[0] not in _MIXED:
            raise ValueError(f"the mixed topology has cells of the type {values[0]}")
        kind, nodes = _MIXED[values[0]]
        head = [values[0], nodes] if kind.startswith("Poly") else [values[0]]
        width = len(head) + nodes
        rows = values[: len(values) // width * width].reshape(-1, width)
        count = 0
        # Looking ahead no further than the run is long keeps many short runs quick.
        while len(fits := (rows[count : 2 * count + 1, : len(head)] == head).all(axis=1)):
            count += len(fits) if fits.all() else int(np.argmin(fits))
            if not fits.all():
                break
        if not count:
            raise ValueError("a cell of the mixed topology has a wrong number of nodes")
        yield kind, rows[:count, len(head) :]
        values = values[count * width :]
