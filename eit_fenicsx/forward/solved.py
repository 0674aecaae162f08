"""B at one point with its solutions, and B's matrices along a curve that starts there."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array
from eit_fenicsx.forward.kernels import Kernels
from eit_fenicsx.forward.motion import Motion

type Admittivity = tuple[Array, Array]
"""The conductivity of each cluster, and the contact admittivity at each contact point."""


@dataclass(frozen=True, eq=False)
class Solved:
    """B at one point, and the block of solutions there. With a `motion`, the body has a `shape`."""

    kernels: Kernels
    admittivity: Admittivity
    motion: Motion | None
    shape: Array | None
    block: Array


class MatrixSeries:
    """The Taylor coefficients Aₙ = Σ Bⱼ(τₙ₋ⱼ) of B's matrix, where Bⱼ is that of the moving form.

    Args:
        start: The curve's first point.
        stated: B on the body as it is stated.
    """

    def __init__(self, start: Solved, stated: Kernels) -> None:
        self.start, self._stated = start, stated
        self._terms, self._forms = [start.admittivity], [start.kernels]

    def extend(
        self, term: Admittivity, following: Admittivity, shapes: Array | None
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Append τₙ, and return Aₙ and a provisional Aₙ₊₁. Collective.

        If the body moves, `shapes` holds all its coefficients up to the provisional one.
        """
        self._terms.append(term)
        if shapes is not None and self.start.motion:
            self._forms[len(shapes) - 2 :] = self.start.motion.kernels(self._stated, shapes, 2)
        return convolved(self._forms, self._terms), convolved(
            self._forms, [*self._terms, following]
        )


def convolved(forms: list[Kernels], terms: list[Admittivity]) -> sparse.csr_array:
    """Return Σ Bⱼ(τₙ₋ⱼ), where τₙ is the last term."""
    parts = zip(forms, reversed(terms), strict=False)
    return forms[0].matrix(reduce(np.add, (own.assemble(*term).data for own, term in parts)))
