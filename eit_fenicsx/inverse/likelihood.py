"""Comparing a model with data, in few and whitened numbers."""

from functools import cached_property

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array
from eit_fenicsx.dense import orthonormal
from eit_fenicsx.errors import InputError
from eit_fenicsx.limits import DATA_IN_INVERSION, check_count
from eit_fenicsx.measurement.noise import Noise
from eit_fenicsx.measurement.protocol import Protocol


class Likelihood:
    """A protocol with its noise.

    The data are whitened and then projected on what an electrode matrix can produce. That changes
    no estimate, which symmetrising the data would, and leaves at most M(M - 1)/2 numbers. These
    *reduced* data are real, and their noise is standard.

    Args:
        protocol: What the data are.
        noise: Their noise.
        imaginary_noise: That of the imaginary parts of complex data, if it differs.
        span: Independent columns (data, n) to project on instead. With many electrodes, a few
            hundred span all that a body changes measurably.

    Attributes:
        operator: The map from a model's values to reduced data.
    """

    def __init__(
        self,
        protocol: Protocol,
        noise: Noise,
        imaginary_noise: Noise | None = None,
        span: Array | None = None,
    ) -> None:
        if len(noise.covariance) != len(protocol):
            raise InputError(f"noise: {len(noise.covariance)} variances for {len(protocol)} data")
        check_count(len(protocol), DATA_IN_INVERSION, "data a frame to invert")
        self.protocol, self.noise = protocol, noise
        self._imaginary = imaginary_noise and Likelihood(protocol, imaginary_noise, span=span)
        if span is None:
            self.operator, directions = _factor(noise.whiten(protocol.matrix.toarray()))
            self.reduction: Array = noise.whiten(directions, transposed=True).T
        else:
            self.reduction = noise.whiten(orthonormal(noise.whiten(span)), transposed=True).T
            self.operator = protocol.adjoint(self.reduction.T).T

    @cached_property
    def lift(self) -> Array:
        """The map from reduced data to the smallest values that produce them."""
        return linalg.inv(self.operator) if self.is_complete else linalg.pinv(self.operator)

    @property
    def is_complete(self) -> bool:
        """Whether the data determine the whole electrode matrix."""
        return self.operator.shape[0] == self.operator.shape[1]

    def _parts(self, values: Array) -> list[tuple["Likelihood", Array]]:
        if np.iscomplexobj(values):
            return [(self, values.real), (self._imaginary or self, values.imag)]
        return [(self, values)]

    def predict(self, values: Array) -> Array:
        """Return the reduced data of a model's values, or of their derivative (pairs, n)."""
        parts = [own.operator @ part for own, part in self._parts(values)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def reduce(self, data: Array) -> Array:
        """Return the reduced form of data (data,), or of frames (frames, data)."""
        parts = [(part - own.noise.mean) @ own.reduction.T for own, part in self._parts(data)]
        return np.concatenate(parts, axis=-1)

    def reduction_matrix(self, is_complex: bool) -> Array:
        """Return the linear part of `reduce`; imaginary parts follow the real ones."""
        return linalg.block_diag(
            self.reduction, *[(self._imaginary or self).reduction] * is_complex
        )

    def misfit(self, data: Array, values: Array) -> float:
        """Return the residual's root mean square in noise deviations: near 1 for a good fit."""
        return float(self.misfits(data - self.protocol.voltages(values)))

    def misfits(self, residuals: Array) -> Array:
        """Return the same for each of the residuals (..., data)."""
        white = [
            own.noise.whiten((part - own.noise.mean).T) for own, part in self._parts(residuals)
        ]
        return np.sqrt(np.mean(np.square(white), axis=(0, 1)))


def _factor(matrix: Array) -> tuple[Array, Array]:
    """Return R of full row rank, and Q with orthonormal columns, such that Q R = matrix."""
    if len(matrix) >= matrix.shape[1]:
        upper, failed = linalg.lapack.dpotrf(matrix.T @ matrix)
        # Forming the square loses digits, so this quick way is for well-conditioned matrices.
        if not failed and linalg.lapack.dtrcon(upper)[0] > 1e-6:
            return upper, matrix @ linalg.lapack.dtrtri(upper)[0]
    left, singular, right = linalg.svd(matrix, full_matrices=False)
    kept = singular > 1e-11 * singular[0]
    return singular[kept, None] * right[kept], left[:, kept]
