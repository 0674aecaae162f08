"""The result as a versioned HDF5 file. `docs/outputs.md` gives the layout."""

import json
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.findings import VERDICTS, Finding
from eit_fenicsx.geometry.clusters import Clusters
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.io.hdf5 import reading_hdf5, writing_hdf5
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.result import Geometry, Image, Result, frame_blocks

FORMAT = "eit_fenicsx result"
VERSION = 3
"""Version 2 lacks `geometry`, movements, `frame_times` and `frequencies`; version 1 also
`findings`, `notes` and `discounted`."""

_REAL, _ANY, _WHOLE = "iuf", "iufc", "iu"
# Each array's name, its NumPy kinds and its number of axes.
type _Layout = dict[str, tuple[str, int]]
_MESH: _Layout = {
    "points": (_REAL, 2),
    "cells": (_WHOLE, 2),
    "facets": (_WHOLE, 2),
    "facet_electrodes": (_WHOLE, 1),
    "regions": (_WHOLE, 1),
    "in_contact": ("b", 1),
}
_CLUSTERS: _Layout = {
    "labels": (_WHOLE, 1),
    "centres": (_REAL, 2),
    "volumes": (_REAL, 1),
    "regions": (_WHOLE, 1),
}
_PROTOCOL: _Layout = {
    "currents": (_REAL, 2),
    "measurements": (_REAL, 2),
    "pattern": (_WHOLE, 1),
    "channel": (_WHOLE, 1),
}
_DATA: _Layout = {
    "measured": (_ANY, 2),
    "reference": (_ANY, 1),
    "noise": (_ANY, 1),
    "reference_conductivity": (_ANY, 1),
    "discounted": ("b", 2),
    "frame_times": (_REAL, 1),
    "frequencies": (_REAL, 1),
}
_IMAGE: _Layout = {
    "conductivity": (_ANY, 2),
    "deviation": (_ANY, 1),
    "contact_impedance": (_ANY, 2),
    "contact_deviation": (_ANY, 1),
    "contact_positions": (_REAL, 3),
    "predicted": (_ANY, 2),
    "misfit": (_REAL, 1),
    "movement_weights": (_REAL, 2),
    "movement_fields": (_REAL, 3),
}
_GEOMETRY: _Layout = {
    "stated_points": (_REAL, 2),
    "reference_points": (_REAL, 2),
    "outline_deviation": (_REAL, 1),
    "electrode_covariance": (_REAL, 3),
}
_OPTIONAL = {
    "movement_weights",
    "movement_fields",
    "in_contact",
    "discounted",
    "frame_times",
    "frequencies",
    "reference",
    "deviation",
    "contact_deviation",
    "contact_positions",
}


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write `result`, all or nothing. `Mesh.surface` is left out."""
    path = Path(path)
    description = {
        "methods": [{"name": name, "notes": image.notes} for name, image in result.images.items()],
        "thickness": result.mesh.thickness,
        "region_names": result.mesh.region_names,
        "frame_rate": result.frame_rate,
        "frame_numbers": result.frame_numbers,
        "settings": result.settings,
        "estimates": result.estimates,
        "warnings": result.warnings,
        "findings": None if result.findings is None else list(map(vars, result.findings)),
        "notes": result.notes,
    }
    text = json.dumps(_encoded(description), default=str).encode()
    groups: list[tuple[str, object, _Layout]] = [
        ("", result, _DATA),
        ("mesh/", result.mesh, _MESH),
        ("clusters/", result.clusters, _CLUSTERS),
        ("protocol/", result.protocol, _PROTOCOL),
        *([("geometry/", result.geometry, _GEOMETRY)] if result.geometry else []),
        *((f"images/{k}/", image, _IMAGE) for k, image in enumerate(result.images.values())),
    ]
    # The 1.10 format has checksums on its structure; Fletcher-32 adds them for the numbers.
    with writing_hdf5(path, libver=("v110",) * 2) as file:
        file.attrs["format"], file.attrs["version"] = np.bytes_(FORMAT), VERSION
        file.create_dataset("description", data=np.frombuffer(text, np.uint8), fletcher32=True)
        for prefix, owner, layout in groups:
            for name in layout:
                if (value := getattr(owner, name)) is not None:
                    _write_array(file, prefix + name, np.asarray(value))


def _write_array(file: h5py.File, place: str, array: Array) -> None:
    """Write in blocks, as h5py would copy the whole of a transposed or broadcast array."""
    blocks = frame_blocks(array)
    # HDF5 pads the last chunk, so all are made as nearly equal as they can be.
    chunks = (math.ceil(len(array) / len(blocks)), *array.shape[1:]) if array.size else None
    stored = file.create_dataset(place, array.shape, array.dtype, chunks=chunks, fletcher32=True)
    for chunk in stored.iter_chunks() if array.size else ():
        stored[chunk] = array[chunk]


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result.h5, as `write` writes it. Nothing outside the file is read or run."""
    path = Path(path)
    if not path.is_file():
        cause = "is a folder. Name the result.h5 in it." if path.is_dir() else "no such file"
        raise InputError(f"{path}: {cause}")
    try:
        if not h5py.is_hdf5(path):
            raise InputError("not a result of eit_fenicsx: it is no HDF5 file")
        with reading_hdf5(path) as file:
            return _read_result(file)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except PermissionError:
        raise InputError(f"{path}: cannot be read: permission denied") from None
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(f"{path}: the file is damaged: {error}") from None


def _encoded(value: Any) -> Any:
    """Like `files.plain`, but complex numbers, NaN and infinity come back as they were."""
    if isinstance(value, np.ndarray) and value.dtype.kind in _REAL:
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _encoded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encoded(item) for item in value]
    return {"$complex": [value.real, value.imag]} if isinstance(value, complex) else value


def _decoded(table: dict[str, Any]) -> Any:
    return complex(*table["$complex"]) if list(table) == ["$complex"] else table


def _read_array(file: h5py.File, place: str, kinds: str, axes: int) -> Array | None:
    item = file
    for name in place.split("/"):
        link = item.get(name, getlink=True) if isinstance(item, h5py.Group) else None
        if link is None:
            if place.rpartition("/")[2] in _OPTIONAL:
                return None
            raise InputError(f"{place}: is missing")
        if not isinstance(link, h5py.HardLink):
            raise InputError(f"{place}: is a link, and links are not followed")
        item = item[name]
    if not isinstance(item, h5py.Dataset) or item.dtype.kind not in kinds or item.ndim != axes:
        raise InputError(f"{place}: is not an array of the expected type with {axes} axes")
    if item.is_virtual or item.external:
        raise InputError(f"{place}: is kept in another file, and links are not followed")
    storage = item.id.get_create_plist()
    filters = {storage.get_filter(k)[0] for k in range(storage.get_nfilters())}
    if filters - {h5py.h5z.FILTER_FLETCHER32}:
        raise InputError(f"{place}: is compressed. Undo that with h5repack -f NONE.")
    if item.nbytes > file.id.get_filesize():
        raise InputError(f"{place}: claims more numbers than the file holds")
    return item[()]


def _typed(value: Any, kind: type, place: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"description: {place}: expected a {kind.__name__}")
    return value


def _texts(values: Iterable[Any], place: str) -> tuple[str, ...]:
    return tuple(_typed(text, str, place) for text in _typed(values, list, place))


def _numbers(values: Any, place: str, largest: float = math.inf) -> tuple[int, ...]:
    if not all(type(k) is int and 1 <= k <= largest for k in _typed(values, list, place)):
        end = f" to {largest}" if largest < math.inf else ""
        raise InputError(f"description: {place}: expected whole numbers from 1{end}")
    return tuple(values)


def _finding(entry: Any, place: str, electrode_count: int) -> Finding:
    if _typed(entry, dict, place).get("verdict") not in VERDICTS:
        raise InputError(f"description: {place}: verdict: expected one of {', '.join(VERDICTS)}")
    # Frames and data are numbered as in the recording, of which the result may hold only a part.
    return Finding(
        kind=_typed(entry.get("kind"), str, f"{place}: kind"),
        text=_typed(entry.get("text"), str, f"{place}: text"),
        electrodes=_numbers(entry.get("electrodes"), f"{place}: electrodes", electrode_count),
        frames=_numbers(entry.get("frames"), f"{place}: frames"),
        data=_numbers(entry.get("data"), f"{place}: data"),
        verdict=entry["verdict"],
    )


def _findings(entries: Any, electrode_count: int) -> tuple[Finding, ...] | None:
    if entries is None:
        return None
    return tuple(
        _finding(entry, f"finding {number}", electrode_count)
        for number, entry in enumerate(_typed(entries, list, "findings"), 1)
    )


def _read_result(file: h5py.File) -> Result:
    name, version = file.attrs.get("format"), file.attrs.get("version")
    if not isinstance(name, bytes) or name != FORMAT.encode():
        raise InputError("not a result of eit_fenicsx")
    if not isinstance(version, np.integer) or version < 1:
        raise InputError("version: expected a whole number from 1")
    if version > VERSION:
        raise InputError(
            f"version: the format {version} is newer than this program's {VERSION}. "
            "Upgrade eit_fenicsx."
        )

    def arrays(prefix: str, layout: _Layout) -> dict[str, Any]:
        return {key: _read_array(file, prefix + key, *form) for key, form in layout.items()}

    text = arrays("", {"description": ("u", 1)})["description"].tobytes()
    description = json.loads(text, object_hook=_decoded)
    if version == 1:
        description |= {"findings": None, "notes": []}
    names = _typed(description["region_names"], dict, "region_names")
    mesh = Mesh(
        **arrays("mesh/", _MESH),
        region_names={int(tag): _typed(text, str, "region_names") for tag, text in names.items()},
        thickness=float(description["thickness"]),
    )
    clusters = Clusters(**arrays("clusters/", _CLUSTERS))
    protocol = Protocol(**arrays("protocol/", _PROTOCOL))
    _check_agreement(mesh, clusters, protocol)
    images = {
        _typed(method["name"], str, "methods"): Image(
            **arrays(f"images/{k}/", _IMAGE), notes=_texts(method["notes"], "notes")
        )
        for k, method in enumerate(description["methods"])
    }
    return Result(
        mesh=mesh,
        clusters=clusters,
        protocol=protocol,
        **arrays("", _DATA),
        images=images,
        frame_rate=description["frame_rate"],
        frame_numbers=np.array(description.get("frame_numbers", []), dtype=np.int64),
        settings=_typed(description["settings"], dict, "settings"),
        estimates=_typed(description["estimates"], dict, "estimates"),
        warnings=_texts(description["warnings"], "warnings"),
        findings=_findings(description["findings"], protocol.electrode_count),
        notes=_texts(description["notes"], "notes"),
        geometry=Geometry(**arrays("geometry/", _GEOMETRY)) if "geometry" in file else None,
    )


def _check_agreement(mesh: Mesh, clusters: Clusters, protocol: Protocol) -> None:
    def counts(numbers: Array, shape: tuple[int, ...], end: int) -> bool:
        return numbers.shape == shape and bool(((numbers >= 0) & (numbers < end)).all())

    cells, facets, data = len(mesh.cells), len(mesh.facets), len(protocol)
    sound = {
        "mesh/points": mesh.dim in (2, 3) and np.isfinite(mesh.points).all(),
        "mesh/cells": cells and counts(mesh.cells, (cells, mesh.dim + 1), len(mesh.points)),
        "mesh/facets": counts(mesh.facets, (facets, mesh.dim), len(mesh.points)),
        "mesh/facet_electrodes": counts(mesh.facet_electrodes, (facets,), protocol.electrode_count),
        "mesh/regions": len(mesh.regions) == cells,
        "mesh/in_contact": mesh.in_contact is None or len(mesh.in_contact) == facets,
        "description: thickness": 0 < mesh.thickness < np.inf,
        "clusters/labels": counts(clusters.labels, (cells,), len(clusters)),
        "clusters/centres": clusters.centres.shape == (len(clusters), mesh.dim),
        "clusters/regions": len(clusters.regions) == len(clusters),
        "protocol/pattern": counts(protocol.pattern, (data,), protocol.currents.shape[1]),
        "protocol/channel": counts(protocol.channel, (data,), protocol.measurements.shape[1]),
    }
    for place, good in sound.items():
        if not good:
            raise InputError(f"{place}: does not agree with the rest of the file")
