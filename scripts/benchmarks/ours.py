"""eit_fenicsx, from a loaded and clustered mesh."""

import numpy as np
from timing import fastest, inputs, report

import eit_fenicsx as eit
from eit_fenicsx.measurement.patterns import four_point_protocol

task, given = inputs()
mesh = eit.Mesh(
    given["points"],
    given["cells"],
    given["facets"],
    given["facet_electrodes"],
    np.ones(len(given["cells"]), int),
    in_contact=given["in_contact"],
)
body = eit.Body(mesh, None if task == "per_cell" else given["clusters"])


def new_model(contacts=eit.ConstantContacts):
    return eit.ForwardModel(body, eit.LogConductivity(body, 0.05), contacts(body, conductance=0.05))


def linearise():
    protocol, model = four_point_protocol(24, given["rows"] + 1, 1.0), new_model()
    result = model.voltages(protocol), model.jacobian(protocol)
    model.close()
    return result


def new_inversion(model):
    protocol = eit.Protocol.from_matrices(given["basis"], given["basis"])
    contacts = np.full(model.parametrization.contacts.size, 0.02)
    contacts[:24] = 0.2
    prior = [eit.SmoothPrior(body.clusters.centres, 0.5, 0.7), contacts]
    return eit.Inversion(model, eit.Likelihood(protocol, eit.Noise(given["covariance"])), prior)


def reconstruct():
    model = new_model()
    estimate = new_inversion(model).reconstruct(given["data"], 3)
    model.close()
    return estimate.parameters


if task in ("clustered", "per_cell"):
    seconds, (voltages, _) = fastest(linearise)
    report(seconds, np.abs(voltages))  # pyGIMLi gives no signs
elif task == "reconstruction":
    report(*fastest(reconstruct))
else:
    inversion = new_inversion(new_model(eit.SmoothContacts))
    system, slot = inversion.model.system, inversion.base.point.slot
    loads = np.random.default_rng(0).normal(size=(system.kernels.size, 23))
    frames = np.tile(given["data"], (1000, 1))
    solve = fastest(lambda: system.solvers[slot].solve(loads), budget=3)[0]
    seconds, estimate = fastest(lambda: inversion.reconstruct(given["data"], 3), budget=3)
    first_order = fastest(lambda: inversion.first_order(frames), budget=1)[0] / len(frames)
    report(seconds, estimate.parameters, block_solve=solve, first_order_frame=first_order)
