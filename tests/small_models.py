"""Forward models, and independent values to hold them to."""

import numpy as np

import eit_fenicsx as eit
from eit_fenicsx.parametrization.field import WithPhase


def smooth_model(mesh, clusters=30, refine=0, degree=1, **options):
    body = eit.Body(mesh, clusters, refine=refine, degree=degree)
    return eit.ForwardModel(
        body, eit.LogConductivity(body, 0.5), eit.SmoothContacts(body, 0.3), **options
    )


def complex_model(mesh, refine=0, degree=1, **options):
    body = eit.Body(mesh, 12, refine=refine, degree=degree)
    inside = WithPhase(eit.LogConductivity(body, 0.5), np.arange(12), 0.3)
    outside = WithPhase(eit.SmoothContacts(body, 0.3), body.contact_points.electrodes, 0.5)
    return eit.ForwardModel(body, inside, outside, **options)


def relative(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


class Varying(eit.Field):
    size = 0

    def __init__(self, values):
        self.given = values

    def evaluate(self, parameters):
        return parameters.map(np.sum) + self.given


def disk_by_fourier(admittivity, electrodes, modes=300, points=2**14):
    """The unit disk's electrode matrix for σ = 1 by a spectral method, which is exact inside."""
    angle, n = 2 * np.pi * np.arange(points) / points, np.arange(1, modes + 1)
    weights = admittivity(angle) * 2 * np.pi / points
    own = np.eye(electrodes)[np.round(angle * electrodes / 2 / np.pi).astype(int) % electrodes]
    jumps = np.column_stack(
        [np.ones(points), np.cos(np.outer(angle, n)), np.sin(np.outer(angle, n)), -own[:, :-1]]
    )
    matrix = jumps.T @ (weights[:, None] * jumps)
    matrix += np.diag(np.r_[0, np.pi * n, np.pi * n, np.zeros(electrodes - 1)])
    return np.linalg.inv(matrix)[1 - electrodes :, 1 - electrodes :]


def taylor_slopes(model, start, direction, steps=(0.04, 0.02)):
    """The rates at which the remainders after the orders 1 to 4 fall."""
    point = model.at(start, keep=True)
    expansion = point.expansion()
    series = [point.values, point.jacobian() @ direction, expansion.extend(direction)]
    series += [expansion.extend(0 * direction) for _ in range(2)]
    exact = [model.at(start + step * direction).values for step in steps]
    sums = [np.polynomial.polynomial.polyval(steps, series[: k + 1]).T for k in range(1, 5)]
    remainders = np.linalg.norm(exact - np.array(sums), axis=2)
    return np.log2(remainders[:, 0] / remainders[:, 1])
