"""EIDORS models in MATLAB files."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array, Indices, as_numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.matlab import read_mat
from eit_fenicsx.io.mesh.content import Content, Group, MeshFile

_LAYOUTS = (("nodes", "elems"), ("vtx", "tri"), ("vtx", "simp"))


def recognises(file: MeshFile) -> bool:
    return file.suffix == ".mat"


def read(file: MeshFile) -> Content:
    """Return the one model among the file's variables, or the one that the user names."""
    variables, variable = read_mat(file.path), file.variable
    models = list(_models(variables, ""))
    if not models:
        raise InputError(
            "holds no mesh: expected an EIDORS model with nodes and elems, or the arrays vtx and "
            f"tri. Its variables are: {', '.join(variables) or 'none'}."
        )
    chosen = [m for m in models if variable is None or f"{m[0]}.".startswith(f"{variable}.")]
    if len(chosen) != 1:
        places = ", ".join(place or "the top level" for place, _, _ in models)
        raise InputError(f"holds models in {places}. Name one of them as variable.")
    _, model, (node_key, cell_key) = chosen[0]
    points = np.atleast_2d(_floats(model[node_key], node_key))
    cells = np.atleast_2d(_from_one(model[cell_key], cell_key))
    if cells.ndim != 2 or cells.shape[1] not in (3, 4) or not len(cells):
        raise InputError(f"{cell_key}: expected rows of 3 or 4 node numbers.")
    regions, names = _regions(model, len(cells))
    groups = []
    for number, electrode in enumerate(_structs(model.get("electrode")), 1):
        place = f"electrode {number}"
        members = _from_one(electrode.get("faces"), f"{place}: faces")
        if members.size and members.shape[-1] == cells.shape[1] - 1:
            members = members.reshape(-1, cells.shape[1] - 1)
        else:
            members = _from_one(electrode.get("nodes"), f"{place}: nodes").reshape(-1, 1)
        label = electrode.get("label", electrode.get("name"))
        name, impedance = label if isinstance(label, str) else None, electrode.get("z_contact")
        groups.append(Group(members, number, name, impedance=_impedance(impedance)))
    return Content(points, cells, regions, names, groups, lists_electrodes=bool(groups))


def _models(
    struct: Mapping[str, Any], place: str
) -> Iterator[tuple[str, Mapping[str, Any], tuple[str, str]]]:
    for keys in _LAYOUTS:
        if all(key in struct for key in keys):
            yield place, struct, keys
            return
    for name, value in struct.items():
        if isinstance(value, Mapping) and name != "rec_model":
            yield from _models(value, f"{place}.{name}".lstrip("."))


def _structs(value: Any) -> list[Mapping[str, Any]]:
    """Return a struct array as a list; it is read as one list for each field."""
    if isinstance(value, list):
        return [item for item in value if isinstance(item, Mapping)]
    if not isinstance(value, Mapping) or not value:
        return []
    fields = {key: value[key] for key in ("nodes", "faces", "label", "name") if key in value}
    if not fields or not all(isinstance(field, list) for field in fields.values()):
        return [value]
    if isinstance(value.get("z_contact"), list):
        fields["z_contact"] = value["z_contact"]
    return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=False)]


def _impedance(value: Any) -> complex | None:
    """Return z_contact if it is one usable number. Models often hold placeholders."""
    array = np.asarray(value if np.isscalar(value) or isinstance(value, np.ndarray) else None)
    is_number = array.size == 1 and array.dtype.kind in "iufc" and np.isfinite(array).all()
    return array.item() if is_number and array.item().real >= 0 else None


def _floats(value: Any, place: str) -> Array:
    return np.atleast_1d(as_numbers([] if value is None else value, place, finite=False))


def _whole(value: Any, place: str) -> Indices:
    values = _floats(value, place)
    if not ((np.abs(values) < 2**31) & (values == values.round())).all():
        raise InputError(f"{place}: expected whole numbers.")
    return values.astype(np.int64)


def _from_one(value: Any, place: str) -> Indices:
    values = _whole(value, place)
    if (values < 1).any():
        raise InputError(f"{place}: holds {values.min()}, but MATLAB's numbers start at 1.")
    return values - 1


def _regions(model: Mapping[str, Any], count: int) -> tuple[Indices, dict[int, str]]:
    materials = model.get("materials")
    materials = materials if isinstance(materials, Mapping) else {}
    labels = materials.get("ref", model.get("mat_ref"))
    regions: Indices = np.ones(count, dtype=np.int64)
    if labels is not None:
        regions = _whole(labels, "materials").ravel()
        if len(regions) != count:
            raise InputError(f"materials: {len(regions)} labels do not fit {count} cells.")
    elif np.iterable(lists := model.get("mat_idx", [])) and len(list(lists)):
        regions[:] = 0
        for tag, members in enumerate(lists if isinstance(lists, list) else [lists], 1):
            rows = _from_one(members, "mat_idx")
            if (rows >= count).any():
                raise InputError(f"mat_idx: refers to cell {rows.max() + 1} of {count}.")
            regions[rows] = tag
    names = model.get("mat_names", materials.get("names", materials.get("name")))
    names = np.atleast_1d(np.asarray(names, dtype=object)).tolist()
    return regions, {k: name.strip() for k, name in enumerate(names, 1) if isinstance(name, str)}
