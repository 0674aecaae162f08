"""Plastic and metal in the KIT4 tank, as difference and as absolute images, with no settings.

Data: Hauptmann, Kolehmainen, Mach, Savolainen, Seppänen and Siltanen, Open 2D Electrical Impedance
Tomography data archive, doi:10.5281/zenodo.1203914, CC BY 4.0.
"""

from common import arguments, compare, find_objects

import eit_fenicsx as eit

# In cm, model-labelled from linear images and the photographs: (plastic, metal).
TARGETS = {
    "1_1": ([(-0.5, 7)], []),
    "1_2": ([], [(-0.5, 4)]),
    "1_4": ([], [(-1, 4.5)]),
    "2_1": ([(-6, -2.5), (5.5, 2.5)], []),
    "4_4": ([(2, -6.5)], [(6.5, -1)]),
}

data, out = arguments(__doc__, "kit4")
with eit.abort_on_failure():
    for case, (plastic, metal) in TARGETS.items():
        for kind, reference in ("difference", data / "kit4/datamat_1_0.mat"), ("absolute", None):
            problem = eit.Problem(
                mesh={"shape": "disk", "radius": 0.14, "thickness": 0.07},
                electrodes={"count": 16, "width": 0.025, "first_angle": 90, "clockwise": True},
                data={"file": data / f"kit4/datamat_{case}.mat", "reference": reference},
            )
            result = eit.reconstruct(problem)
            eit.write(result, out / f"{case}-{kind}")
            compare(
                f"{case} {kind}, plastic", find_objects(result, -1, len(plastic), 0.06), plastic
            )
            compare(f"{case} {kind}, metal", find_objects(result, +1, len(metal), 0.06), metal)
