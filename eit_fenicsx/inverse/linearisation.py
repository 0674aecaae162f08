"""A model prepared at one point, from which any number of reversions can start."""

from collections.abc import Iterator

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.inverse.interface import Expansion, Model, Point
from eit_fenicsx.inverse.likelihood import Likelihood
from eit_fenicsx.inverse.linear import PseudoInverse, RegularisedInverse
from eit_fenicsx.inverse.prior import Prior


class Linearisation:
    """A point with its Jacobian and the inverse of that.

    Attributes:
        jacobian: The derivative of the point's values.
        inverse: The paper's M, acting on reduced data.
        cost: What all this took, the point's factor and solve included.
    """

    def __init__(
        self, model: Model, point: Point, likelihood: Likelihood, prior: Prior | None
    ) -> None:
        self.model, self.point, self.likelihood = model, point, likelihood
        with model.ledger.account() as cost:
            self.jacobian = point.jacobian()
            with model.ledger.stage("inverse"):
                reduced = likelihood.predict(self.jacobian)
                self.inverse = (
                    RegularisedInverse(reduced, prior) if prior else PseudoInverse(reduced)
                )
        self.cost = point.cost + cost

    def residual(self, data: Array) -> Array:
        """Return the reduced data less the point's."""
        return self.likelihood.reduce(data) - self.likelihood.predict(self.point.values)

    def terms(self, data: Array, expansion: Expansion | None = None) -> Iterator[Array]:
        """Yield the terms η₁ = M r and ηₖ = -M Rₖ of the reversion, until one overflows."""
        term = self.inverse(self.residual(data))
        while np.isfinite(term).all():
            yield term
            expansion = expansion or self.point.expansion()
            with np.errstate(over="ignore", invalid="ignore"):
                term = -self.inverse(self.likelihood.predict(expansion.extend(term)))
