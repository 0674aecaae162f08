"""Reversion of the electrode matrix's logarithm, which is closer to linear than the matrix."""

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array
from eit_fenicsx.inverse.linearisation import Linearisation
from eit_fenicsx.measurement.protocol import pack, unpack

_LARGEST_NOISE = 0.1
"""Noise relative to Λ₀ beyond which the logarithm would mix poorly measured data into good."""


class PlainResiduals:
    """The right-hand sides r, -R₂, -R₃, … of the paper's reversion, as reduced data."""

    def __init__(self, base: Linearisation, data: Array) -> None:
        self._base = base
        self.first = base.residual(data)

    def following(self, term: Array, remainder: Array) -> Array:
        """Return the next right-hand side, given the last term and what the expansion gave."""
        return -self._base.likelihood.predict(remainder)


class LogarithmicResiduals(PlainResiduals):
    """The same for log(C⁻¹ Λ C⁻ᵀ) with Λ₀ = C Cᵀ, mapped back so that the Jacobian stays as it is.

    A uniform change of conductivity and contacts is exactly linear in these terms.

    Along the curve, X(t) = C⁻¹ Λ(t) C⁻ᵀ - I has no constant term. So the coefficient of tᵏ in
    log(I + X) = X - X²/2 + X³/3 - … takes only the first k powers of X.
    """

    def __init__(self, base: Linearisation, data: Array) -> None:
        self._base, likelihood = base, base.likelihood
        self._root = linalg.cholesky(unpack(base.point.values), lower=True)
        self._inverse_root = linalg.inv(self._root)
        self._order = 1
        self._powers = {(1, 1): np.zeros_like(self._root)}  # (j, k): the coefficient of tᵏ in Xʲ
        noise = np.linalg.norm(self._relative(likelihood.lift.T)) / np.sqrt(len(self._root))
        sizes, vectors = linalg.eigh(self._relative(likelihood.lift @ likelihood.reduce(data)))
        if noise > _LARGEST_NOISE or sizes[0] <= noise:
            raise linalg.LinAlgError("the data give no safely positive definite matrix")
        self.first = self._reduced((vectors * np.log(sizes)) @ vectors.T)

    def _relative(self, values: Array) -> Array:
        """Return C⁻¹ Λ C⁻ᵀ for packed values Λ."""
        return self._inverse_root @ unpack(values) @ self._inverse_root.T

    def _reduced(self, matrix: Array) -> Array:
        """Return the reduced data of C matrix Cᵀ."""
        return self._base.likelihood.predict(pack(self._root @ matrix @ self._root.T))

    def following(self, term: Array, remainder: Array) -> Array:
        powers, last = self._powers, self._order
        k = self._order = last + 1
        powers[1, last] += self._relative(self._base.jacobian @ term)  # this part waited for ηₖ₋₁
        powers[1, k] = self._relative(remainder)
        for j in range(2, k + 1):
            products = [powers[j - 1, a] @ powers[1, k - a] for a in range(j - 1, k)]
            powers[j, k] = np.sum(products, axis=0)
        logarithm = np.sum([(-1) ** (j + 1) / j * powers[j, k] for j in range(1, k + 1)], axis=0)
        return -self._reduced(logarithm)


def best_residuals(base: Linearisation, data: Array) -> PlainResiduals:
    """Use the logarithm if the data give a whole, real and positive definite matrix."""
    if base.likelihood.is_complete and not np.iscomplexobj(base.point.values):
        try:
            return LogarithmicResiduals(base, data)
        except linalg.LinAlgError:
            pass
    return PlainResiduals(base, data)
