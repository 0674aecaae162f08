"""Three phases cut from two random fields: resistive where one exceeds t, conductive the other.

Field k is Φ wₖ, with the waves Φ and standard normal weights. The two sets of weights have the
correlation matrix R. Their posterior is kept as a Gaussian, under which field k has the mean mₖ(x)
and the standard deviation sₖ(x). So phase k has the probability pₖ = N((mₖ - t) / sₖ), where N is
the normal distribution function, and the model is solved for the log-conductivity

    κ = -MIXING Σₖ signₖ log(1 - aₖ pₖ),    aₖ = 1 - contrastₖ^(-1 / MIXING).

Each step linearises the data over the posterior rather than at its mean. With the model's
derivative J by κ, the data's derivative by the weights is Dₖ = J diag(∂κ/∂mₖ) Φ. With the residual
r, the data y of the background, its drift b, and the covariance E of all errors, the update is

    K = E + Σₖₗ Rₖₗ Dₖ Dₗᵀ + δ² y yᵀ,    α = K⁻¹ (r + Σₖ Dₖ wₖ + b y),
    wₖ ← Gₖᵀ α,    b ← δ² yᵀ α,    sₖ² ← 1 - diag(Φ Gₖᵀ K⁻¹ Gₖ Φᵀ),

where Gₖ = Σₗ Rₖₗ Dₗ and δ = BACKGROUND_DRIFT. Only a share of it is taken. So an edge is as sharp
as the data allow: the iteration starts from a smooth image, in which objects can appear anywhere,
and ends with sharp edges where s is small and soft ones where it is not.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.special import ndtr

from eit_fenicsx.arrays import Array
from eit_fenicsx.estimation.readings import Readings
from eit_fenicsx.inverse.interface import Point
from eit_fenicsx.segmentation.electrode_errors import ElectrodeErrors

CORRELATION = -0.85
"""Between the two fields. At -1 they are one, and force a wide band of background between a
conductor and an insulator. Nearer 0, false objects of both kinds overlap and cancel."""

MIXING = 1.6
"""A share p of insulator scales the conductivity by (1 - p)^MIXING, and a conductor likewise the
resistivity. The exponent is 1 for layers along an edge, and 2 for scattered disks."""

NOISE_MARGIN = 1.5
"""Instrument errors are partly systematic, so they average out less than noise would. More would
hide the faint signals of objects that lie behind others, or far from the electrodes."""

MOTTLING = 5e-5
"""White error of the log-conductivity, as the standard deviation of its mean over the body."""

GRAIN = 6e-4
"""The share of the body over which the error of linearising the phases is correlated."""

BACKGROUND_DRIFT = 0.1
"""The standard deviation of the background's relative change since the reference."""

LEAST_SPREAD = 0.04
"""Of a field. A sharper edge would fall between the clusters' centres, and could not move."""

FIRST_SIGNAL = 30.0
"""At first the noise is inflated until the objects stand so many deviations above it. More would
fix edges before the nonlinear model has placed the objects; less wastes steps."""

COOLING_STEPS, SETTLING_STEPS, FINAL_STEPS = 10, 6, 6
"""The noise falls to its true level, the edges find their places, and then they come to rest."""

DAMPING, FINAL_DAMPING = 0.7, 0.35
"""The share of an update that is taken. More is quicker, but lets edges swing to and fro."""

SPREAD_LAG = 0.85
"""The spreads follow at this share of the means' pace, or an edge would freeze on its way."""

LONGEST_MOVE = 2.0
"""No edge moves by more of its widths in a step, as the linearisation holds no further."""

EDGE_DENSITY = 0.02
"""A cluster lies on an edge if the normal density of its margin is above this. Less would let
the far field, which hardly changes the data, shorten the steps."""

NEGLIGIBLE_DENSITY = 1e-4
"""Clusters with less are left out of the derivative by the weights, which is most of them."""

SINGLE_PRECISION = 1e-5
"""The relative error of a covariance that is summed in single precision, for twice the speed."""

SIGNS = np.array([[-1.0], [1.0]])
"""How the resistive and the conductive phase change the conductivity."""


@dataclass(frozen=True, eq=False)
class Phases:
    """What the data say of the two fields' weights, as a Gaussian.

    Attributes:
        means: (2, waves).
        explained: Field k's covariance is `I - explained[k]ᵀ explained[k]`; (2, data, waves).
        background: The background's resistivity over that of the reference.
        misfit: The root mean square of the residual, in units of the expected error.
    """

    means: Array
    explained: Array
    background: float
    misfit: float

    def spreads(self, waves: Array) -> Array:
        """Return the fields' standard deviations (2, points), given the waves (points, waves)."""
        explained = np.array([np.square(waves @ own.T).sum(axis=1) for own in self.explained])
        return np.sqrt(np.maximum(1 - explained, 0) + LEAST_SPREAD**2)

    def probabilities(self, waves: Array, threshold: Array) -> Array:
        """Return those (2, points) of the two phases. Where both are present, they cancel."""
        present = ndtr((_fields(self.means, waves) - threshold) / self.spreads(waves))
        return present * (1 - present[::-1])


def _fields(weights: Array, waves: Array) -> Array:
    return weights.astype(waves.dtype) @ waves.T


class _Mixture:
    """The phases in each cluster, given the fields' margins (m - t) / s, (2, clusters)."""

    def __init__(self, margins: Array, contrasts: tuple[float, float]) -> None:
        self._chances = ndtr(margins)
        self._reach = 1 - np.array(contrasts)[:, None] ** (-1 / MIXING)
        self.densities = np.exp(-(margins**2) / 2) / np.sqrt(2 * np.pi)

    def log_conductivity(self) -> Array:
        return -MIXING * (SIGNS * np.log1p(-self._reach * self._chances)).sum(axis=0)

    def slopes(self) -> Array:
        """Return its derivatives (2, clusters) by the margins."""
        return MIXING * SIGNS * self._reach * self.densities / (1 - self._reach * self._chances)

    def error_variances(self) -> Array:
        """Return those of its white error, for a unit share of the body.

        Of a phase's variance p (1 - p), the regression on its field explains the density squared.
        """
        unexplained = self._chances * (1 - self._chances) - self.densities**2
        return GRAIN * MIXING**2 * np.maximum(unexplained, 0).sum(axis=0) + MOTTLING**2


def _by_weights(jacobian: Array, mixture: _Mixture, spreads: Array, waves: Array) -> Array:
    """Return D (2, data, waves)."""
    slopes = (mixture.slopes() / spreads).astype(waves.dtype)
    matters = mixture.densities > NEGLIGIBLE_DENSITY
    parts = [(jacobian[:, own] * slopes[k, own]) @ waves[own] for k, own in enumerate(matters)]
    return np.array(parts, float)


def _errors(jacobian: Array, variances: Array, noise: float) -> Array:
    """Return the covariance that independent errors in the clusters and the data add up to."""
    effects = jacobian * np.sqrt(variances).astype(jacobian.dtype)
    errors = (effects @ effects.T).astype(float)
    return errors + np.diag(noise**2 + SINGLE_PRECISION * errors.diagonal())


def _update(
    derivatives: Array, predicted: Array, target: Array, errors: Array, excess: float
) -> Phases:
    """Return the posterior of the linearised model, `target` = Σₖ Dₖ wₖ + b y + errors.

    The errors' covariance is taken `excess` times. The misfit is in units of the one given.
    """
    coupled = derivatives + CORRELATION * derivatives[::-1]
    covariance = excess * errors + BACKGROUND_DRIFT**2 * np.outer(predicted, predicted)
    covariance += derivatives[0] @ coupled[0].T + derivatives[1] @ coupled[1].T
    factor = linalg.cholesky(covariance, lower=True)
    dual = linalg.cho_solve((factor, True), target)
    explained = [linalg.solve_triangular(factor, own, lower=True) for own in coupled]
    return Phases(
        means=dual @ coupled,
        explained=np.array(explained, np.float32),
        background=1 + BACKGROUND_DRIFT**2 * float(predicted @ dual),
        misfit=excess * float(np.sqrt(dual @ errors @ dual / len(dual))),
    )


def fit_phases(
    solve: Callable[[Array], Point],
    readings: Readings,
    waves: Array,
    threshold: Array,
    shares: Array,
    contrasts: tuple[float, float],
    electrodes: ElectrodeErrors,
) -> Phases:
    """Fit the two fields to a change of the data.

    Args:
        solve: The model at a change (clusters,) of the log-conductivity.
        readings: The change from the reference.
        waves: Φ (clusters, waves), in single precision.
        threshold: t (clusters,).
        shares: Each cluster's share of the body's volume.
        contrasts: How many times the two phases resist and conduct more than the background.
        electrodes: How the model's electrodes may be wrong in both frames.
    """
    operator, change = readings.operator / NOISE_MARGIN, readings.values / NOISE_MARGIN
    reference = solve(np.zeros(len(waves))).values
    empty = operator @ reference
    by_objects = change - empty * (empty @ change) / (empty @ empty)
    first_noise = max(float(np.linalg.norm(by_objects)) / FIRST_SIGNAL, 1)
    weights, spreads = np.zeros((2, waves.shape[1])), np.ones((2, len(waves)))
    background, excess = 1.0, 1.0

    for step in range(COOLING_STEPS + SETTLING_STEPS + FINAL_STEPS):
        mixture = _Mixture((_fields(weights, waves) - threshold) / spreads, contrasts)
        point = solve(mixture.log_conductivity())
        jacobian = (background * operator).astype(np.float32) @ point.jacobian().astype(np.float32)
        predicted = operator @ point.values
        derivatives = _by_weights(jacobian, mixture, spreads, waves)
        target = empty + change - predicted + np.einsum("kdw,kw->d", derivatives, weights)
        noise = first_noise ** max(1 - step / COOLING_STEPS, 0)
        errors = _errors(jacobian, mixture.error_variances() / shares, noise)
        lasting = np.vstack(list(electrodes.effects(point.values - reference))) @ operator.T
        errors += lasting.T @ lasting
        aim = _update(derivatives, predicted, target, errors, excess)
        # Data that the phases cannot fit count for less, rather than giving false objects.
        excess = max(aim.misfit**2, 1.0)

        damping = DAMPING if step < COOLING_STEPS + SETTLING_STEPS else FINAL_DAMPING
        moves = np.abs(_fields(aim.means - weights, waves)) / spreads
        longest = moves[mixture.densities > EDGE_DENSITY].max(initial=1)
        length = min(damping, LONGEST_MOVE / longest)
        weights += length * (aim.means - weights)
        background += length * (aim.background - background)
        spreads *= (aim.spreads(waves) / spreads) ** (SPREAD_LAG * damping)
    return Phases(weights, aim.explained, float(background), aim.misfit)
