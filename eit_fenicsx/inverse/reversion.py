"""The paper's methods: series reversion of one order, and sequences of such steps."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import SolverError
from eit_fenicsx.inverse.estimate import Estimate, admit, costed
from eit_fenicsx.inverse.linearisation import Linearisation


def revert(linear: Linearisation, data: Array, order: int) -> Estimate:
    """Add η₁ + … + η_order to the linearisation's point. The cost includes the linearisation's."""

    def summed() -> Estimate:
        terms = tuple(islice(linear.terms(data), order))
        parameters, warnings = admit(linear.model, sum(terms, linear.point.parameters))
        if len(terms) < order:
            warnings = (f"the series overflowed after {len(terms)} of {order} terms", *warnings)
        return Estimate(
            parameters=parameters, terms=terms, warnings=warnings, diverged=bool(warnings)
        )

    estimate = costed(linear.model, summed)
    return replace(estimate, cost=linear.cost + estimate.cost)


def revert_again(
    before: Estimate, linearise: Callable[[Array], Linearisation], data: Array, order: int
) -> Estimate:
    """Take a further step from an estimate. If that has diverged beyond solving, keep it."""
    try:
        linear = linearise(before.parameters)
    except (SolverError, np.linalg.LinAlgError) as error:
        if not before.diverged:
            raise
        return replace(before, warnings=(*before.warnings, f"a step was left out: {error}"))
    step = revert(linear, data, order)
    return replace(
        step,
        cost=before.cost + step.cost,
        warnings=before.warnings + step.warnings,
        diverged=before.diverged or step.diverged,
    )
