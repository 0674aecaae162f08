"""Your own inversion: SciPy's `least_squares`, on a Jacobian that is never formed.

    minimise |(F(x) - V) / s|² + |x / γ|²   with bounds on x

F is the forward model, V the voltages, s the noise's deviation and γ the prior's. The parameters x
are the logarithms of the changes in conductivity and in the contacts. A step factors once, and its
many products with the Jacobian and its transpose solve nothing.
"""

import numpy as np
from common import say
from scipy.optimize import least_squares
from scipy.sparse.linalg import LinearOperator

import eit_fenicsx as eit

WATER, IMPEDANCE = 0.4, 1e-3
ROD = {"centre": [0.04, 0.02], "radius": 0.025, "conductivity": 0.1}
NOISE = {"of_largest": 5e-4, "of_each": 5e-3}
PRIOR_DEVIATION, LARGEST_FACTOR = 0.5, 10.0


def fit(model, protocol, voltages):
    deviations = np.sqrt(eit.Noise.proportional(voltages, **NOISE).variances)

    def residual(x):
        return np.r_[(model.voltages(protocol, x) - voltages) / deviations, x / PRIOR_DEVIATION]

    def derivative(x):
        jacobian, count = model.jacobian_operator(protocol, x), len(protocol)
        return LinearOperator(
            (count + model.size, model.size),
            lambda v: np.r_[jacobian @ v.ravel() / deviations, v.ravel() / PRIOR_DEVIATION],
            lambda w: jacobian.T @ (w[:count] / deviations) + w[count:] / PRIOR_DEVIATION,
            dtype=float,
        )

    bounds = -np.log(LARGEST_FACTOR), np.log(LARGEST_FACTOR)
    found = least_squares(
        residual, np.zeros(model.size), derivative, bounds, ftol=0.05, tr_options={"maxiter": 50}
    )
    return found.x, found.njev, np.sqrt(np.mean(found.fun[: len(protocol)] ** 2))


with eit.abort_on_failure():
    tank = eit.Problem(
        mesh={"shape": "disk", "radius": 0.1},
        electrodes={"count": 16, "width": 0.02},
        protocol={"drive": "adjacent", "driven": False},
        simulation={
            "conductivity": WATER,
            "contact_impedance": IMPEDANCE,
            "inclusions": [ROD],
            "noise": NOISE,
        },
    )
    data, body = eit.simulate(tank), eit.Body(tank.mesh, clusters=300)
    model = eit.ForwardModel(
        body, eit.LogConductivity(body, WATER), eit.ConstantContacts(body, IMPEDANCE)
    )
    # SciPy runs on rank 0, and the other ranks join in each solve and product.
    parameters, steps, misfit = model.on_root(lambda: fit(model, data.protocol, data.voltages[0]))

    conductivity = model.admittivity(parameters)[0]
    x, y = body.clusters.centres[conductivity.argmin()]
    say(f"{steps} steps; the misfit is {misfit:.2f} times the noise level")
    say(f"rod: stated {ROD['conductivity']} S/m at {ROD['centre']}")
    say(f"lowest: {conductivity.min():.3f} S/m at [{x:.3f}, {y:.3f}]")
