"""The tank's voltages and Jacobian in eit_fenicsx."""

import numpy as np
from timing import time_rung

import eit_fenicsx as eit
from eit_fenicsx.geometry.surfaces import MeshedCylinder
from eit_fenicsx.measurement.patterns import four_point_protocol


def load(given):
    radius, height, (x, y, z) = float(given["radius"]), float(given["height"]), given["points"].T
    on_wall = np.isclose(np.hypot(x, y), radius)
    bottom, top = (np.sort(np.arctan2(y, x)[on_wall & np.isclose(z, end)]) for end in (0, height))
    arrays = (given[name] for name in ("points", "cells", "facets", "facet_electrodes"))
    surface = MeshedCylinder(radius, height, (bottom, top))
    return eit.Mesh(*arrays, np.ones(len(given["cells"]), int), surface=surface)


def prepare(mesh, given, degree, refine=0, **solver):
    body = eit.Body(mesh, given["clusters"], refine=refine, degree=degree)

    def linearise():
        protocol = four_point_protocol(body.electrode_count, given["rows"] + 1, 1.0)
        conductivity = eit.LogConductivity(body, given["conductivity"])
        contacts = eit.ConstantContacts(body, given["impedance"])
        model = eit.ForwardModel(body, conductivity, contacts, solver)
        voltages, jacobian = model.voltages(protocol), model.jacobian(protocol)
        model.close()
        facts = {"nodes": body.node_count, "stage_seconds": model.ledger.total.stage_seconds}
        return voltages, jacobian[:, : len(body.clusters)], facts

    return linearise


time_rung(load, prepare)
