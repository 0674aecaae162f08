"""The operator of a complex, moving model on all ranks, against one rank's formed Jacobian."""

import numpy as np
from mpi4py import MPI

import eit_fenicsx as eit


def model_on(comm):
    body = eit.Body(mesh, 9, comm=comm)
    inside = eit.WithPhase(eit.LogConductivity(body, 0.5), np.arange(9), 0.3)
    contacts = eit.SmoothContacts(body, 0.3)
    return eit.ForwardModel(body, inside, contacts, displacement=eit.Displacement(body))


with eit.abort_on_failure():
    disk = {"shape": "disk", "radius": 1, "size": 0.2, "electrode_size": 0.06}
    mesh = eit.on_root(lambda: eit.Problem(disk, electrodes={"count": 8, "width": 0.45}).mesh)
    protocol, model = eit.standard_protocol(8), model_on(MPI.COMM_WORLD)
    random = np.random.default_rng(0)
    start, x = random.normal(0, 0.02, (2, model.size))
    y = [1, 1j] @ random.normal(size=(2, len(protocol)))
    matrix = model_on(MPI.COMM_SELF).jacobian(protocol, start)
    operator = model.jacobian_operator(protocol, start)
    inside = model.on_root(lambda: model.jacobian_operator(protocol, start) @ x)
    pairs = (operator @ x, matrix @ x), (inside, matrix @ x), (operator.T @ y, y @ matrix)
    for found, expected in pairs:
        assert np.abs(found - expected).max() < 1e-8 * np.abs(expected).max()
    eit.on_root(lambda: print("agreed"))
