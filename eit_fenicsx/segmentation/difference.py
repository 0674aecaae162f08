"""The difference of two frames, as a few independent measurements of the electrode matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.segmentation.instrument import Instrument
from eit_fenicsx.segmentation.noise import estimate_noise

LARGEST_CHANGE = 0.01
"""Objects change an entry of the electrode matrix by about this share of the largest entry."""


@dataclass(frozen=True, eq=False)
class Difference:
    """`values = matrix @ (change of the packed electrode matrix) + standard normal noise`."""

    matrix: Array
    values: Array


def reduce_difference(
    protocol: Protocol, change: Array, instrument: Instrument, packed: Array
) -> Difference:
    """Weigh a change of the voltages (data,) by its noise, and integrate the drifts out.

    The noise is what no change of the electrode matrix explains, so its estimate does not
    depend on any image. `instrument` has one row for each datum, and `packed` is the model's
    electrode matrix of the reference.
    """
    size = LARGEST_CHANGE * np.abs(packed).max()
    background = instrument.matrix @ packed
    drift = instrument.drift[:, instrument.drift.any(axis=0)]
    causes = np.column_stack([size * instrument.matrix, 0.1 * background, drift])
    whiten = estimate_noise(protocol, change, causes, floor=1e-4 * float(np.std(background)))

    white, drift = whiten @ np.column_stack([instrument.matrix, change]), whiten @ drift
    factor = linalg.cholesky(drift.T @ drift + np.eye(drift.shape[1]), lower=True)
    lost = linalg.solve_triangular(factor, drift.T @ white, lower=True)
    normal = white.T @ white - lost.T @ lost
    precisions, directions = linalg.eigh(normal[:-1, :-1])
    seen = precisions * size**2 > 10
    roots, directions = np.sqrt(precisions[seen]), directions[:, seen].T
    return Difference(roots[:, None] * directions, directions @ normal[:-1, -1] / roots)
