"""From a mesh as meshio holds it to a body with regions and groups of the boundary."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import meshio
import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Indices
from eit_fenicsx.errors import InputError, did_you_mean
from eit_fenicsx.io.mesh.content import Content, Group, MeshFile
from eit_fenicsx.io.mesh.simplices import as_simplices, edge_nodes

_NOT_TAGS = ("gmsh:geometrical", "cell_tags", "vtkOriginalCellIds", "vtkGhostType")
_MOST_TAGS = 100_000


def read_content(file: MeshFile, load: Callable[[Path], meshio.Mesh]) -> Content:
    """Return the cells of the highest dimension as the body, and lower ones as groups."""
    mesh = _guarded(load, file.path)
    limits.check_count(sum(map(len, mesh.cells)), limits.IMPORTED_CELLS, "cells")
    filled = [k for k, block in enumerate(mesh.cells) if len(block)]
    split = {k: as_simplices(mesh.cells[k].type, mesh.cells[k].data) for k in filled}
    dims = {k: simplices.shape[1] - 1 for k, (simplices, _) in split.items()}
    dim = max(dims.values(), default=0)
    if dim < 2:
        raise InputError(
            "cells: there are no triangles or tetrahedra. In Gmsh, mesh the body and put it in "
            "a physical group."
        )

    def gather(wanted: int) -> tuple[Indices, Indices, dict[str, Indices]]:
        """Return the simplices of one dimension, their tags, and the members of named sets."""
        parents = {k: split[k][1] for k in filled if dims[k] == wanted}
        if not parents:
            return np.zeros((0, wanted + 1), dtype=int), np.zeros(0, dtype=int), {}
        simplices = np.vstack([split[k][0] for k in parents])
        return simplices, _tags(mesh, parents, file.tag_array), dict(_sets(mesh, parents))

    cells, regions, sets = gather(dim)
    region_names = _names(mesh, dim)
    if not regions.any():
        regions = np.full(len(cells), 0 if sets else 1)
        region_names = dict(enumerate(sets, 1))
        for tag, members in sorted(enumerate(sets.values(), 1), key=lambda item: -len(item[1])):
            regions[members] = tag
    groups = []
    for lower in (dim - 1, 0):
        members, tags, sets = gather(lower)
        names = _names(mesh, lower)
        distinct = [tag for tag in np.unique(tags).tolist() if tag > 0]
        limits.check_count(len(distinct), _MOST_TAGS, "boundary tags")
        groups += [Group(members[tags == tag], tag, names.get(tag)) for tag in distinct]
        groups += [Group(members[rows], name=name) for name, rows in sets.items()]
    for name, nodes in mesh.point_sets.items():
        groups.append(Group(np.asarray(nodes, dtype=int).reshape(-1, 1), name=name))
    body = [(mesh.cells[k], split[k][0]) for k in filled if dims[k] == dim]
    on_edges = [edge_nodes(block.type, block.data, simplices) for block, simplices in body]
    midpoints = np.vstack(on_edges) if max(nodes.max() for nodes in on_edges) >= 0 else None
    return Content(mesh.points, cells, regions, region_names, groups, midpoints=midpoints)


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
            f"is not a {path.suffix.lower()} mesh, or is damaged{detail}. "
            "Export it again, for example as Gmsh 4.1."
        ) from None


def _tags(mesh: meshio.Mesh, parents: dict[int, Indices], chosen: str | None) -> Indices:
    """Return the tag of each simplex cut from these blocks, or zeros."""
    arrays = {}
    for name, blocks in mesh.cell_data.items():
        if all(np.size(blocks[k]) == len(mesh.cells[k]) for k in parents):
            values = np.concatenate([np.ravel(blocks[k])[rows] for k, rows in parents.items()])
            in_range = values.dtype.kind in "iuf" and (np.abs(values) < 2**31).all()
            if in_range and (values == values.round()).all():
                arrays[name] = values.astype(np.int64)
    if chosen is not None:
        if chosen not in arrays:
            advice = did_you_mean(chosen, arrays) if arrays else "The file has none."
            raise InputError(f"tag_array: no array of whole numbers is named '{chosen}'. {advice}")
        return arrays[chosen]
    if "gmsh:physical" in arrays:
        return arrays["gmsh:physical"]
    names = [name for name in arrays if name not in _NOT_TAGS and arrays[name].max() > 0]
    names = [name for name in names if mesh.cell_data[name][0].dtype.kind != "f"] or names
    if len(names) > 1:
        raise InputError(f"the tags could be in {' or '.join(names)}. Name one as tag_array.")
    return arrays[names[0]] if names else np.zeros(sum(map(len, parents.values())), dtype=int)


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
