"""The tank's voltages and Jacobian in pyGIMLi, with its complete electrodes."""

import numpy as np
import pygimli as pg
from timing import time_rung


def load(given):
    mesh = pg.Mesh(3)
    for point in given["points"]:
        mesh.createNode(point)
    for cell, region in zip(given["cells"].tolist(), given["clusters"].tolist(), strict=True):
        mesh.createCell(cell, marker=region)
    mesh.createNeighborInfos()
    mesh.setBoundaryMarkers(-np.array([face.outside() for face in mesh.boundaries()], int))
    for facet, k in zip(given["facets"].tolist(), given["facet_electrodes"].tolist(), strict=True):
        pg.core.findBoundary(*map(mesh.node, facet)).setMarker(-10000 - k)
    # Every current leaves by a reference node, whose share cancels in four-point data.
    apart = np.linalg.norm(given["points"] - given["points"].mean(axis=0), axis=1)
    reference, calibration = np.argsort(apart)[:2].tolist()
    mesh.node(reference).setMarker(-999)
    mesh.node(calibration).setMarker(-1000)
    return mesh


def prepare(mesh, given, degree):
    mesh = mesh.createP2() if degree == 2 else mesh
    electrodes, data = given["facet_electrodes"], pg.DataContainerERT()
    for k in range(electrodes.max() + 1):
        data.createSensor(given["points"][given["facets"][electrodes == k]].mean(axis=(0, 1)))
    for number, row in enumerate(given["rows"].tolist()):
        data.createFourPointData(number, *row)
    data.set("k", np.ones(data.size()))
    operator = pg.core.DCMultiElectrodeModelling(mesh, data, False)
    operator.setThreadCount(1)
    operator.setContactImpedances(pg.Vector(data.sensorCount() + 1, float(given["impedance"])))
    rho = 1 / float(given["conductivity"])
    by_cell = pg.Vector(mesh.cellCount(), rho)
    by_region = pg.Vector(int(given["clusters"].max()) + 1, rho)

    def linearise(data=data):  # the operator does not keep its data alive
        voltages = np.array(operator.response(by_cell))
        operator.createJacobian(by_region)  # from the potentials that it has just found
        jacobian = -rho * pg.utils.gmat2numpy(operator.jacobian())  # by log σ
        return voltages, jacobian, {"nodes": mesh.nodeCount()}

    return linearise


time_rung(load, prepare)
