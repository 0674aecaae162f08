"""Running gmsh, and keeping what it makes."""

import hashlib
import json
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import EitError
from eit_fenicsx.files import cache_directory, plain, replacing

CACHE_FORMAT = 1
"""Part of every key: raise it when a generator's output changes."""


@contextmanager
def gmsh_model() -> Iterator[ModuleType]:
    """Yield gmsh with an empty, silent and repeatable model."""
    try:
        import gmsh
    except OSError as error:
        raise EitError(
            f"gmsh cannot start: {error}. On Debian, install libglu1-mesa libgl1 libxrender1 "
            "libxcursor1 libxft2 libxinerama1 libgomp1."
        ) from None
    started_here = not gmsh.isInitialized()
    if started_here:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", 1)
    gmsh.model.add("eit_fenicsx")
    try:
        yield gmsh
    finally:
        gmsh.model.remove()
        if started_here:
            gmsh.finalize()


def gmsh_cells(gmsh: ModuleType, dim: int) -> tuple[Array, Indices, Indices]:
    """Return the current model's points and simplices, and each gmsh node tag's point number."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    _, corners = gmsh.model.mesh.getElementsByType({2: 2, 3: 4}[dim])
    used = np.isin(tags, corners)
    numbers = np.full(int(tags.max()) + 1, -1)
    numbers[tags[used]] = np.arange(used.sum())
    return coordinates.reshape(-1, 3)[used, :dim], numbers[corners].reshape(-1, dim + 1), numbers


def cached(
    name: str, settings: Mapping[str, Any], make: Callable[[], dict[str, Array]]
) -> dict[str, Array]:
    """Return the arrays of `make()`, from the cache if it has run with these settings."""
    text = json.dumps([CACHE_FORMAT, plain(dict(settings))], sort_keys=True)
    key = hashlib.sha256(text.encode()).hexdigest()[:20]
    path = cache_directory("meshes") / f"{name}-{key}.npz"
    damaged = (OSError, ValueError, EOFError, zipfile.BadZipFile)
    with suppress(*damaged), path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        return dict(stored)
    arrays = make()
    with suppress(OSError), replacing(path) as temporary:  # a full cache must not stop a run
        np.savez(temporary, allow_pickle=False, **arrays)
    return arrays
