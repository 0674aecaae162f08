"""Print the voltages of refined, quadratic bodies with curved walls, holes, plates and rings."""

import json

from mpi4py import MPI

import eit_fenicsx as eit

HOLES = [{"centre": [0.5, 0], "radius": 0.3}, {"outline": [[-1, 0], [-0.5, 0], [-0.5, 0.4]]}]
BODIES = [
    (
        {"shape": "thorax", "lengths": [3, 2], "holes": HOLES, "size": 0.5},
        {"count": 4, "width": 0.4},
    ),
    (
        {"shape": "ellipse", "lengths": [3, 2], "size": 0.5},
        {"positions": [[0, 0], [0.7, 0.2], [-1, 0], [0, 1]], "width": 0.2, "inside": True},
    ),
    (
        {"shape": "cylinder", "radius": 1, "height": 3, "size": 1, "electrode_size": 0.7},
        {
            "positions": [[0, 0, 0], [1, 0, 1], [1, 0, 2], [0, 0, 3]],
            "width": [2, 6.28, 4, 2],
            "height": [2, 0.5, 0.5, 2],
        },
    ),
]

voltages = [
    eit.predict(
        eit.Problem(
            mesh=mesh | {"degree": 2, "refine": 1},
            electrodes=electrodes,
            protocol={"drive": "adjacent"},
            model={"conductivity": 1, "contact_impedance": 0.1},
        )
    ).tolist()
    for mesh, electrodes in BODIES
]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(voltages))
