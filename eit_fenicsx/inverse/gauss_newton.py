"""The maximum of the posterior, by Gauss-Newton steps with a line search."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import SolverError
from eit_fenicsx.inverse.estimate import Estimate, Journal
from eit_fenicsx.inverse.interface import Point
from eit_fenicsx.inverse.linear import RegularisedInverse
from eit_fenicsx.inverse.linearisation import Linearisation
from eit_fenicsx.inverse.prior import Covariance
from eit_fenicsx.inverse.total_variation import GraphPrior

LARGE_MISFIT = 1.5
"""Root mean square of the residual, in noise deviations, above which a fit is not a success."""

_MOST_STEPS = 30
_TOLERANCE = 1e-3
_SHORTEST = 2.0**-10
_SUFFICIENT = 1e-2


def maximise_posterior(
    base: Linearisation,
    data: Array,
    prior_at: Callable[[Array], Covariance],
    journal: Journal,
    name: str,
) -> Estimate:
    """Minimise |whitened residual|² + xᵀ Γ⁻¹ x over the offset x from the base point.

    Γ may be singular, so x is carried together with its dual y, where x = Γ y and the penalty is
    x·y. `prior_at` gives the prior to use at an offset.
    """
    model, likelihood, start = base.model, base.likelihood, base.point.parameters
    reduced, progress = likelihood.reduce(data), f"{name}, unfinished"
    zero = np.zeros_like(start)
    state = journal.get(progress) or Estimate(parameters=start, terms=(zero, zero, np.zeros(1)))
    offset, dual, steps = state.terms[0], state.terms[1], int(state.terms[2][0])
    point, cost, stop = model.at(state.parameters) if steps else base.point, state.cost, ""

    def objective(point: Point, offset: Array, dual: Array) -> float:
        residual = reduced - likelihood.predict(point.values)
        return float(residual @ residual + offset @ dual)

    while not stop:
        with model.ledger.account() as step_cost:
            prior = prior_at(offset)
            if isinstance(prior, GraphPrior):
                dual = dual.copy()
                dual[prior.members] = prior.precision @ offset[prior.members]
            jacobian = likelihood.predict(point.jacobian()) if steps else base.inverse.jacobian
            with model.ledger.stage("inverse"):
                inverse = RegularisedInverse(jacobian, prior)
            residual = (
                reduced - likelihood.predict(point.values) + jacobian @ (point.parameters - start)
            )
            leftover = inverse.weights(residual)
            goal, goal_dual = inverse(residual), jacobian.T @ leftover
            current = objective(point, offset, dual)
            promised = current - leftover @ leftover - goal @ goal_dual
            length = 1.0
            while True:
                trial = offset + length * (goal - offset), dual + length * (goal_dual - dual)
                try:
                    reached = model.at(model.constrain(start + trial[0]))
                    gain = current - objective(reached, *trial)
                except SolverError:
                    gain = -np.inf
                if gain > _SUFFICIENT * length * promised:
                    point, (offset, dual), steps = reached, trial, steps + 1
                    break
                length /= 2
                if length < _SHORTEST or promised <= _TOLERANCE * current:
                    stop = "no step lowers the objective"
                    break
        cost += step_cost
        if promised <= _TOLERANCE * current + 1e-9:
            stop = "converged"
        elif not stop and steps >= _MOST_STEPS:
            stop = "step limit reached"
        elif not stop and gain <= 0.1 * _TOLERANCE * current:
            stop = "the objective has stalled"
        state = Estimate(
            parameters=point.parameters, terms=(offset, dual, np.array([steps])), cost=cost
        )
        if not stop:
            journal.record(progress, state)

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
    return replace(state, terms=(), outcome=outcome, warnings=tuple(warnings))
