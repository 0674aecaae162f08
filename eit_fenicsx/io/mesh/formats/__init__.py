"""The formats of mesh files. To add one, write a module like these and give it a row."""

from typing import Protocol

from eit_fenicsx import limits
from eit_fenicsx.errors import InputError, did_you_mean, naming
from eit_fenicsx.io.mesh.content import Content, MeshFile
from eit_fenicsx.io.mesh.formats import eidors, gmsh_file, med_file, other, vtk_file, xdmf_file


class Reader(Protocol):
    def recognises(self, file: MeshFile) -> bool:
        """Say whether a file is in this format."""

    def read(self, file: MeshFile) -> Content:
        """Return its simplices, unchecked."""


READERS: tuple[Reader, ...] = (eidors, gmsh_file, xdmf_file, vtk_file, med_file, other)
"""Tried in this order."""


def read_file(file: MeshFile) -> Content:
    """Return the content of a file in any format."""
    limits.check_file(file.path, limits.MESH_FILE_BYTES)
    with naming(file.path):
        for reader in READERS:
            if reader.recognises(file):
                return reader.read(file)
        advice = did_you_mean(file.suffix, [*other.ENDINGS, ".mat"])
        raise InputError(f"the ending is not that of a mesh. {advice}")
