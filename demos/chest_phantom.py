"""Agar lungs and heart in saline: an absolute image of complex admittivity σ + iωε at 28.8 kHz.

Data: Jon Newell and David Isaacson, Rensselaer, contributed to EIDORS. See Isaacson, Mueller,
Newell and Siltanen, IEEE Trans. Med. Imaging 23 (2004) 821-828.
"""

import numpy as np
from common import arguments, say

import eit_fenicsx as eit

# A place well inside each part in metres, model-labelled from the photograph, and the stated S/m.
PARTS = {
    "left lung": ((-0.075, 0.03), 0.24),
    "right lung": ((0.075, 0.03), 0.24),
    "heart": ((0.0, -0.065), 0.75),
    "saline": ((0.0, 0.13), 0.424),
}

data, out = arguments(__doc__, "chest-phantom")
folder = data / "eidors/rpi_chest_phantom"
with eit.abort_on_failure():
    problem = eit.Problem(
        mesh={"shape": "disk", "radius": 0.15, "thickness": 0.016},
        electrodes={"count": 32, "width": 0.025, "first_angle": 11.25},
        protocol={"drive": "trigonometric", "measure": "potentials", "amplitude": 0.2e-3},
        data={
            "file": folder / "ACT2000r.txt",
            "imaginary": folder / "ACT2000q.txt",
            "unit": "mV",
            "skip_values": 1,
        },
    )
    result = eit.reconstruct(problem, ["tv", "resummed"])  # agar has sharp edges
    eit.write(result, out)
    for name, (place, stated) in PARTS.items():
        near = np.linalg.norm(result.clusters.centres - place, axis=1) < 0.02
        sharp, smooth = (image.conductivity[0, near].mean() for image in result.images.values())
        say(f"{name}: stated {stated} S/m, found {sharp:.3f} S/m by tv, {smooth:.3f} by resummed")
