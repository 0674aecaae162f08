"""Comparing a model with data, in few and whitened numbers."""

from functools import cached_property

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array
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

    Attributes:
        operator: The map from a model's values to reduced data.
        reduction: The map from data to reduced data.
    """

    def __init__(
        self, protocol: Protocol, noise: Noise, imaginary_noise: Noise | None = None
    ) -> None:
        if len(noise.covariance) != len(protocol):
            raise InputError(f"noise: {len(noise.covariance)} variances for {len(protocol)} data")
        check_count(len(protocol), DATA_IN_INVERSION, "data a frame to invert")
        self.protocol, self.noise = protocol, noise
        self._imaginary = Likelihood(protocol, imaginary_noise) if imaginary_noise else self
        left, singular, right = linalg.svd(noise.whiten(protocol.matrix.toarray()), False)
        rank = np.count_nonzero(singular > 1e-11 * singular[0])
        self.operator = singular[:rank, None] * right[:rank]
        self.reduction = noise.whiten(left[:, :rank], transposed=True).T

    @property
    def is_complete(self) -> bool:
        """Whether the data determine the whole electrode matrix."""
        return self.operator.shape[0] == self.operator.shape[1]

    @cached_property
    def lift(self) -> Array:
        """The map from reduced data to the smallest values that produce them."""
        return self.operator.T / (self.operator**2).sum(axis=1)  # the rows are orthogonal

    def _parts(self, values: Array) -> list[tuple["Likelihood", Array]]:
        if np.iscomplexobj(values):
            return [(self, values.real), (self._imaginary, values.imag)]
        return [(self, values)]

    def predict(self, values: Array) -> Array:
        """Return the reduced data of a model's values, or of their derivative (pairs, n)."""
        return np.concatenate([own.operator @ part for own, part in self._parts(values)])

    def reduce(self, data: Array) -> Array:
        """Return the reduced form of data (data,)."""
        return np.concatenate(
            [own.reduction @ (part - own.noise.mean) for own, part in self._parts(data)]
        )

    def reduction_matrix(self, is_complex: bool) -> Array:
        """Return the linear part of `reduce`; imaginary parts follow the real ones."""
        return linalg.block_diag(self.reduction, *[self._imaginary.reduction] * is_complex)

    def misfit(self, data: Array, values: Array) -> float:
        """Return the residual's root mean square in noise deviations: near 1 for a good fit."""
        parts = self._parts(data - self.protocol.voltages(values))
        white = [own.noise.whiten(part - own.noise.mean) for own, part in parts]
        return float(np.sqrt(np.mean(np.square(white))))
