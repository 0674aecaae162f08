"""Choosing the sizes of the noise and of the prior so that the data are most probable."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array

_MOST_ROUNDS = 60
_SETTLED = 0.03  # change in the logarithm of the evidence


@dataclass(frozen=True, eq=False)
class Source:
    """One independent cause of variation in the data, with covariance size² · `shape`.

    Attributes:
        shape: Variances (data,) of independent noise, or a covariance in the given basis.
        size: Where the search starts.
        lowest, highest: Its bounds. Equal ones fix the size.
    """

    shape: Array
    size: float
    lowest: float
    highest: float

    @classmethod
    def fixed(cls, shape: Array, size: float) -> "Source":
        return cls(shape, size, size, size)


def most_probable_sizes(
    basis: Array,
    sources: Mapping[str, Source],
    frames: Array,
    start: Mapping[str, float] | None = None,
) -> tuple[dict[str, float], float]:
    """Maximise the evidence of a linear Gaussian model over its sources' sizes.

    The data's covariance is C = D + Q K Qᵀ, where D sums the independent noise and K the other
    sources. At the maximum, each source's shape S has yᵀ C⁻¹ S C⁻¹ y = trace(C⁻¹ S), and the
    ratio of the two sides drives the iteration.

    Args:
        basis: Q, with orthonormal columns, (data, rank).
        sources: At least one of them must be independent noise.
        frames: Independent draws y, (data, frames), real.
        start: Sizes from a similar problem, to start from.

    Returns:
        The sizes, and the logarithm of the evidence up to a constant.
    """
    # A size that has died out would come back only slowly.
    wanted = {
        name: max((start or {}).get(name, s.size), s.size / 10) for name, s in sources.items()
    }
    sizes = {name: float(np.clip(wanted[name], s.lowest, s.highest)) for name, s in sources.items()}
    evidence = -np.inf
    for _ in range(_MOST_ROUNDS):
        parts = [sizes[name] ** 2 * source.shape for name, source in sources.items()]
        noise = np.sum([part for part in parts if part.ndim == 1], axis=0)
        shared = sum(part for part in parts if part.ndim == 2)
        weighted = basis / noise[:, None]
        spread, first = _inverse(basis.T @ weighted)  # of the least-squares coefficients
        precision, second = _inverse(spread + shared)  # Qᵀ C⁻¹ Q
        fitted = spread @ (weighted.T @ frames)
        inside = precision @ fitted
        outside = (frames - basis @ (fitted - spread @ inside)) / noise[:, None]  # C⁻¹ y
        determinant = np.log(noise).sum() + first + second
        before, evidence = evidence, -(np.vdot(frames, outside) + frames.shape[1] * determinant) / 2
        if abs(evidence - before) < _SETTLED * frames.shape[1]:
            break
        explained = weighted @ (spread - spread @ precision @ spread)
        diagonal = np.maximum(1 / noise - (explained * weighted).sum(axis=1), 0)

        for name, source in sources.items():
            if source.shape.ndim == 1:
                seen, expected = source.shape @ (outside**2).sum(axis=1), source.shape @ diagonal
            else:
                seen, expected = (
                    np.vdot(inside, source.shape @ inside),
                    np.vdot(precision, source.shape),
                )
            if expected > 0:
                step = np.clip(max(seen, 0) / (expected * frames.shape[1]), 0.01, 100) ** 0.4
                sizes[name] = float(np.clip(sizes[name] * step, source.lowest, source.highest))
    return sizes, float(evidence)


def _inverse(matrix: Array) -> tuple[Array, float]:
    """Return a positive definite matrix's inverse, and the logarithm of its determinant."""
    ridge = 1e-14 * matrix.diagonal().max() * np.eye(len(matrix))
    factor = linalg.cholesky(matrix + ridge, lower=True)
    root = linalg.lapack.dtrtri(factor, lower=1)[0]
    return root.T @ root, 2 * np.log(factor.diagonal()).sum()
