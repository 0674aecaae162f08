"""Your own parametrization: the centre, width and contrast of one bump, found by reversion.

    σ(x) = σ₀ exp(a exp(-|x - c|² / w²))

With four unknowns the Jacobian is injective, so no prior is needed, and the error of order K falls
as the (K + 1)th power of the distance from the initial guess.
"""

import numpy as np
from common import say

import eit_fenicsx as eit


class Bump(eit.Field):
    """The parameters are the changes of a, c and log w from a guess."""

    size = 4

    def __init__(self, body):
        self.x, self.y = body.clusters.centres.T

    def evaluate(self, parameters):
        contrast, width = parameters[0] + 1.0, parameters[3].exp() * 0.4
        squares = (parameters[1] + 0.3 - self.x) ** 2 + (parameters[2] - self.y) ** 2
        return (contrast * (-squares / width**2).exp()).exp()


class Perfect(eit.Field):
    """Known, good contacts, with no parameters."""

    size = 0

    def __init__(self, body):
        self.admittivity = np.full(len(body.contact_points.weights), 100.0)

    def evaluate(self, parameters):
        return parameters.map(np.sum) + self.admittivity


with eit.abort_on_failure():
    tank = eit.Problem(
        mesh={"shape": "disk", "radius": 1.0},
        electrodes={"count": 16, "width": 0.2},
        protocol={"drive": "adjacent"},
    )
    body = eit.Body(tank.mesh)
    model = eit.ForwardModel(body, Bump(body), Perfect(body))
    truth = np.array([0.05, 0.01, -0.01, 0.02])
    voltages = model.voltages(tank.protocol, truth)
    likelihood = eit.Likelihood(tank.protocol, eit.Noise.proportional(voltages, 1e-3))
    inversion = eit.Inversion(model, likelihood, prior=None)
    for order in range(1, 7):
        error = np.linalg.norm(inversion.reconstruct(voltages, order).parameters - truth)
        say(f"order {order}: error {error:.2e}")
