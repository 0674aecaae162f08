"""Inverses of the Jacobian, which act on reduced data."""

from functools import cached_property

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.prior import Covariance, Prior


class RegularisedInverse[P: Covariance]:
    """η = Γ Jᵀ (J Γ Jᵀ + I)⁻¹ r, which minimises |J η - r|² + ηᵀ Γ⁻¹ η."""

    def __init__(self, jacobian: Array, prior: P) -> None:
        self.jacobian, self.prior = jacobian, prior
        kernel = prior.project(jacobian)
        kernel[np.diag_indices_from(kernel)] += 1
        try:
            self._factor = linalg.cholesky(kernel, lower=True, check_finite=False)
        except linalg.LinAlgError:  # the signal dwarfs the noise, which is lost to rounding
            kernel[np.diag_indices_from(kernel)] += 1e-13 * kernel.trace()
            self._factor = linalg.cholesky(kernel, lower=True, check_finite=False)

    def weights(self, residual: Array) -> Array:
        """Return (J Γ Jᵀ + I)⁻¹ r, which is also the residual that the linear step leaves."""
        return linalg.cho_solve((self._factor, True), residual, check_finite=False)

    def __call__(self, residual: Array) -> Array:
        dual = self.jacobian.T @ self.weights(residual)
        return self.prior.apply(dual.reshape(len(dual), -1)).reshape(dual.shape)

    @cached_property
    def free_data(self) -> float:
        """The trace of (J Γ Jᵀ + I)⁻¹: the expected square of the residual that a step leaves."""
        inverse = linalg.solve_triangular(self._factor, np.eye(len(self._factor)), lower=True)
        return float((inverse**2).sum())

    @cached_property
    def deviations(self: "RegularisedInverse[Prior]") -> Array:
        """The standard deviations of the linearised posterior."""
        learnt = self.prior.apply(
            linalg.solve_triangular(self._factor, self.jacobian, lower=True).T
        )
        return np.sqrt(np.maximum(self.prior.variances - (learnt**2).sum(axis=1), 0))

    def sample(
        self: "RegularisedInverse[Prior]", generator: np.random.Generator, count: int
    ) -> Array:
        """Return deviations (count, parameters) from the mean of the linearised posterior."""
        draws = self.prior.sample(generator, count).T
        noise = generator.standard_normal((len(self.jacobian), count))
        return (draws - self(self.jacobian @ draws + noise)).T


class PseudoInverse:
    """The least-squares inverse of an injective Jacobian."""

    def __init__(self, jacobian: Array) -> None:
        self.jacobian = jacobian
        scale = np.maximum(np.linalg.norm(jacobian, axis=0), np.finfo(float).tiny)
        inverse, rank = linalg.pinv(jacobian / scale, return_rank=True)
        if rank < jacobian.shape[1]:
            raise InputError(
                f"the data determine only {rank} of the {jacobian.shape[1]} parameters. "
                "Give a prior, or use fewer clusters."
            )
        self._matrix = inverse / scale[:, None]

    def __call__(self, residual: Array) -> Array:
        return self._matrix @ residual

    @cached_property
    def deviations(self) -> Array:
        """The standard deviations that the noise causes."""
        return np.linalg.norm(self._matrix, axis=1)

    def sample(self, generator: np.random.Generator, count: int) -> Array:
        """Return errors (count, parameters) that the noise could cause."""
        return self(generator.standard_normal((len(self.jacobian), count))).T
