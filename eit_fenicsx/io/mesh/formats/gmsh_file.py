"""Gmsh files. meshio reads them, but from 4.1 it keeps only one physical group of an entity."""

import re
import tempfile
from pathlib import Path
from typing import BinaryIO

import meshio
import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.io.mesh.content import Content, MeshFile
from eit_fenicsx.io.mesh.meshio_content import read_content


def recognises(file: MeshFile) -> bool:
    if file.suffix != ".msh":
        return False
    with file.path.open("rb") as content:
        return not content.read(100).lstrip().startswith(b"(")  # ANSYS uses the same ending.


def read(file: MeshFile) -> Content:
    return read_content(file, _load)


def _load(path: Path) -> meshio.Mesh:
    """Return the mesh with each block of cells once for every physical group that holds it."""
    text = path.read_bytes()
    header = re.search(rb"\$MeshFormat\s+(\S+) +(\d) +(\d)", text[:10_000])
    if not header or not re.search(rb"\$EndElements", text):
        raise ValueError("the sections $MeshFormat to $EndElements are not all there")
    entities = re.search(rb"(?s)\$Entities\r?\n(.*?)\$EndEntities\r?\n", text)
    if header[1] != b"4.1" or not entities:
        return meshio.gmsh.read(path)
    with path.open("rb") as file:
        file.seek(entities.start(1))
        physical = _physical_tags(file, header[2] == b"0", f"u{int(header[3])}")
    with tempfile.NamedTemporaryFile(suffix=".msh") as copy:
        copy.write(text[: entities.start()])
        copy.write(text[entities.end() :])
        copy.flush()
        mesh = meshio.gmsh.read(copy.name)
    blocks, tags = [], []
    for block, entity in zip(mesh.cells, mesh.cell_data["gmsh:geometrical"], strict=True):
        for tag in (physical.get((block.dim, entity[0])) or [0]) if len(block) else []:
            blocks.append(block)
            tags.append(np.full(len(block), abs(tag)))
    data = {"gmsh:physical": tags}
    return meshio.Mesh(mesh.points, blocks, cell_data=data, field_data=mesh.field_data)


def _physical_tags(file: BinaryIO, is_text: bool, size: str) -> dict[tuple[int, int], list[int]]:
    """Read the $Entities section: the physical tags of each (dimension, entity)."""

    def take(kind: str, count: int) -> Array:
        if count > 10**7:
            raise ValueError("the section $Entities is damaged")
        return np.fromfile(file, kind, int(count), sep=" " if is_text else "")

    physical = {}
    for dim, count in enumerate(take(size, 4)):
        for _ in range(count):
            entity = int(take("i4", 1)[0])
            take("f8", 6 if dim else 3)
            physical[dim, entity] = take("i4", take(size, 1)[0]).tolist()
            if dim:
                take("i4", take(size, 1)[0])
    return physical
