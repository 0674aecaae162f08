"""Fails in the way that the argument names."""

import sys

import numpy as np
from mpi4py import MPI

import eit_fenicsx as eit
from eit_fenicsx.parallel import on_root

how, rank = sys.argv[1], MPI.COMM_WORLD.rank


def fail(*arguments):
    raise (eit.InputError if "input" in how else RuntimeError)("the planned failure")


def tiny_model():
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float)
    cells, facets = np.array([[0, 1, 2], [0, 2, 3]]), np.array([[0, 3], [1, 2]])
    body = eit.Body(eit.Mesh(points, cells, facets, np.arange(2), np.ones(2, int)), refine=1)
    return eit.ForwardModel(body, eit.LogConductivity(body, 2.0), eit.ConstantContacts(body, 0.25))


with eit.abort_on_failure():
    if how.startswith("root section"):
        on_root(fail)
    elif how == "exit" and rank == 1:
        sys.exit("the planned failure")
    elif (how.startswith("one") and rank == 1) or (how == "two" and rank > 0) or how == "all":
        fail()
    elif how.startswith("inside"):
        model = tiny_model()
        if rank == int(how[-1]):
            model.system.kernels.assemble = fail
        model.on_root(lambda: model.at().values)
    elif how == "none":  # with more ranks than cells
        model = tiny_model()
        resistance, slope = model.on_root(
            lambda: (model.at().values[0], model.at().jacobian().sum())
        )
        assert np.allclose([resistance, slope], [1, -1])
    MPI.COMM_WORLD.Barrier()
