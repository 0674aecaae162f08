"""From a mesh as meshio holds it to a body with regions and groups of the boundary."""

import io
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import meshio
import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.companions import mesh_companions
from eit_fenicsx.io.mesh.content import Content, Group, MeshFile
from eit_fenicsx.io.mesh.simplices import as_simplices, edge_nodes
from eit_fenicsx.io.text import looks_like_text, read_text

_NOT_TAGS = ("gmsh:geometrical", "vtkOriginalCellIds", "vtkGhostType")
_MOST_TAGS = 100_000
_SAMPLE = 4096  # bytes that decide whether a file is text


def read_content(file: MeshFile, load: Callable[[Path], meshio.Mesh]) -> Content:
    """Return the cells of the highest dimension as the body, and lower ones as groups."""
    mesh = _loaded(load, file.path)
    limits.check_count(sum(map(len, mesh.cells)), limits.IMPORTED_CELLS, "cells")
    filled = [k for k, block in enumerate(mesh.cells) if len(block)]
    split = {k: as_simplices(mesh.cells[k].type, mesh.cells[k].data) for k in filled}
    dims = {k: simplices.shape[1] - 1 for k, (simplices, _) in split.items()}
    dim = file.body_dim or max(dims.values(), default=0)
    if dim < 2:
        raise InputError(
            "cells: there are no triangles or tetrahedra. In Gmsh, mesh the body and put it in "
            "a physical group. A file of facets is the facet_file."
        )

    offered: list[str] = []

    def gather(wanted: int) -> tuple[Indices, dict[str, Indices], dict[str, Indices]]:
        """Return the simplices of one dimension, their arrays of tags, and named sets' members."""
        parents = {k: split[k][1] for k in filled if dims[k] == wanted}
        if not parents:
            return np.zeros((0, wanted + 1), dtype=int), {}, {}
        simplices, arrays = np.vstack([split[k][0] for k in parents]), _whole(mesh, parents)
        offered.extend(arrays)
        return simplices, _tags(arrays, file.tag_arrays), dict(_sets(mesh, parents))

    groups = []
    for lower in (dim - 1, 0):
        members, arrays, sets = gather(lower)
        names = _names(mesh, lower)
        for array, tags in arrays.items():
            distinct = [tag for tag in np.unique(tags).tolist() if tag > 0]
            limits.check_count(len(distinct), _MOST_TAGS, "boundary tags")
            groups += [Group(members[tags == tag], tag, names.get(tag), array) for tag in distinct]
        groups += [Group(members[rows], name=name) for name, rows in sets.items()]
    for name, nodes in mesh.point_sets.items():
        groups.append(Group(np.asarray(nodes, dtype=int).reshape(-1, 1), name=name))
    if file.body_dim:
        none = np.zeros((0, dim + 1), dtype=int)
        return Content(mesh.points, none, none[:, 0], groups=groups, arrays=tuple(offered))

    cells, arrays, sets = gather(dim)
    regions = _regions(arrays, len(cells))
    region_names = _names(mesh, dim)
    if not regions.any():
        regions = np.full(len(cells), 0 if sets else 1)
        region_names = dict(enumerate(sets, 1))
        for tag, members in sorted(enumerate(sets.values(), 1), key=lambda item: -len(item[1])):
            regions[members] = tag
    body = [(mesh.cells[k], split[k][0]) for k in filled if dims[k] == dim]
    on_edges = [edge_nodes(block.type, block.data, simplices) for block, simplices in body]
    midpoints = np.vstack(on_edges) if max(nodes.max() for nodes in on_edges) >= 0 else None
    return Content(
        mesh.points,
        cells,
        regions,
        region_names,
        groups,
        midpoints=midpoints,
        arrays=tuple(offered),
    )


def read_copy(read: Callable[[str], meshio.Mesh], *parts: bytes | memoryview) -> meshio.Mesh:
    """Read a mended file, made of these parts. meshio's readers need it on a disk."""
    with tempfile.NamedTemporaryFile() as copy:
        copy.writelines(parts)
        copy.flush()
        return read(copy.name)


def _loaded(load: Callable[[Path], meshio.Mesh], path: Path) -> meshio.Mesh:
    """Read a file; or if that fails, a copy without the marks that an editor has left in it."""
    if absent := [file for file in mesh_companions(path) if not file.exists()]:
        raise InputError(f"its numbers are in {absent[0]}, which is missing. Keep them together.")
    try:
        return _guarded(load, path)
    except InputError:
        if mesh_companions(path) or (tidy := _tidied(path)) is None:
            raise
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, path.name)).write_bytes(tidy)
        return _guarded(load, copy)


def _tidied(path: Path) -> bytes | None:
    """Return a text file as plain UTF-8 with plain lines, unless it is that already."""
    content = path.read_bytes()
    if b"\0" * 4 in content or not looks_like_text(content[:_SAMPLE]):
        return None
    # Other formats than Gmsh's may have fixed columns.
    trim = str.strip if path.suffix.lower() == ".msh" else str.rstrip
    lines = read_text(path, limits.MESH_FILE_BYTES).split("\n")
    tidy = "\n".join(map(trim, lines)).encode(errors="replace")
    return None if tidy == content.replace(b"\r\n", b"\n") else tidy + b"\n"


def _guarded(read: Callable[[Path], meshio.Mesh], path: Path) -> meshio.Mesh:
    """Return `read(path)`, with every failure as an input error."""
    # meshio prints its complaints and exits.
    printed = io.StringIO()
    try:
        with redirect_stdout(printed), redirect_stderr(printed), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read(path)
    except InputError:
        raise
    except ImportError as error:
        raise InputError(f"this format needs the Python package {error.name}.") from None
    except (Exception, SystemExit) as error:
        cause = printed.getvalue().partition("Error:")[0] if type(error) is SystemExit else error
        detail = " ".join(str(cause).split())[:200]
        detail = f" ({detail})" if detail else ""
        raise InputError(
            f"is a kind of {path.suffix.lower()} file that is not supported, or is damaged"
            f"{detail}. Export it again, for example as Gmsh 4.1."
        ) from None


def _whole(mesh: meshio.Mesh, parents: dict[int, Indices]) -> dict[str, Array]:
    """Return the arrays of whole numbers, with a value for each simplex cut from these blocks."""
    arrays = {}
    for name, blocks in mesh.cell_data.items():
        if all(np.size(blocks[k]) == len(mesh.cells[k]) for k in parents):
            values = np.concatenate([np.ravel(blocks[k])[rows] for k, rows in parents.items()])
            if values.dtype.kind == "u":
                values[values >= 2**32 - 1] = 0  # DOLFIN's mark for no tag
            in_range = values.dtype.kind in "iuf" and (np.abs(values) < 2**31).all()
            if in_range and (values == values.round()).all():
                arrays[name] = values
    return arrays


def _tags(arrays: dict[str, Array], chosen: Sequence[str]) -> dict[str, Indices]:
    """Return those of the arrays that may hold the tags."""
    used = [name for name in arrays if name not in _NOT_TAGS and arrays[name].max() > 0]
    # Beside another array on the same cells, this one is what meshio makes of MED's families.
    if "cell_tags" in used and np.sum([arrays[name] > 0 for name in used], axis=0).max() > 1:
        used.remove("cell_tags")
    names = (
        [name for name in chosen if name in arrays]
        or [name for name in arrays if name == "gmsh:physical"]
        or [name for name in used if arrays[name].dtype.kind != "f"]
        or used
    )
    return {name: arrays[name].astype(np.int64) for name in names}


def _regions(arrays: dict[str, Indices], count: int) -> Indices:
    """Return each cell's tag. Several arrays must tag different cells with different numbers."""
    regions = np.zeros(count, dtype=np.int64)
    for tags in arrays.values():
        if regions.any() and (regions[tags != 0].any() or np.isin(tags[tags != 0], regions).any()):
            raise InputError(f"the tags could be in {' or '.join(arrays)}. Name one as tag_array.")
        regions += tags
    return regions


def _sets(mesh: meshio.Mesh, parents: dict[int, Indices]) -> Iterator[tuple[str, Indices]]:
    for name, blocks in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            held = [
                np.isin(rows, blocks[k] if k < len(blocks) and blocks[k] is not None else [])
                for k, rows in parents.items()
            ]
            if len(members := np.flatnonzero(np.concatenate(held))):
                yield name, members


def _names(mesh: meshio.Mesh, dim: int) -> dict[int, str]:
    """Return Gmsh's names, which meshio stores as name: (tag, dimension)."""
    pairs = {name: np.ravel(value) for name, value in mesh.field_data.items()}
    return {
        int(pair[0]): name
        for name, pair in pairs.items()
        if pair.size == 2 and pair.dtype.kind in "iu" and pair[1] == dim
    }
