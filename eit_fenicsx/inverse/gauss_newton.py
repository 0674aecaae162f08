"""The maximum of the posterior, by Gauss-Newton steps with a line search."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import SolverError
from eit_fenicsx.forward.capacity import MemoryShortage
from eit_fenicsx.inverse.estimate import Estimate, Journal, Progress, misfit_warnings
from eit_fenicsx.inverse.interface import Point
from eit_fenicsx.inverse.linear import RegularisedInverse
from eit_fenicsx.inverse.linearisation import Linearisation
from eit_fenicsx.inverse.prior import Covariance
from eit_fenicsx.inverse.progress import Ticker
from eit_fenicsx.ledger import Cost

_MOST_STEPS = 30
"""Each step factors at least once, so this bounds the cost of a fit that does not converge."""

_TOLERANCE = 1e-3
"""A step that promises less than this share of the objective is the last. Less costs steps."""

_ROUNDING = 1e-9
"""A promise below this is rounding. It ends the fit of exact data, whose objective is zero."""

_STALLED = 1e-4
"""A step that gains less than this share of the objective is the last, whatever it promised."""

_MOST_HALVINGS = 10
"""Of one step. More would follow a worse direction further, at a factorisation each."""

_SUFFICIENT = 1e-2
"""The share of its promise that a step must keep (Armijo's rule). More refuses useful steps."""

_CONVERGED = "converged"


class _Iterate(NamedTuple):
    """The offset x from the base point, with its dual y, where x = Γ y.

    Γ may be singular, so the penalty xᵀ Γ⁻¹ x is computed as x·y.
    """

    point: Point
    offset: Array
    dual: Array


class _Goal(NamedTuple):
    """The minimum of the linearised objective: its offset, its dual and its value."""

    offset: Array
    dual: Array
    objective: float


def _objective(base: Linearisation, reduced: Array, at: _Iterate) -> float:
    residual = reduced - base.likelihood.predict(at.point.values)
    return float(residual @ residual + at.offset @ at.dual)


def _linearised_minimum(
    base: Linearisation, reduced: Array, prior: Covariance, point: Point
) -> _Goal:
    """Minimise |J x - r|² + xᵀ Γ⁻¹ x, with r = data - F(point) + J (point - base point)."""
    likelihood = base.likelihood
    is_first = point is base.point
    jacobian = base.inverse.jacobian if is_first else likelihood.predict(point.jacobian())
    with base.model.ledger.stage("inverse"):
        inverse = RegularisedInverse(jacobian, prior)
    residual = reduced - likelihood.predict(point.values)
    residual += jacobian @ (point.parameters - base.point.parameters)
    leftover = inverse.weights(residual)
    offset, dual = inverse(residual), jacobian.T @ leftover
    return _Goal(offset, dual, float(leftover @ leftover + offset @ dual))


def _towards(base: Linearisation, now: _Iterate, goal: _Goal, length: float) -> _Iterate:
    """Solve the model at this share of the way to the goal."""
    offset = now.offset + length * (goal.offset - now.offset)
    dual = now.dual + length * (goal.dual - now.dual)
    point = base.model.at(base.model.constrain(base.point.parameters + offset))
    return _Iterate(point, offset, dual)


def _step(
    base: Linearisation, reduced: Array, prior: Covariance, now: _Iterate
) -> tuple[_Iterate | None, str]:
    """Return the next iterate, if one is better, and the reason to stop, if there is one."""
    now = now._replace(dual=prior.dual(now.offset, now.dual))
    goal = _linearised_minimum(base, reduced, prior, now.point)
    current = _objective(base, reduced, now)
    promised = current - goal.objective
    converged = promised <= _TOLERANCE * current + _ROUNDING

    halvings = 0 if converged else _MOST_HALVINGS
    for length in 0.5 ** np.arange(halvings + 1):
        try:
            trial = _towards(base, now, goal, length)
        except MemoryShortage:  # no fault of the step
            raise
        except SolverError:
            continue
        gain = current - _objective(base, reduced, trial)
        if gain > _SUFFICIENT * length * promised:
            if converged:
                return trial, _CONVERGED
            if gain <= _STALLED * current:
                return trial, "the objective has stalled"
            return trial, ""
    return None, _CONVERGED if converged else "no step lowers the objective"


def maximise_posterior(
    base: Linearisation,
    data: Array,
    prior_at: Callable[[Array], Covariance],
    journal: Journal,
    name: str,
) -> Estimate:
    """Minimise |whitened residual|² + xᵀ Γ⁻¹ x over the offset x from the base point.

    `prior_at` gives the prior to use at an offset. Each step is noted in `journal`, and the
    iteration goes on from the last that it finds there. The cost leaves out the base point's.
    """
    model, reduced = base.model, base.likelihood.reduce(data)
    entry = f"{name}, unfinished"
    saved = journal.get(entry)
    if saved and saved.progress:
        now = _Iterate(model.at(saved.parameters), saved.progress.offset, saved.progress.dual)
        steps, cost = saved.progress.steps, saved.cost
    else:
        now = _Iterate(base.point, np.zeros(model.size), np.zeros(model.size))
        steps, cost = 0, Cost()

    ticker = Ticker(f"Steps of {name}")
    while True:
        with model.ledger.account() as account:
            better, stop = _step(base, reduced, prior_at(now.offset), now)
        cost += account
        if better:
            now, steps = better, steps + 1
        if not stop and steps >= _MOST_STEPS:
            stop = "step limit reached"
        if stop:
            break
        ticker(steps)
        progress = Progress(steps, now.offset, now.dual)
        journal.record(
            entry, Estimate(parameters=now.point.parameters, cost=cost, progress=progress)
        )
    journal.pop(entry, None)

    parameters, misfit = now.point.parameters, base.likelihood.misfit(data, now.point.values)
    warnings = misfit_warnings(misfit)
    if stop != _CONVERGED:
        warnings += (f"stopped before convergence: {stop}",)
    if not np.array_equal(parameters, base.point.parameters + now.offset):
        warnings += ("the estimate lies on the edge of the admissible set",)
    outcome = f"{stop} after {steps} steps, with a misfit of {misfit:.3g} times the noise level"
    return Estimate(parameters=parameters, cost=cost, outcome=outcome, warnings=warnings)
