"""Three phases cut from one random field: resistive below -t, conductive above t.

The field's posterior is kept as a Gaussian with mean m(x) and standard deviation s(x), so a place
is conductive with the probability Φ((m - t) / s). The model is solved for the conductivity of
these probabilities, and linearised over the posterior rather than at its mean. So an edge is as
sharp as the data allow: the iteration starts from a smooth image, in which objects can appear
anywhere, and ends with sharp edges where s is small and soft ones where it is not.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.special import ndtr

from eit_fenicsx.arrays import Array
from eit_fenicsx.inverse.interface import Point
from eit_fenicsx.segmentation.difference import Difference

COOLING_STEPS, SETTLING_STEPS = 10, 12

MIXING = 1.6
"""A share p of insulator scales the conductivity by (1 - p)^MIXING, and a conductor likewise the
resistivity. The exponent is 1 for layers along an edge, and 2 for scattered disks."""

NOISE_MARGIN = 3.0
"""Instrument errors are partly systematic, so they average out less than noise would."""

MOTTLING = 1.5e-4
"""White error of the log-conductivity, as the standard deviation of its mean over the body."""

GRAIN = 6e-4
"""The share of the body over which the error of linearising the phases is correlated."""

BACKGROUND_DRIFT = 0.1
LEAST_SPREAD = 0.04
SIGNS = np.array([[-1.0], [1.0]])
"""The side of the field on which the resistive and the conductive phase lie."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """The Gaussian posterior of the field's weights.

    Attributes:
        mean: (waves,).
        explained: The covariance is `I - explainedᵀ explained`; (measurements, waves).
        background: The background's resistivity over that of the reference.
        misfit: The root mean square of the residual, in units of the expected error.
    """

    mean: Array
    explained: Array
    background: float
    misfit: float

    def spread(self, basis: Array) -> Array:
        """Return the field's standard deviation (points,), given the waves (points, waves)."""
        variance = 1 - ((basis @ self.explained.T.astype(basis.dtype)) ** 2).sum(axis=1)
        return np.sqrt(np.maximum(variance, 0) + LEAST_SPREAD**2)

    def probabilities(self, basis: Array, threshold: Array) -> Array:
        """Return those (2, points) of the resistive and the conductive phase."""
        return ndtr((SIGNS * (basis @ self.mean) - threshold) / self.spread(basis))


def fit_phases(
    solve: Callable[[Array], Point],
    difference: Difference,
    basis: Array,
    threshold: Array,
    shares: Array,
    contrasts: tuple[float, float],
) -> Posterior:
    """Return the posterior of the field.

    Args:
        solve: The model at a change (clusters,) of the log-conductivity.
        difference: The data.
        basis: The field's waves (clusters, waves).
        threshold: t (clusters,).
        shares: Each cluster's share of the body's volume.
        contrasts: How many times the two phases resist and conduct more than the background.
    """
    matrix, values = difference.matrix / NOISE_MARGIN, difference.values / NOISE_MARGIN
    single = basis.dtype
    reach = 1 - np.array(contrasts)[:, None] ** (-1 / MIXING)
    empty = matrix @ solve(np.zeros(len(basis))).values
    # At first the data count for so little that the objects stand 30 deviations over the noise.
    heat = max(np.linalg.norm(values - empty * (empty @ values) / (empty @ empty)) / 30, 1)
    # The unknowns are the field's weights, then the background's drift.
    unknowns, spread, excess = np.zeros(basis.shape[1] + 1), np.ones(len(basis)), 1.0

    for step in range(COOLING_STEPS + SETTLING_STEPS):
        margin = (SIGNS * (basis @ unknowns[:-1].astype(single)) - threshold) / spread
        chance, density = ndtr(margin), np.exp(-(margin**2) / 2) / np.sqrt(2 * np.pi)
        point = solve(-MIXING * (SIGNS * np.log1p(-reach * chance)).sum(axis=0))
        background, predicted = 1 + BACKGROUND_DRIFT * unknowns[-1], matrix @ point.values
        jacobian = (background * matrix).astype(single) @ point.jacobian().astype(single)
        residual = values + empty - background * predicted

        slope = (MIXING * reach / (1 - reach * chance) * density).sum(axis=0) / spread
        slope[density.sum(axis=0) < 1e-6] = 0  # numbers near underflow are slow
        by_weights = (jacobian * slope.astype(single)) @ basis
        derivative = np.column_stack([by_weights, BACKGROUND_DRIFT * predicted])

        # The variance of the phases that their linear regression on the field leaves.
        rest = chance.sum(axis=0) - (chance[1] - chance[0]) ** 2 - density.sum(axis=0) ** 2
        variance = GRAIN * MIXING**2 * np.maximum(rest, 0) + MOTTLING**2
        jacobian *= np.sqrt(variance / shares).astype(single)
        errors = (jacobian @ jacobian.T).astype(float)
        noise = heat ** max(1 - step / COOLING_STEPS, 0)
        errors += np.diag(noise**2 + 1e-5 * np.diag(errors))  # covers single precision

        factor = linalg.cholesky(excess * errors + derivative @ derivative.T, lower=True)
        explained = linalg.solve_triangular(factor, derivative, lower=True)
        surprise = linalg.solve_triangular(factor, residual + derivative @ unknowns, lower=True)
        change = explained.T @ surprise - unknowns

        # Data that the phases cannot fit count for less, rather than giving false objects.
        dual = linalg.solve_triangular(factor, surprise, lower=True, trans="T")
        misfit = excess * float(np.sqrt(dual @ errors @ dual / len(dual)))
        excess = max(misfit**2, 1.0)

        # No edge moves by more than twice its width, over which the linearisation holds.
        damping = 0.7 if step < COOLING_STEPS + SETTLING_STEPS // 2 else 0.35
        moves = np.abs(basis @ change[:-1].astype(single)) / spread
        unknowns += min(damping, 2 / moves[density.sum(axis=0) > 0.02].max(initial=1)) * change
        posterior = Posterior(
            unknowns[:-1].copy(), explained[:, :-1], 1 + BACKGROUND_DRIFT * unknowns[-1], misfit
        )
        spread *= (posterior.spread(basis) / spread) ** (0.85 * damping)
    return posterior
