"""Reversion whose series is resummed, so that it also works beyond its radius of convergence."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads its parts on first use

from eit_fenicsx.arrays import Array
from eit_fenicsx.inverse.estimate import Estimate, misfit_warnings
from eit_fenicsx.inverse.interface import Expansion
from eit_fenicsx.inverse.linear import RegularisedInverse
from eit_fenicsx.inverse.linearisation import Linearisation
from eit_fenicsx.inverse.logarithm import PlainResiduals, best_residuals

HIGHEST_ORDER = 9
"""Every two further orders cost a block solve, and the memory for its solutions."""

_SETTLED = 1.0
"""The series ends when it asks for less change than this, in noise deviations over all data."""

_NEAR_NOISE = 2.0
"""Below this misfit, the residual is mostly noise."""

_GOOD_ENOUGH = 0.5
"""An extrapolated sum that leaves less than this share of the initial misfit is taken at once.
Otherwise damped sums compete, which fit more safely but lose contrast."""

_DAMPINGS = 0.5 ** np.arange(1, 8)
"""Of the Euler sums, in the order of trial. Stronger damping hardly moves from the base point."""

_RIDGE = 1e-6
"""Keeps rounding errors from deciding between nearly parallel terms, and biases the sum little."""

_TINY = 1e-150
"""Stands in for a length of zero. Its square is still a floating-point number."""


def extrapolation_weights(changes: Array) -> tuple[Array, float]:
    """Return the terms' weights by reduced-rank extrapolation, and the size of what is left.

    The partial sums are averaged with the weights γ, summing to 1, that minimise |Σ γₖ J ηₖ|:
    the change in the data that the series still asks for. `changes` holds the rows J ηₖ.
    So γ ∝ G⁻¹ 1, with the rows' Gram matrix G, and the term k gets the weight γₖ + γₖ₊₁ + ….
    """
    # The terms' sizes span many powers of ten, so G is formed from rows of length 1.
    sizes = np.maximum(np.linalg.norm(changes, axis=1), _TINY)
    directions, scales = changes / sizes[:, None], sizes.min() / sizes
    gram = directions @ directions.T + _RIDGE * np.eye(len(changes))
    average = scales * np.linalg.solve(gram, scales)
    average /= average.sum()
    return np.cumsum(average[::-1])[::-1], float(np.linalg.norm(average @ changes))


def euler_weights(order: int, damping: float) -> Array:
    """Return P(Binomial(order, damping) ≥ k) for k = 1 … order."""
    return scipy.special.bdtrc(np.arange(order), order, damping)


def _is_settled(base: Linearisation, terms: list[Array]) -> bool:
    _, still_asked = extrapolation_weights(terms @ base.inverse.jacobian.T)
    return still_asked < _SETTLED


def _series(
    base: Linearisation, residuals: PlainResiduals, expansion: Expansion
) -> tuple[Array, Array]:
    """Return the terms and their right-hand sides, up to the order that settles the sum."""
    sides, terms = [residuals.first], [base.inverse(residuals.first)]
    while len(terms) < HIGHEST_ORDER:
        with np.errstate(over="ignore", invalid="ignore"):
            side = residuals.following(terms[-1], expansion.extend(terms[-1]))
            if not np.isfinite(side @ side):
                break
        sides.append(side)
        terms.append(base.inverse(side))
        # An odd order costs no more solves than the even one before it.
        if len(terms) % 2 == 1 and _is_settled(base, terms):
            break
    return np.array(terms), np.array(sides)


def _refit(base: Linearisation, side: Array) -> Array | float:
    """Invert once more what regularisation left unfitted, as a second linearisation would.

    With K = J Γ Jᵀ + I, the step M r leaves the residual e = K⁻¹ r. If the prior and the noise
    model are true, r has the covariance K, and |e|² the expectation tr K⁻¹. The further step is

        w M e,  with  w = tr K⁻¹ / |e|² - 1,  clipped to [0, 1].

    So it vanishes for data as noisy as assumed, and is whole for those with half that variance.
    """
    if not isinstance(base.inverse, RegularisedInverse):
        return 0.0
    leftover = base.inverse.weights(side)
    squared_size = max(float(leftover @ leftover), _TINY**2)
    weight = np.clip(base.inverse.free_data / squared_size - 1, 0, 1)
    return weight * base.inverse(leftover)


def _extrapolated(base: Linearisation, terms: Array, sides: Array) -> Array:
    weights, _ = extrapolation_weights(terms @ base.inverse.jacobian.T)
    return weights @ terms + _refit(base, weights @ sides)


@dataclass(frozen=True, eq=False)
class _Candidate:
    """Parameters, with their misfit in noise deviations and the norm of their residual in volts."""

    name: str
    parameters: Array
    misfit: float
    volts: float
    is_trusted: bool


class _Judge:
    """Rates sums by the data that the series' own solutions predict, which takes no solve."""

    def __init__(self, base: Linearisation, data: Array, expansion: Expansion) -> None:
        self._base, self._data, self._expansion = base, data, expansion
        self.initial = self._candidate("no step", base.point.parameters, base.point.values, True)

    def _candidate(
        self, name: str, parameters: Array, values: Array, is_trusted: bool
    ) -> _Candidate:
        likelihood = self._base.likelihood
        residual = self._data - likelihood.noise.mean - likelihood.protocol.voltages(values)
        misfit, volts = likelihood.misfit(self._data, values), float(np.linalg.norm(residual))
        return _Candidate(name, parameters, misfit, volts, is_trusted)

    def rate(self, name: str, step: Array) -> _Candidate:
        """A sum is trusted if it is admissible, and if leaving out the last solutions changes its
        prediction by less than the initial residual."""
        wanted = self.initial.parameters + step
        parameters = self._base.model.constrain(wanted)
        values, rougher = self._expansion.estimate(parameters)
        doubt = float(np.linalg.norm(self._base.likelihood.protocol.voltages(values - rougher)))
        is_trusted = np.array_equal(parameters, wanted) and doubt < self.initial.volts
        return self._candidate(name, parameters, values, is_trusted)

    def prefers(self, candidate: _Candidate, best: _Candidate) -> bool:
        # Near the noise level the residual in volts is mostly noise, and may grow a little.
        is_closer = candidate.volts < self.initial.volts or candidate.misfit < _NEAR_NOISE
        return candidate.is_trusted and is_closer and candidate.misfit < best.misfit


def _best_damped(judge: _Judge, terms: Array, best: _Candidate) -> _Candidate:
    """Try ever stronger damping. Once some sum has helped, stop at the first that does not."""
    for damping in _DAMPINGS:
        step = euler_weights(len(terms), damping) @ terms
        candidate = judge.rate(f"Euler sum with damping {damping:g}", step)
        if judge.prefers(candidate, best):
            best = candidate
        elif best is not judge.initial:
            break
    return best


def resummed(base: Linearisation, data: Array) -> Estimate:
    """Revert with the base point's one factor and one Jacobian, and resum the series.

    The misfit that a warning names is the one that the series' own solutions predict.
    """
    expansion = base.point.expansion()
    terms, sides = _series(base, best_residuals(base, data), expansion)
    judge = _Judge(base, data, expansion)

    extrapolated = judge.rate("extrapolated", _extrapolated(base, terms, sides))
    best = extrapolated if judge.prefers(extrapolated, judge.initial) else judge.initial
    if best.misfit >= _GOOD_ENOUGH * judge.initial.misfit:
        best = _best_damped(judge, terms, best)

    warnings = misfit_warnings(best.misfit)
    if best is judge.initial:
        if best.misfit > _NEAR_NOISE:
            warnings = ("no sum of the series fits better than the initial guess", *warnings)
        return Estimate(parameters=best.parameters, outcome=best.name, warnings=warnings)
    outcome = f"order {len(terms)}, {best.name}"
    return Estimate(
        parameters=best.parameters, terms=tuple(terms), outcome=outcome, warnings=warnings
    )
