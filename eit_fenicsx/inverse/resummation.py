"""Reversion whose series is resummed, so that it also works beyond its radius of convergence."""

from collections.abc import Iterator

import numpy as np
import scipy  # loads its parts on first use

from eit_fenicsx.arrays import Array
from eit_fenicsx.inverse.estimate import Estimate
from eit_fenicsx.inverse.interface import Expansion
from eit_fenicsx.inverse.linear import RegularisedInverse
from eit_fenicsx.inverse.linearisation import Linearisation
from eit_fenicsx.inverse.logarithm import PlainResiduals, best_residuals

HIGHEST_ORDER = 9
_SETTLED = 1.0  # in noise deviations, summed over all data
_NEAR_NOISE = 2.0
_HALVINGS = 8
_GOOD_ENOUGH = 0.5  # of the initial misfit; short of this, damped sums are tried too


def extrapolation_weights(changes: Array) -> tuple[Array, float]:
    """Return the terms' weights by reduced-rank extrapolation, and the size of what is left.

    The partial sums are averaged with the weights γ, summing to 1, that minimise |Σ γₖ J ηₖ|:
    the change in the data that the series still asks for. `changes` holds the rows J ηₖ.
    """
    sizes = np.maximum(np.linalg.norm(changes, axis=1), 1e-150)
    directions = changes / sizes[:, None]
    # The ridge keeps rounding errors from deciding between nearly parallel terms.
    gram = directions @ directions.T + 1e-6 * np.eye(len(changes))
    average = np.linalg.solve(gram, sizes.min() / sizes) * (sizes.min() / sizes)
    average /= average.sum()
    return np.cumsum(average[::-1])[::-1], float(np.linalg.norm(average @ changes))


def euler_weights(order: int, damping: float) -> Array:
    """Return P(Binomial(order, damping) ≥ k) for k = 1 … order."""
    return scipy.special.bdtrc(np.arange(order), order, damping)


def _series(
    base: Linearisation, sides: PlainResiduals, expansion: Expansion
) -> tuple[Array, Array]:
    """Return the terms and their right-hand sides, up to the order that settles the sum."""
    right, terms = [sides.first], [base.inverse(sides.first)]
    while len(terms) < HIGHEST_ORDER:
        with np.errstate(over="ignore", invalid="ignore"):
            side = sides.following(terms[-1], expansion.extend(terms[-1]))
            if not np.isfinite(side @ side):
                break
        right.append(side)
        terms.append(base.inverse(side))
        # An odd order costs no more solves than the even one before it.
        if len(terms) % 2 and extrapolation_weights(terms @ base.inverse.jacobian.T)[1] < _SETTLED:
            break
    return np.array(terms), np.array(right)


def _refit(base: Linearisation, right: Array) -> Array | float:
    """Invert once more what regularisation left unfitted, as a second linearisation would.

    That helps only if the data are better than the noise model says, so the step is weighted by
    how far the leftover falls short of its expected size. With a true noise model it vanishes.
    """
    if not isinstance(base.inverse, RegularisedInverse):
        return 0.0
    leftover = base.inverse.weights(right)
    shortfall = base.inverse.free_data / max(float(leftover @ leftover), 1e-300) - 1
    return np.clip(shortfall, 0, 1) * base.inverse(leftover)


def _candidates(base: Linearisation, terms: Array, right: Array) -> Iterator[tuple[str, Array]]:
    weights = extrapolation_weights(terms @ base.inverse.jacobian.T)[0]
    yield "extrapolated", weights @ terms + _refit(base, weights @ right)
    for damping in 0.5 ** np.arange(1, _HALVINGS):
        yield f"Euler sum with damping {damping:g}", euler_weights(len(terms), damping) @ terms


def resummed(base: Linearisation, data: Array) -> Estimate:
    """Revert with the base point's one factor and one Jacobian, and resum the series.

    Each candidate sum is judged by the data that the series' own solutions predict for it.
    """
    likelihood, start = base.likelihood, base.point.parameters

    def residuals(values: Array) -> Array:
        raw = data - likelihood.noise.mean - likelihood.protocol.voltages(values)
        return np.array([likelihood.misfit(data, values), np.linalg.norm(raw)])

    expansion = base.point.expansion()
    terms, right = _series(base, best_residuals(base, data), expansion)
    at_start = residuals(base.point.values)
    failure = ("no sum of the series fits better than the initial guess",) * bool(
        at_start[0] > _NEAR_NOISE
    )
    best, lowest = Estimate(parameters=start, outcome="no step", warnings=failure), at_start[0]
    for number, (name, step) in enumerate(_candidates(base, terms, right)):
        parameters = base.model.constrain(start + step)
        values, rougher = expansion.estimate(parameters)
        misfit, raw = residuals(values)
        doubt = np.linalg.norm(likelihood.protocol.voltages(values - rougher))
        is_trusted = np.array_equal(parameters, start + step) and doubt < at_start[1]
        # Near the noise level the raw residual is mostly noise, and may grow a little.
        if is_trusted and misfit < lowest and (raw < at_start[1] or misfit < _NEAR_NOISE):
            lowest = misfit
            best = Estimate(
                parameters=parameters,
                terms=tuple(terms),
                outcome=f"order {len(terms)}, {name}",
            )
        elif lowest < at_start[0]:
            break
        if number == 0 and lowest < at_start[0] * _GOOD_ENOUGH:
            break
    return best
