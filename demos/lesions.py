"""A simulated lesion in a thorax with its own electrodes, and in a head with four tissues.

The data come from a refined mesh, with noise. Meshes: Andrew Tizzard, Middlesex University,
contributed to EIDORS. See Adler et al., Physiol. Meas. 30 (2009) S35-S55, and Tizzard and Bayford,
Physiol. Meas. 28 (2007) S163-S182.
"""

import numpy as np
from common import arguments, compare, find_objects

import eit_fenicsx as eit

data, out = arguments(__doc__, "lesions")
models = data / "eidors/models"

# 32 points spread over the upper part of an ellipsoid, which snap to the scalp.
number = np.arange(32)
height, turn = 1 - 1.15 * (number + 0.5) / 32, number * np.pi * (3 - np.sqrt(5))
around = np.sqrt(1 - height**2)
cap = np.column_stack([around * np.cos(turn), around * np.sin(turn), height])
cap = cap * [0.075, 0.092, 0.075] + [0, 0.015, 0]

BODIES = {
    "thorax": {
        "mesh": {"file": models / "male_t_mdl.mat", "unit": "mm"},
        "protocol": {"drive": "adjacent", "measure": "adjacent", "driven": False},
        "model": {"conductivity": 0.3, "contact_impedance": 0.005},
    },
    "head": {
        "mesh": {"file": models / "SAH028.mat", "unit": "mm"},
        "electrodes": {"positions": cap, "width": 0.01, "snap_distance": 0.03},
        "protocol": {"drive": "skip", "skip": 10, "measure": "potentials"},
        "model": {
            "conductivity": {"scalp": 0.44, "skull": 0.018, "CSF": 1.79, "brain": 0.25},
            "contact_impedance": 0.001,
        },
        "prior": {"deviation": {"scalp": 0.01, "skull": 0.01, "CSF": 0.01, "brain": 0.3}},
    },
}
LESIONS = {  # an effusion, and a haemorrhage
    "thorax": {"centre": [0.08, 0.07, 0.21], "radius": 0.03, "conductivity": 1.5},
    "head": {"centre": [0.025, 0.04, 0.025], "radius": 0.015, "conductivity": 0.7},
}

with eit.abort_on_failure():
    for name, body in BODIES.items():
        noise = {"of_largest": 1e-6, "of_each": 1e-4}
        truth = {"inclusions": [LESIONS[name]], "refine": 1, "noise": noise}
        measurements = eit.simulate(eit.Problem(**body, simulation=truth))
        result = eit.reconstruct(eit.Problem(**body, data=measurements))
        eit.write(result, out / name)
        place = tuple(round(100 * value, 1) for value in LESIONS[name]["centre"])
        compare(name, find_objects(result, +1, 1, 0.08), [place])
