"""The noise of one frame, read from the part of it that no cause explains.

A datum's error is that of its channel plus those of the electrode readings it is made of. One
faulty electrode thus spoils two adjacent channels but not their sum. A faulty pattern scales all
of its errors. No variance falls below the typical one, so a datum cannot earn trust by being
fitted.
"""

import numpy as np
from scipy import linalg, sparse

from eit_fenicsx.arrays import Array
from eit_fenicsx.measurement.protocol import Protocol

ROUNDS = 4
_MEDIAN_TO_DEVIATION = 1.4826


def estimate_noise(
    protocol: Protocol, data: Array, causes: Array, floor: float
) -> sparse.csr_array:
    """Return the matrix (data, data) that whitens the noise in `data`.

    Args:
        protocol: The protocol of `data`.
        data: Finite voltages, equal to `causes @ (standard normal numbers) + noise`.
        causes: (data, causes).
        floor: The least standard deviation of a datum.
    """
    groups = [np.flatnonzero(protocol.pattern == p) for p in np.unique(protocol.pattern)]
    weights = protocol.measurements.T[protocol.channel]
    weights = weights / np.sqrt((weights**2).sum(axis=1).mean())
    back = np.argsort(np.concatenate(groups))
    level = max(floor, 0.01 * float(np.std(data)))
    patterns, electrodes = np.ones(len(groups)), np.ones(protocol.electrode_count)

    def whitener() -> sparse.csr_array:
        blocks = []
        for rows, factor in zip(groups, patterns, strict=True):
            covariance = (weights[rows] * electrodes) @ weights[rows].T + np.eye(len(rows))
            root = level * np.linalg.cholesky(covariance * factor / 2)
            blocks.append(sparse.coo_array(np.linalg.inv(root)))
        return sparse.csr_array(sparse.block_diag(blocks, format="csr"))[back][:, back]

    for _ in range(ROUNDS):
        whiten = whitener()
        white, target = whiten @ causes, whiten @ data
        factor = linalg.cholesky(white.T @ white + np.eye(white.shape[1]), lower=True)
        inverse = linalg.lapack.dtrtri(factor, lower=1)[0]
        residual = target - white @ (inverse.T @ (inverse @ (white.T @ target)))
        # The fit takes up some of the noise; this much of it is left.
        left = 1 - (len(inverse) - (inverse**2).sum()) / len(data)
        residual /= np.sqrt(max(left, 0.05))
        typical = max(_MEDIAN_TO_DEVIATION * float(np.median(np.abs(residual))), floor / level)
        level *= typical
        residual /= typical

        directions = whiten @ weights
        seen = np.array([residual[rows] @ directions[rows] for rows in groups]) ** 2
        expected = np.array([(directions[rows] ** 2).sum(axis=0) for rows in groups])
        # Only an excess beyond chance counts; the power makes up for the noise of the channels.
        excess = seen.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-300)
        electrodes = np.maximum(electrodes * np.clip(excess / 1.3, 0.1, 30) ** 1.5, 1)
        # A quantile, so that a faulty electrode is not held against the pattern.
        spread = [np.quantile(residual[rows] ** 2, 0.68) for rows in groups]
        patterns = np.maximum(patterns * np.array(spread) / 1.3, 1)
    return whitener()
