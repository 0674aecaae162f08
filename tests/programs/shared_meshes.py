"""Make a body of each file in a folder, and print as JSON what came of it and who did the work."""

import json
import sys
from collections import Counter
from pathlib import Path

from mpi4py import MPI  # isort: skip  # must load before DOLFINx

import dolfinx
import h5py
import numpy as np
import scipy.spatial

from eit_fenicsx import sharing
from eit_fenicsx.arrays import fingerprint
from eit_fenicsx.errors import InputError
from eit_fenicsx.imaging.models import make_body
from eit_fenicsx.parallel import abort_on_failure
from eit_fenicsx.problem.problem import Problem

WORLD, FOLDER = MPI.COMM_WORLD, Path(sys.argv[1])
sharing.SMALLEST_SLAB = 100
work = Counter()


def count(owner, name, label, amount):
    function = getattr(owner, name)

    def counted(*args, **kwargs):
        result = function(*args, **kwargs)
        work[label] += amount(args, result)
        return result

    setattr(owner, name, counted)


count(h5py.Dataset, "__getitem__", "read", lambda args, result: result.size)
count(np.linalg, "det", "measured", lambda args, result: result.size)
count(np, "lexsort", "sorted", lambda args, result: result.size)
count(scipy.spatial.KDTree, "query", "searched", lambda args, result: len(args[1]))
count(dolfinx.mesh, "create_mesh", "fed", lambda args, result: len(args[1]))


def problem_of(path):
    return Problem({"file": path}, electrodes={"tags": [1, 2]}, model={"clusters": 12})


def describe(mesh):
    arrays = mesh.points, mesh.cells, mesh.regions, mesh.facets, mesh.facet_electrodes
    derived = *mesh.boundary, mesh.neighbours, mesh.cell_volumes, mesh.cell_centres
    return fingerprint(*arrays, *derived)


def outcome(path):
    work.clear()
    try:
        body = make_body(problem_of(path))
    except InputError as error:
        return {"errors": WORLD.gather(str(error))}
    shares, local = WORLD.gather(dict(work)), body.distributed
    geometry = local.domain.geometry
    centres = geometry.x[geometry.dofmaps[0]].mean(axis=1)
    parts = WORLD.gather((local.domain.topology.original_cell_index, centres, local.cell_clusters))
    if WORLD.rank:
        return None
    cells, centres, labels = map(np.concatenate, zip(*parts, strict=True))
    assert np.allclose(centres, body.mesh.cell_centres[cells])
    assert np.array_equal(labels, body.clusters.labels[cells])
    return {
        "mesh": describe(body.mesh),
        "labels": fingerprint(body.clusters.labels),
        "work": shares,
    }


def as_seen_by_last_rank(name):
    """Return the outcome if the last rank finds another HDF5 file than the others."""
    opening = h5py.File
    if WORLD.rank == WORLD.size - 1:
        h5py.File = lambda path, mode: opening(FOLDER / name, mode)
    found = outcome(FOLDER / "dolfinx.xdmf")
    h5py.File = opening
    return found


with abort_on_failure():
    found = {path.name: outcome(path) for path in sorted(FOLDER.glob("*.[xv]*"))}
    if WORLD.size > 1:
        found |= {name: as_seen_by_last_rank(name) for name in ("missing.h5", "meshio.h5")}
        sharing.SMALLEST_SLAB = 500
        found["two slabs"] = outcome(FOLDER / "meshio.xdmf")
        sharing.SMALLEST_SLAB = 100
    if WORLD.rank == 0:
        found["alone"] = describe(problem_of(FOLDER / "dolfinx.xdmf").mesh)
        print(json.dumps(found), flush=True)
    make_body(problem_of(FOLDER / "damaged.xdmf"))
