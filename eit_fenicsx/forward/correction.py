"""What a finer discretisation adds to a model's electrode matrix."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.series import Series


@dataclass(frozen=True, eq=False)
class Correction:
    """The difference D of a fine model from a coarse one, continued from one solve of both.

    It is a function of the *strengths* x: each cluster's conductivity, then each contact's net
    conductance. With s the mean factor by which the conductivity has grown, and y = x / (s x₀),

        D(x) = (D₀ + S · 2 (y - 1) / (y + 1)) / s.

    So the value and the derivative are exact at x₀, and at all its multiples. Far from there the
    term in S levels off, as the effect of a small object does when its contrast grows.

    Attributes:
        origin: x₀.
        values: D₀, packed.
        slopes: S, the derivative (pairs, strengths) of D by log x.
        weights: Each strength's share in log s. They sum to 1.
        shape: The body's displacement at x₀, if it has one. D is taken not to depend on it.
    """

    origin: Array
    values: Array
    slopes: Array
    weights: Array
    shape: Array | None = None

    def _relative(self, strengths: Series) -> tuple[Series, Series]:
        """Return s and y."""
        ratios, counted = strengths / self.origin, np.flatnonzero(self.weights)
        scale = ratios[counted].log().map(self.weights[counted].dot).exp()
        return scale, ratios / scale

    def is_exact(self, strengths: Array, shape: Array | None = None) -> bool:
        own, other = (0 if given is None else given for given in (self.shape, shape))
        relative = self._relative(Series(strengths[None]))[1].value
        return not np.any(own - other) and np.allclose(relative, 1, rtol=1e-9)

    def along(self, strengths: Series) -> Series:
        """Return D along a curve of strengths."""
        scale, relative = self._relative(strengths)
        return ((2 - 4 / (relative + 1)).map(self.slopes.dot) + self.values) / scale

    def at(self, strengths: Array) -> Array:
        return self.along(Series(strengths[None])).value

    def derivative(self, strengths: Array) -> Array:
        """Return the derivative (strengths, pairs) of D by x."""
        scale, relative = (part.value for part in self._relative(Series(strengths[None])))
        by_logarithm = self.slopes.T * (4 * relative / (relative + 1) ** 2 / scale)[:, None]
        by_logarithm -= np.outer(self.weights, by_logarithm.sum(axis=0) + self.at(strengths))
        by_logarithm /= strengths[:, None]
        return by_logarithm
