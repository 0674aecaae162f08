"""Comparing a model with data, in few and whitened numbers."""

from functools import cached_property

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.measurement.noise import Noise, real_form
from eit_fenicsx.measurement.protocol import Protocol


class Likelihood:
    """A protocol with its noise.

    The data are whitened and then projected on what an electrode matrix can produce. That changes
    no estimate, which symmetrising the data would, and leaves at most M(M - 1)/2 numbers. These
    *reduced* data are real, and their noise is standard.

    Attributes:
        operator: The map from a model's values to reduced data.
        reduction: The map from data to reduced data.
    """

    def __init__(self, protocol: Protocol, noise: Noise) -> None:
        if len(noise.covariance) != len(protocol):
            raise InputError(f"noise: {len(noise.covariance)} variances for {len(protocol)} data")
        self.protocol, self.noise = protocol, noise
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

    def predict(self, values: Array) -> Array:
        """Return the reduced data of a model's values, or of their derivative (pairs, n)."""
        if np.iscomplexobj(values):
            return np.concatenate([self.operator @ values.real, self.operator @ values.imag])
        return self.operator @ values

    def reduce(self, data: Array) -> Array:
        """Return the reduced form of data (data,)."""
        return real_form(self.reduction @ (data - self.noise.mean))

    def misfit(self, data: Array, values: Array) -> float:
        """Return the residual's root mean square in noise deviations: near 1 for a good fit."""
        residual = self.noise.whiten(data - self.noise.mean - self.protocol.voltages(values))
        return float(np.sqrt(np.mean(real_form(residual) ** 2)))
