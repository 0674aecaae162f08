"""Measured bodies that are described wrongly, and their geometry as the voltages give it back.

KIT4's round tank is described as an ellipse, ACT5's box as too long and too high, and Ottawa's
squeezed ring as round. Nothing else is set. docs/real-data.md has the credits.
"""

import numpy as np
from common import arguments, compare, find_objects, say
from scipy.io import loadmat

import eit_fenicsx as eit

AS_STATED = {"shape_deviation": 0, "electrode_deviation": 0}


def distance(centres: np.ndarray, true: np.ndarray) -> float:
    """The root mean square distance from places x + iy, after the best shift, turn and scale."""
    own, true = centres @ [1, 1j] - (centres @ [1, 1j]).mean(), true - true.mean()
    return float(np.std(own - true * np.vdot(true, own) / np.vdot(true, true)))


def kit4(case: str, plastic: list, metal: list) -> None:
    # The ellipse has the axis ratio 1.25 and the tank's perimeter. Its electrodes form a belt.
    problem = eit.Problem(
        mesh={"shape": "ellipse", "lengths": [0.3102, 0.2481], "thickness": 0.07},
        electrodes={"count": 16, "width": 0.025, "first_angle": 90, "clockwise": True},
        data={"file": data / f"kit4/datamat_{case}.mat"},
    )
    result = eit.reconstruct(problem)
    eit.write(result, out / f"kit4-{case}")
    circle = np.exp(-2j * np.pi * np.arange(16) / 16)
    before, after = (
        distance(m.electrode_centres, circle) for m in (result.stated_mesh, result.mesh)
    )
    say(f"KIT4 {case}: electrodes {1e3 * before:.1f} mm off the circle, then {1e3 * after:.1f}")
    compare(f"KIT4 {case}, plastic", find_objects(result, -1, len(plastic), 0.06), plastic)
    compare(f"KIT4 {case}, metal", find_objects(result, +1, len(metal), 0.06), metal)


def ottawa(number: int) -> None:
    file = loadmat(data / "instruments/ottawa_2dphantom_data_2008.mat")
    ring = {"mesh": {"shape": "disk", "radius": 0.1}, "electrodes": {"count": 16, "width": 0.008}}
    protocol = eit.Problem(**ring, protocol={"drive": "adjacent", "driven": False}).protocol
    frame, reference = (file[f"phantomdata_{k}"].ravel() for k in (number, 20))
    ratios = eit.Measurements(protocol, frame[frame > 0], reference[frame > 0], magnitudes=True)
    result = eit.reconstruct(eit.Problem(**ring, data=ratios))
    eit.write(result, out / f"ottawa-{number}")
    # The photographs' handedness is unknown.
    places = file["phantomdata_true_electrode_positions"][:, number - 20]
    before, after = (
        min(distance(mesh.electrode_centres, own) for own in (places, places.conj())) / 0.1
        for mesh in (result.stated_mesh, result.mesh)
    )
    say(f"Ottawa {number}: electrodes {before:.3f} radii off the photograph, then {after:.3f}")


def act5(name: str, stretch: list, prior: dict) -> None:
    folder = data / "instruments/act5"
    file = loadmat(folder / "ACT5_05282021_100_2targ_opt_gr.mat")
    currents, volts = file["current_patterns"], file["frame_voltage"].real.mean(axis=2)
    protocol = eit.Protocol.from_matrices(currents - currents.mean(axis=0), np.eye(32) - 1 / 32)
    centres = np.loadtxt(folder / "electrodes.csv", delimiter=",", skiprows=1)[:, 1:] / 100
    problem = eit.Problem(
        mesh={"shape": "box", "lengths": np.multiply([0.17, 0.255, 0.17], stretch).tolist()},
        electrodes={"positions": (centres * stretch).tolist(), "width": 0.08, "height": 0.08},
        data=eit.Measurements(protocol, (volts - volts.mean(axis=0)).T.ravel()),
        prior=prior,
    )
    result = eit.reconstruct(problem)
    eit.write(result, out / f"act5-{name}")
    water = result.clusters.centres[:, 1] > -0.02  # the balls lie at the other end
    logarithms, volumes = np.log(result.conductivity[water]), result.clusters.volumes[water]
    scatter = np.sqrt(np.cov(logarithms, aweights=volumes))
    size = " x ".join(f"{100 * side:.1f}" for side in np.ptp(result.mesh.points, axis=0))
    say(f"ACT5, {name}: the box is {size} cm, and the water's scatter {scatter:.3f}")


data, out = arguments(__doc__, "wrong_geometry")
with eit.abort_on_failure():
    kit4("2_1", [(-6, -2.5), (5.5, 2.5)], [])
    kit4("4_4", [(2, -6.5)], [(6.5, -1)])
    ottawa(23)
    ottawa(26)
    act5("true", [1, 1, 1], AS_STATED)
    act5("wrong", [1, 1.06, 1.15], AS_STATED)
    act5("estimated", [1, 1.06, 1.15], {})
