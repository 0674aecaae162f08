"""A quick tank with a rod in it, for the tests of faults and priors."""

from dataclasses import replace
from functools import cache

import numpy as np

import eit_fenicsx as eit

MESH = {"shape": "disk", "radius": 0.1, "thickness": 0.05, "size": 0.009, "electrode_size": 0.004}
TANK = {"mesh": MESH, "electrodes": {"count": 16, "width": 0.015}}
ROD = {"centre": [0.04, 0.03], "radius": 0.022, "conductivity": 0.04}
WATER = 0.2


@cache
def exact(drive="adjacent", measure="adjacent", driven=False, water=WATER, rod=None):
    """Noise-free data from a finer mesh."""
    ball = ROD | {"conductivity": 0.2 * water} | dict(rod or ())
    truth = {"conductivity": water, "contact_impedance": 1e-3, "inclusions": [ball], "refine": 1}
    protocol = {"drive": drive, "measure": measure, "driven": driven}
    return eit.simulate(eit.Problem(**TANK, protocol=protocol, simulation=truth | {"noise": {}}))


def noisy(data, shares=(1.0,), level=1e-3, seed=0):
    """Frames with these shares of the rod's change, and a reference, all with noise."""
    frames = data.reference + np.outer([0, *shares], data.voltages[0] - data.reference)
    frames *= 1 + level * np.random.default_rng(seed).standard_normal(frames.shape)
    return replace(data, voltages=frames[1:], reference=frames[0])


def problem(data, tank=TANK, **sections):
    return eit.Problem(**tank, data=data, model={"clusters": 400}, **sections)


def image(data, *methods, **sections):
    return eit.reconstruct(problem(data, **sections), methods)


def contrasts(result):
    """log(σ / background), (frames, clusters)."""
    return np.log(np.abs(result.image().conductivity / result.reference_conductivity))


def distance(result, other, frames=slice(None)):
    """The largest relative L² distance between the frames of two results."""
    first, second = contrasts(result)[frames], contrasts(other)[frames]
    volumes = result.clusters.volumes
    return np.sqrt(((first - second) ** 2 @ volumes) / (second**2 @ volumes)).max()


def named(found):
    return [(finding.kind, finding.electrodes) for finding in found.findings]


def uses(protocol, electrode):
    """The data that drive or read an electrode, from 1."""
    drives = protocol.currents[electrode - 1, protocol.pattern] != 0
    return drives | (protocol.measurements[electrode - 1, protocol.channel] != 0)
