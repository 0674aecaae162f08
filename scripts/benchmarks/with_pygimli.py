"""pyGIMLi's forward solve and Jacobian, with point electrodes and one unknown a cell."""

from functools import partial

import numpy as np
import pygimli as pg
from timing import fastest, inputs, report

_, given = inputs()
mesh = pg.Mesh(3)
for point in given["points"]:
    mesh.createNode(point)
for number, cell in enumerate(given["cells"].tolist()):
    mesh.createCell(cell, marker=number)
mesh.createNeighborInfos()
for face in mesh.boundaries():
    if face.outside():
        face.setMarker(-1)
for node in given["electrode_nodes"].tolist():
    mesh.node(node).setMarker(-99)
reference, calibration = np.argsort(np.linalg.norm(given["points"], axis=1))[:2].tolist()
mesh.node(reference).setMarker(-999)
mesh.node(calibration).setMarker(-1000)

data = pg.DataContainerERT()
for point in given["points"][given["electrode_nodes"]]:
    data.createSensor(point)
for number, row in enumerate(given["rows"].tolist()):
    data.createFourPointData(number, *row)
data.set("k", np.ones(data.size()))
resistivity = pg.Vector(mesh.cellCount(), 20.0)


def new_operator():
    operator = pg.core.DCMultiElectrodeModelling(mesh, data, False)
    operator.setThreadCount(1)
    return operator


def linearise(operator):
    voltages = np.array(operator.response(resistivity))
    operator.createJacobian(resistivity)
    assert (operator.jacobian().rows(), operator.jacobian().cols()) == (252, mesh.cellCount())
    return voltages


# Creating the operator is slow, and is left out of the comparison.
runs = []
for _ in range(3 if mesh.cellCount() < 50_000 else 2):
    creation, operator = fastest(new_operator, most=1)
    runs.append(fastest(partial(linearise, operator), most=1))
    del operator
report(*min(runs, key=lambda run: run[0]), untimed_creation_seconds=creation)
