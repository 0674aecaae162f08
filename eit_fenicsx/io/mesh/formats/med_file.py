"""MED files, from Salome or Gmsh. A cell or node has a family, and a family lists named groups."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import meshio
import numpy as np

from eit_fenicsx.arrays import Indices
from eit_fenicsx.io.mesh.content import Content, MeshFile
from eit_fenicsx.io.mesh.meshio_content import read_content


def recognises(file: MeshFile) -> bool:
    return file.suffix == ".med"


def read(file: MeshFile) -> Content:
    return read_content(file, _load)


def _load(path: Path) -> meshio.Mesh:
    """Return the mesh with its groups as named sets."""
    mesh = meshio.med.read(_without_bare_families(path))
    blocks = mesh.cell_data.pop("cell_tags", [])
    for name, families in _groups(mesh.cell_tags).items():
        mesh.cell_sets[name] = [_members(block, families) for block in blocks]
    for name, families in _groups(mesh.point_tags).items():
        mesh.point_sets[name] = _members(mesh.point_data.get("point_tags", []), families)
    return mesh


def _without_bare_families(path: Path) -> io.BytesIO:
    """Return a copy without the families that are in no group, on which meshio fails."""
    import h5py

    copy, names = io.BytesIO(path.read_bytes()), list[str]()
    with h5py.File(copy, "r+") as file:
        file.visit(names.append)
        for name in names:
            if name.split("/")[-2:-1] in (["ELEME"], ["NOEUD"]) and "GRO" not in file[name]:
                del file[name]
    return copy


def _groups(families: Mapping[int, Sequence[str]]) -> dict[str, list[int]]:
    names = sorted({name for listed in families.values() for name in listed})
    return {name: [k for k, listed in families.items() if name in listed] for name in names}


def _members(labels: Indices, families: Sequence[int]) -> Indices:
    return np.flatnonzero(np.isin(labels, families))
