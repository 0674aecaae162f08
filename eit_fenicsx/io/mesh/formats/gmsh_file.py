"""Gmsh files.

meshio reads them, but from 4.1 it keeps only one physical group of an entity, and it knows neither
partitions nor parametric coordinates.
"""

import re
from pathlib import Path

import meshio
import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.io.mesh.content import Content, MeshFile
from eit_fenicsx.io.mesh.formats.gmsh_numbers import Numbers, check_counts
from eit_fenicsx.io.mesh.meshio_content import read_content, read_copy

type _ByEntity = dict[tuple[int, int], list[int]]
"""Numbers for each (dimension, entity)."""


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
    header = re.search(rb"(?m)^\$MeshFormat\r?\n\s*(\S+) +(\d) +(\d)", text[:10_000])
    if not header or not re.search(rb"\$EndElements", text):
        raise ValueError("the sections $MeshFormat to $EndElements are not all there")
    entities, parts = (
        re.search(rb"(?s)\$%b\r?\n(.*?)\$End%b\r?\n" % (name, name), text)
        for name in (b"Entities", b"PartitionedEntities")
    )
    if header[1] != b"4.1" and (parts or b"$ParametricNodes" in text):
        raise InputError(
            f"partitions and parametric nodes are not supported in version {header[1].decode()}. "
            "Export it as Gmsh 4.1."
        )
    is_text, size = header[2] == b"0", f"u{int(header[3])}"
    check_counts(path, text, header[1], is_text, size)
    if header[1] != b"4.1" or not entities:
        return meshio.gmsh.read(path)
    listed = parts or entities
    with path.open("rb") as file:
        numbers = Numbers(file, is_text, size)
        file.seek(listed.start(1))
        physical, partitions = _entities(numbers, is_partitioned=bool(parts))
        mesh = _nodes_and_elements(numbers, text, entities.start(), listed.end())
    _check_whole(mesh, partitions)
    blocks, tags = [], []
    for block, entity in zip(mesh.cells, mesh.cell_data["gmsh:geometrical"], strict=True):
        for tag in (physical.get((block.dim, entity[0])) or [0]) if len(block) else []:
            blocks.append(block)
            tags.append(np.full(len(block), abs(tag)))
    data = {"gmsh:physical": tags}
    return meshio.Mesh(mesh.points, blocks, cell_data=data, field_data=mesh.field_data)


def _entities(numbers: Numbers, is_partitioned: bool) -> tuple[_ByEntity, _ByEntity]:
    """Read $Entities or $PartitionedEntities: each entity's physical tags and partitions."""
    physical, partitions = {}, {}
    if is_partitioned:
        numbers.count()  # of partitions
        numbers.take("i4", 2 * numbers.count())  # ghosts
    for dim, count in enumerate(numbers.take(numbers.size, 4)):
        for _ in range(count):
            entity, parent_dim = int(numbers.take("i4", 1)[0]), dim
            if is_partitioned:
                parent_dim = numbers.take("i4", 2)[0]
                partitions[dim, entity] = numbers.take("i4", numbers.count()).tolist()
            numbers.take("f8", 6 if dim else 3)
            tags = numbers.take("i4", numbers.count()).tolist()
            # A cut between partitions may bear the tags of what it cuts.
            physical[dim, entity] = tags if parent_dim == dim else []
            if dim:
                numbers.take("i4", numbers.count())
    return physical, partitions


def _check_whole(mesh: meshio.Mesh, partitions: _ByEntity) -> None:
    blocks = zip(mesh.cells, mesh.cell_data["gmsh:geometrical"], strict=True)
    owners = [partitions.get((block.dim, tags[0]), []) for block, tags in blocks if len(block)]
    held = {own[0] for own in owners if len(own) == 1}
    if len(held) == 1 < len(set().union(*partitions.values())):
        raise InputError(
            "holds only one partition of a mesh. Export them all in one file, with "
            "Mesh.PartitionSplitMeshFiles = 0."
        )


def _nodes_and_elements(numbers: Numbers, text: bytes, start: int, end: int) -> meshio.Mesh:
    """Let meshio read the file without the entities, which lie from `start` to `end`."""
    view = memoryview(text)
    try:
        return read_copy(meshio.gmsh.read, view[:start], view[end:])
    except meshio.ReadError as error:
        if "parametric" not in str(error):
            raise
    first = text.index(b"\n", text.index(b"$Nodes", end)) + 1
    numbers.file.seek(first)
    nodes, rest = _plain_nodes(numbers), view[text.index(b"$EndNodes", first) :]
    return read_copy(meshio.gmsh.read, view[:start], view[end:first], nodes, b"\n", rest)


def _plain_nodes(numbers: Numbers) -> bytes:
    """Read the content of $Nodes, and return it without the parametric coordinates."""
    parts = [numbers.take(numbers.size, 4)]
    for _ in range(parts[0][0]):
        dim, entity, is_parametric = numbers.take("i4", 3).tolist()
        count, width = numbers.count(), 3 + dim * is_parametric
        parts += [np.array([dim, entity, 0], "i4"), np.array([count], numbers.size)]
        parts.append(numbers.take(numbers.size, count))
        parts.append(numbers.take("f8", count * width).reshape(count, width)[:, :3])
    return b"".join(map(numbers.spelled, parts))
