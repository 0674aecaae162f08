"""The other formats that meshio reads.

Several of its readers wait for ever at the end of a truncated file. Here they stop.
"""

import io
from pathlib import Path
from typing import Any

import meshio

from eit_fenicsx.io.mesh.content import Content, MeshFile
from eit_fenicsx.io.mesh.meshio_content import read_content

ENDINGS = tuple(meshio.extension_to_filetypes)
_BINARY = {".msh": "ansys", ".mdpa": "mdpa", ".ply": "ply"}
_TEXT = {".off": "off", ".dat": "tecplot", ".tec": "tecplot"}
_HDF5 = "cgns", "h5m", "hmf"


class _EndingFile(io.FileIO):
    """A file that fails when it is read again and again at its end."""

    empty_reads = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self.empty_reads = 0 if count else self.empty_reads + 1
        if self.empty_reads > 100:
            raise EOFError("it ends too early")
        return count


def recognises(file: MeshFile) -> bool:
    return file.path.name.lower().endswith(ENDINGS)


def read(file: MeshFile) -> Content:
    return read_content(file, _load)


def _load(path: Path) -> meshio.Mesh:
    """Return `meshio.read(path)`, taking `.msh` for ANSYS's format."""
    suffix = path.suffix.lower()
    if suffix in _BINARY | _TEXT:
        with io.BufferedReader(_EndingFile(path)) as file:
            if suffix in _BINARY:
                return meshio.read(file, _BINARY[suffix])
            with io.TextIOWrapper(file, "utf-8-sig", "replace") as text:
                return meshio.read(text, _TEXT[suffix])
    if suffix[1:] in _HDF5:
        with path.open("rb") as stored:  # on an open file, HDF5 takes no lock
            return meshio.read(stored, suffix[1:])
    if suffix in (".node", ".ele"):
        for part in (path.with_suffix(".node"), path.with_suffix(".ele")):
            with part.open("rb") as lines:
                if all(line.strip()[:1] in b"#" for line in lines):
                    raise EOFError(f"{part.name} ends too early")
    return meshio.read(path)
