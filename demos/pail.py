"""Non-conducting balls in a pail with two planes of electrodes, in 3D, from magnitudes alone.

Data: Camille Gómez-Laberge, University of Ottawa, contributed to EIDORS. See Soleimani,
Gómez-Laberge and Adler, Physiol. Meas. 27 (2006) S103-S113.
"""

from common import arguments, compare, find_objects

import eit_fenicsx as eit

BALLS = {  # cm
    "vvAvg1": [(0, 0, 15)],
    "vvAvg3": [(7, 0, 10), (0, 7, 10)],
    "vvAvg4": [(7, 0, 10), (0, 7, 20)],
}

data, out = arguments(__doc__, "pail")
with eit.abort_on_failure():
    for variable, balls in BALLS.items():
        problem = eit.Problem(
            mesh={"shape": "cylinder", "radius": 0.15, "height": 0.3},
            electrodes={"count": 16, "width": 0.01, "z": [0.2, 0.1], "zigzag": True},
            protocol={"drive": "adjacent", "measure": "adjacent", "driven": False},
            data={
                "file": data / "eidors/pail_two_planes/avgdata_ph2t1.mat",
                "variable": variable,
                "reference_variable": "vvRef",
                "magnitudes": True,
            },
            model={"conductivity": 1.6},  # 0.9% saline; the instrument's own units are arbitrary
        )
        result = eit.reconstruct(problem)
        eit.write(result, out / variable)
        compare(variable, find_objects(result, -1, len(balls), 0.07), balls)
