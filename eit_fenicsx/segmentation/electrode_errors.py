"""What small, lasting errors of the model's electrodes do to a change of the electrode matrix.

They cancel between two frames only as far as the body stays the same, so they grow with the
objects' signal. Seen from the objects, a wrong electrode acts like a blend of the right one and its
neighbours. The change Δ then becomes (I + A) Δ (I + A)ᵀ, where A is small and couples neighbours.
"""

import numpy as np
from scipy.spatial.distance import cdist

from eit_fenicsx.arrays import Array
from eit_fenicsx.measurement.protocol import pack, unpack

GAIN = 0.002
"""The standard deviation of an electrode's gain, as the calibration leaves it."""

SHIFT = 0.0035
"""That of its move towards each neighbour, as a share of their distance."""

BLUR = 0.02
"""That of the share which it takes from all its neighbours, as a wider electrode does, or one on
too coarse a mesh."""


class ElectrodeErrors:
    """Independent errors of electrodes with these centres (electrodes, dim)."""

    def __init__(self, centres: Array) -> None:
        count, dim = centres.shape
        own = np.eye(count)
        nearest = np.argsort(cdist(centres, centres) - own, axis=1, kind="stable")
        towards = own[nearest[:, 1 : 2 * dim - 1].T] - own  # two for each direction of the surface
        # For each kind of error, the rows of A. They sum to zero, so the choice of ground is moot.
        self._blends = np.array(
            [GAIN * (own - 1 / count), BLUR * towards.mean(axis=0), *(SHIFT * towards)]
        )

    def effects(self, change: Array) -> Array:
        """Return what one deviation of each adds to a packed change, (kinds, electrodes, pairs)."""
        rows = self._blends[..., :-1] @ unpack(change)
        # The matrix is that of currents which leave by the last electrode.
        order = rows.shape[-1]
        shares = np.vstack([np.eye(order), -np.ones(order)])
        halves = shares[:, :, None] * rows[:, :, None, :]
        return pack(halves + halves.mT)
