"""Choosing the sizes of independent sources of variation so that the data are most probable."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array, Mask
from eit_fenicsx.dense import pivoted_cholesky, triangular_inverse

_MOST_ROUNDS = 40
_SETTLED = 0.02
"""The search ends when a round adds less than this to the logarithm of a frame's evidence."""

_LARGEST_FALL = 50.0
"""A variance falls by at most this factor in a round. Scoring overshoots on the way down."""

_OVERSTATED = 0.5
"""If the rest shows less than this share of the noise's variance, a second maximum is sought.
A larger share would triple the cost of more searches, only by chance."""

_LEAST_REST = 2.5  # degrees of freedom; fewer say nothing of the noise
_HALVINGS = 6
_NEGLIGIBLE = 0.01

type Sizes = dict[str, float]


@dataclass(frozen=True, eq=False)
class Source:
    """One independent cause of variation in the data.

    Attributes:
        shape: At size 1, either the variances (data,) of independent noise, or the effects
            (coordinates, causes) of standard normal causes, in the first columns of a basis.
        size: The factor on its standard deviation, where the search starts.
        lowest, highest: The size's bounds. Equal ones fix it.
    """

    shape: Array
    size: float
    lowest: float
    highest: float

    @property
    def is_noise(self) -> bool:
        return self.shape.ndim == 1

    def at(self, size: float) -> "Source":
        """Return this source with a fixed size."""
        return replace(self, size=size, lowest=size, highest=size)


type Sources = Mapping[str, Source]


def noise_variances(sources: Sources, sizes: Sizes) -> Array:
    """Return the variances (data,) of all independent noise."""
    parts = [sizes[name] ** 2 * source.shape for name, source in sources.items() if source.is_noise]
    return np.sum(parts, axis=0)


def shared_effects(basis: Array, sources: Sources, sizes: Sizes, noise: Array) -> Array:
    """Return F (data, rank), where F Fᵀ is the covariance of all sources but the noise.

    What is negligible beside the `noise`, its variances, is left out: it would only cost time.
    Eigenvalues decide that. Pivots would depend on the basis, which rounding errors can turn.
    """
    covariance = np.zeros((basis.shape[1],) * 2)
    for name, source in sources.items():
        if not source.is_noise:
            used = slice(len(source.shape))
            covariance[used, used] += sizes[name] ** 2 * (source.shape @ source.shape.T)
    least = max(_NEGLIGIBLE * noise.min(), 1e-15 * covariance.diagonal().max())
    variances, directions = linalg.eigh(covariance, driver="evd", check_finite=False)
    kept = variances > least
    return basis @ (directions[:, kept] * np.sqrt(variances[kept]))


class _Round(NamedTuple):
    variances: Array
    evidence: float
    inverse_root: Array
    noise: Array


class Evidence:
    """The probability of frames under a sum of Gaussian sources, as a function of their sizes.

    The frames are whitened by a guess D₀ of the independent noise, and split into their
    coordinates z in the basis and a rest r, which only noise can cause. With the sources'
    variances θ, the covariance K = Σ θₖ Sₖ of z, the whitened noise d = Σ θₖ eₖ, and the share fᵢ
    of datum i that lies outside the basis, the logarithm of a frame's evidence is

        -½ [zᵀ K⁻¹ z + log det K + Σ (rᵢ² / dᵢ + fᵢ log dᵢ) + log det D₀],

    up to a constant. That is exact if the noise is a multiple of D₀. Otherwise it neglects that
    z and r are correlated, and in return a round costs nothing that grows with the data.

    Args:
        basis: Orthonormal columns (data, coordinates) that span the effects of all sources.
        guess: D₀, (data,).
        frames: Independent draws (frames, data). A complex frame counts as two.
        left_out: Data that are not to count.
    """

    def __init__(
        self, basis: Array, guess: Array, frames: Array, left_out: Mask | None = None
    ) -> None:
        kept = np.ones(len(guess), bool) if left_out is None else ~left_out
        if np.iscomplexobj(frames):
            frames = np.vstack([frames.real, frames.imag])
        self._kept, self._guess, self._count = kept, guess[kept], len(frames)
        white = basis[kept] / np.sqrt(self._guess)[:, None]
        gram = white.T @ white
        factor, pivots = pivoted_cholesky(gram, 1e-10 * gram.diagonal().max())
        self._from_basis = factor.T
        self._directions = white[:, pivots] @ triangular_inverse(factor[pivots]).T
        rest = frames[:, kept].T / np.sqrt(self._guess)[:, None]
        self._inside = np.zeros((len(pivots), len(frames)))
        for _ in range(2):  # the directions are orthonormal to a few digits only
            part = self._directions.T @ rest
            self._inside, rest = self._inside + part, rest - self._directions @ part
        self._outside = (rest**2).sum(axis=1)
        self._free = np.maximum(1 - (self._directions**2).sum(axis=1), 0)
        self._shapes: dict[int, tuple[Array, Array, Array]] = {}

    def _shape(self, source: Source) -> tuple[Array, Array]:
        """Return a source's S and e."""
        if id(source.shape) not in self._shapes:
            if source.is_noise:
                noise = source.shape[self._kept] / self._guess
                half = self._directions.T * np.sqrt(noise)
            else:
                noise = np.zeros(len(self._guess))
                half = self._from_basis[:, : len(source.shape)] @ source.shape
            self._shapes[id(source.shape)] = source.shape, half @ half.T, noise
        return self._shapes[id(source.shape)][1:]

    def _evaluate(self, variances: Array, shapes: Array, noises: Array) -> _Round:
        covariance, noise = np.tensordot(variances, shapes, 1), variances @ noises
        covariance[np.diag_indices_from(covariance)] += 1e-14 * covariance.diagonal().max()
        factor = linalg.cholesky(covariance, lower=True, check_finite=False)
        inverse_root = triangular_inverse(factor)
        squares = ((inverse_root @ self._inside) ** 2).sum() + self._outside @ (1 / noise)
        volume = 2 * np.log(factor.diagonal()).sum() + self._free @ np.log(noise)
        volume += np.log(self._guess).sum()
        return _Round(variances, -(squares + self._count * volume) / 2, inverse_root, noise)

    def _slopes(self, now: _Round, shapes: Array, noises: Array) -> tuple[Array, Array]:
        """Return the gradient by the variances, and an estimate of Fisher's information.

        The gradient is half of what is seen, αᵀ Sₖ α with α = K⁻¹ z, less what is expected,
        trace(K⁻¹ Sₖ). The information, ½ trace(K⁻¹ Sₖ K⁻¹ Sₗ), would cost a product of matrices
        for each source. It is the mean of ½ αᵀ Sₖ K⁻¹ Sₗ α, so that stands in for it, with each
        source scaled by what is expected over what is seen.
        """
        precision = now.inverse_root.T @ now.inverse_root
        dual = precision @ self._inside
        pulled = shapes @ dual
        seen = np.maximum(np.tensordot(pulled, dual, 2), 1e-300)
        expected = self._count * np.maximum(np.tensordot(shapes, precision, 2), 0)
        scaled = (now.inverse_root @ pulled).reshape(len(shapes), -1)
        scaled *= np.sqrt(expected)[:, None] / np.sqrt(seen)[:, None]
        shares = noises / now.noise
        gradient = seen - expected + shares @ (self._outside / now.noise - self._count * self._free)
        return gradient / 2, (
            scaled @ scaled.T + self._count * (shares * self._free) @ shares.T
        ) / 2

    def maximise(self, sources: Sources, start: Sizes | None = None) -> tuple[Sizes, float]:
        """Return the most probable sizes, and the logarithm of the evidence there.

        At least one source must be independent noise. `start` holds sizes from a like problem.
        """
        shapes, noises = map(np.array, zip(*map(self._shape, sources.values()), strict=True))
        lowest, highest = np.array([(s.lowest, s.highest) for s in sources.values()]).T ** 2
        first = np.array([(start or {}).get(name, s.size) for name, s in sources.items()]) ** 2
        best = self._climb(first, lowest, highest, shapes, noises)
        if (share := self._noise_shown(best)) < _OVERSTATED:
            # Noise may have taken the place of other sources, at a lower maximum. So climb again,
            # at first with only the noise that the rest shows.
            is_noise, usual = noises.any(axis=1), np.array([s.size for s in sources.values()]) ** 2
            quiet = np.clip(share * best.variances, lowest, highest)
            held = self._climb(
                np.where(is_noise, quiet, np.maximum(usual, best.variances)),
                lowest,
                np.where(is_noise, quiet, highest),
                shapes,
                noises,
            )
            other = self._climb(held.variances, lowest, highest, shapes, noises)
            best = other if other.evidence > best.evidence else best
        return dict(zip(sources, np.sqrt(best.variances).tolist(), strict=True)), best.evidence

    def _noise_shown(self, now: _Round) -> float:
        """Return the square of the rest r over what the noise would give, or 1 with no rest."""
        expected = self._count * self._free.sum()
        return float(self._outside @ (1 / now.noise) / expected) if expected > _LEAST_REST else 1.0

    def _climb(
        self, first: Array, lowest: Array, highest: Array, shapes: Array, noises: Array
    ) -> _Round:
        """Return the nearest maximum within these bounds on the variances."""
        now = self._evaluate(np.clip(first, lowest, highest), shapes, noises)
        for _ in range(_MOST_ROUNDS if (lowest < highest).any() else 0):
            least = np.maximum(lowest, now.variances / _LARGEST_FALL)
            gradient, information = self._slopes(now, shapes, noises)
            step = _bounded_step(
                gradient, information, least - now.variances, highest - now.variances
            )
            for length in 0.3 ** np.arange(_HALVINGS):
                variances = np.clip(now.variances + length * step, least, highest)
                trial = self._evaluate(variances, shapes, noises)
                if trial.evidence > now.evidence:
                    break
            gain = trial.evidence - now.evidence
            now = trial if gain > 0 else now
            if gain < _SETTLED * self._count:
                break
        return now

    def causes(self, sources: Sources, sizes: Sizes) -> dict[str, Array]:
        """Return the posterior mean of each source's causes (causes, frames), times its size."""
        shapes, noises = map(np.array, zip(*map(self._shape, sources.values()), strict=True))
        variances = np.array([sizes[name] for name in sources]) ** 2
        inverse_root = self._evaluate(variances, shapes, noises).inverse_root
        dual = self._from_basis.T @ (inverse_root.T @ (inverse_root @ self._inside))
        return {
            name: sizes[name] ** 2 * source.shape.T @ dual[: len(source.shape)]
            for name, source in sources.items()
            if not source.is_noise
        }


def _bounded_step(gradient: Array, information: Array, least: Array, most: Array) -> Array:
    """Maximise gradient·x - ½ xᵀ information x within bounds, one coordinate at a time."""
    step, curvatures = np.zeros(len(gradient)), information.diagonal()
    free = np.flatnonzero((least < most) & (curvatures > 0))
    for _ in range(12):
        for k in free:
            wanted = step[k] + (gradient[k] - information[k] @ step) / curvatures[k]
            step[k] = min(max(wanted, least[k]), most[k])
    return step
