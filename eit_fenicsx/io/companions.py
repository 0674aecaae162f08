"""The other files that make up a mesh."""

from pathlib import Path
from xml.etree import ElementTree


def mesh_companions(path: Path) -> list[Path]:
    """Return the HDF5 or binary files that an XDMF file names, or the other of TetGen's two."""
    if path.suffix.lower() in (".node", ".ele"):
        return [path.with_suffix(".node"), path.with_suffix(".ele")]
    if path.suffix.lower() not in (".xdmf", ".xmf") or not path.is_file():
        return []
    try:
        items = list(ElementTree.parse(path).iter("DataItem"))
    except (OSError, ValueError, LookupError, ElementTree.ParseError):
        return []  # Reading the mesh will say what is wrong.
    names = [item.text or "" for item in items if item.get("Format") in ("HDF", "Binary")]
    return [path.parent / name.strip().rsplit(":", 1)[0] for name in names]
