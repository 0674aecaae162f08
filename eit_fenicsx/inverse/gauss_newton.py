"""The maximum of the posterior, by Gauss-Newton steps with a line search."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import SolverError
from eit_fenicsx.inverse.estimate import Estimate, Journal
from eit_fenicsx.inverse.interface import Point
from eit_fenicsx.inverse.linear import RegularisedInverse
from eit_fenicsx.inverse.linearisation import Linearisation
from eit_fenicsx.inverse.prior import Covariance
from eit_fenicsx.ledger import Cost

LARGE_MISFIT = 1.5
"""Root mean square of the residual, in noise deviations, above which a fit is not a success."""

_MOST_STEPS = 30
_TOLERANCE = 1e-3
_STALLED = 1e-4
_HALVINGS = 10
_SUFFICIENT = 1e-2


class _Iterate(NamedTuple):
    """The offset x from the base point, with its dual y, where x = Γ y.

    Γ may be singular, so the penalty xᵀ Γ⁻¹ x is computed as x·y.
    """

    point: Point
    offset: Array
    dual: Array


def _step(
    base: Linearisation, reduced: Array, prior: Covariance, now: _Iterate
) -> tuple[_Iterate, str]:
    """Return the next iterate, and the reason to stop there, if there is one."""
    model, likelihood, start = base.model, base.likelihood, base.point.parameters

    def objective(at: _Iterate) -> float:
        residual = reduced - likelihood.predict(at.point.values)
        return float(residual @ residual + at.offset @ at.dual)

    now = now._replace(dual=prior.dual(now.offset, now.dual))
    is_first = now.point is base.point
    jacobian = base.inverse.jacobian if is_first else likelihood.predict(now.point.jacobian())
    with model.ledger.stage("inverse"):
        inverse = RegularisedInverse(jacobian, prior)
    residual = reduced - likelihood.predict(now.point.values)
    residual += jacobian @ (now.point.parameters - start)
    leftover = inverse.weights(residual)
    goal, goal_dual = inverse(residual), jacobian.T @ leftover
    current = objective(now)
    promised = current - leftover @ leftover - goal @ goal_dual
    converged = promised <= _TOLERANCE * current + 1e-9

    for length in 0.5 ** np.arange(1 if converged else _HALVINGS + 1):
        offset = now.offset + length * (goal - now.offset)
        try:
            point = model.at(model.constrain(start + offset))
        except SolverError:
            continue
        trial = _Iterate(point, offset, now.dual + length * (goal_dual - now.dual))
        if (gain := current - objective(trial)) > _SUFFICIENT * length * promised:
            if converged:
                return trial, "converged"
            return trial, "the objective has stalled" if gain <= _STALLED * current else ""
    return now, "converged" if converged else "no step lowers the objective"


def maximise_posterior(
    base: Linearisation,
    data: Array,
    prior_at: Callable[[Array], Covariance],
    journal: Journal,
    name: str,
) -> Estimate:
    """Minimise |whitened residual|² + xᵀ Γ⁻¹ x over the offset x from the base point.

    `prior_at` gives the prior to use at an offset. Each step is noted in `journal`.
    """
    model, likelihood, start = base.model, base.likelihood, base.point.parameters
    reduced, progress = likelihood.reduce(data), f"{name}, unfinished"
    now, steps, cost = _Iterate(base.point, 0 * start, 0 * start), 0, Cost()
    if saved := journal.get(progress):
        now = _Iterate(model.at(saved.parameters), *saved.terms[:2])
        steps, cost = int(saved.terms[2][0]), saved.cost

    while True:
        with model.ledger.account() as step_cost:
            following, stop = _step(base, reduced, prior_at(now.offset), now)
        now, steps, cost = following, steps + (following.point is not now.point), cost + step_cost
        if stop := stop or ("step limit reached" if steps >= _MOST_STEPS else ""):
            break
        state = now.offset, now.dual, np.array([steps])
        journal.record(progress, Estimate(parameters=now.point.parameters, terms=state, cost=cost))

    point, offset = now.point, now.offset
    journal.pop(progress, None)
    misfit = likelihood.misfit(data, point.values)
    warnings = []
    if misfit > LARGE_MISFIT:
        warnings.append(
            f"the misfit is {misfit:.3g} times the noise level: the model does not explain the "
            "data, or the noise is larger than assumed"
        )
    if stop != "converged":
        warnings.append(f"stopped before convergence: {stop}")
    if not np.array_equal(point.parameters, start + offset):
        warnings.append("the estimate lies on the edge of the admissible set")
    outcome = f"{stop} after {steps} steps, with a misfit of {misfit:.3g} times the noise level"
    return Estimate(
        parameters=point.parameters, cost=cost, outcome=outcome, warnings=tuple(warnings)
    )
