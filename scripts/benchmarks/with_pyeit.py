"""pyEIT's forward solve and Jacobian, with point electrodes and one unknown a cell."""

import numpy as np
from pyeit.eit import protocol
from pyeit.eit.fem import EITForward
from pyeit.mesh import PyEITMesh
from timing import fastest, inputs, report

_, given = inputs()
points, cells = given["points"], given["cells"].copy()
flipped = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
cells[flipped] = cells[flipped][:, [1, 0, 2, 3]]
centre = int(np.linalg.norm(points, axis=1).argmin())
mesh = PyEITMesh(points, cells, perm=0.05, el_pos=given["electrode_nodes"], ref_node=centre)
adjacent = protocol.create(24, dist_exc=1, step_meas=1, parser_meas="std")

seconds, (_, voltages) = fastest(lambda: EITForward(mesh, adjacent).compute_jac())
# Its 504 data hold each of the 252 twice.
kept = [m > k for k in range(24) for m in range(24) if (m - k + 1) % 24 > 2]
report(seconds, np.abs(voltages)[kept])
