"""VTK files, mended where meshio is stricter than VTK."""

import re
from pathlib import Path

import meshio

from eit_fenicsx.errors import InputError
from eit_fenicsx.io.mesh.content import Content, MeshFile
from eit_fenicsx.io.mesh.meshio_content import read_content, read_copy


def recognises(file: MeshFile) -> bool:
    return file.suffix in (".vtk", ".vtu")


def read(file: MeshFile) -> Content:
    return read_content(file, _load_legacy if file.suffix == ".vtk" else _load_xml)


def _load_legacy(path: Path) -> meshio.Mesh:
    try:
        return meshio.vtk.read(path)
    except meshio.ReadError:  # Gmsh ends a binary file without a line break.
        return read_copy(meshio.vtk.read, path.read_bytes(), b"\n")


def _load_xml(path: Path) -> meshio.Mesh:
    with path.open("rb") as file:
        newer = re.search(rb"<VTKFile[^>]*\sversion=.(2\.\d+)", file.read(10_000))
    if not newer:
        return meshio.vtu.read(path)
    # DOLFINx names the file of rank R and step S NAME_pR_S.vtu.
    piece = re.fullmatch(r"(.*_p)(\d+)(_\d+\.vtu)", path.name)
    if piece and (int(piece[2]) or path.with_name(f"{piece[1]}1{piece[3]}").exists()):
        raise InputError("holds one rank's part of a mesh. Write the whole with XDMFFile.")
    # The versions differ in the inner nodes of hexahedra and in polyhedra, which are not read.
    text = memoryview(path.read_bytes())
    return read_copy(meshio.vtu.read, text[: newer.start(1)], b"1.0", text[newer.end(1) :])
