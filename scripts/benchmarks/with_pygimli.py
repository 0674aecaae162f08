"""pyGIMLi's forward solve and Jacobian, with point electrodes and one unknown a cell."""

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


def linearise():
    operator = pg.core.DCMultiElectrodeModelling(mesh, data, False)
    operator.setThreadCount(1)
    voltages = np.array(operator.response(resistivity))
    operator.createJacobian(resistivity)
    assert (operator.jacobian().rows(), operator.jacobian().cols()) == (252, mesh.cellCount())
    return voltages


report(*fastest(linearise, budget=15))
