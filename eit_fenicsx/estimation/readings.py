"""The instrument's own noise in a change, for methods whose model fits the data to that level.

A smooth, linear image leaves errors that dwarf this noise, so `sizing` need not resolve
it. Here it is graded by electrode and by pattern, from the part of the change that no electrode
matrix explains. So it depends on no image, and strong objects cannot pass for noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from eit_fenicsx.arrays import Array
from eit_fenicsx.estimation.precision import Precision
from eit_fenicsx.estimation.preparation import Preparation
from eit_fenicsx.estimation.search import typical
from eit_fenicsx.estimation.suspects import free_effects, lost_data
from eit_fenicsx.estimation.variation import ANY, LEAST_NOISE
from eit_fenicsx.measurement.noise import Noise
from eit_fenicsx.measurement.protocol import Protocol

DRIFTS = {"pattern_gain": 1e-3, "electrode_gain": 3e-4, "leak": 2e-5}
CONTACT_DRIFT = 5e-3
"""Standard deviations of relative changes between the frames. They are allowed for in any case,
as those that keep reciprocity cannot be told from the body's change. More would blur it."""

_BODY_CHANGE = 0.01
"""Objects move an entry of the electrode matrix by about this share of the largest."""

_LEVEL_CHANGE = 0.1
_FAINT = 0.003  # of the largest entry: data that would not notice so much are not worth their time
_FEWEST = 20  # so many data are kept all the same

_QUIETEST = 1e-4
"""The least noise, as a share of the voltages' spread. No mesh is more exact than that."""

_FIRST_LEVEL = 0.01  # of the change's spread
_ROUNDS = 4
_LEAST_LEFT = 0.05  # of the noise, after the fit. Without redundant data, nothing would be left.
_CHANCE = 1.3  # a variance counts as raised only beyond this ratio to the expected one
_STEPS = 0.1, 30.0  # the bounds on that ratio in one round
_HASTE = 1.5  # a power on it, as the channels' own noise dilutes an electrode's
_ONE_DEVIATION = 0.68  # the quantile of squared standard normal numbers that is 1


@dataclass(frozen=True, eq=False)
class Readings:
    """`values` = `operator` @ (the change of the packed electrode matrix) + standard noise."""

    operator: Array
    values: Array


def independent_readings(prepared: Preparation, frame: int) -> Readings:
    """Reduce the real change of one of the kept frames, with its faults and drifts integrated out.

    The noise is the given one, or else graded.
    """
    variation, faults = prepared.variation, prepared.screened.found.faults[frame]
    size, circuit = len(variation.sizes), variation.circuit
    kept = ~lost_data(faults, size)
    free = ANY * np.hstack([variation.free, free_effects(faults, size)]) * variation.sizes[:, None]
    drifts = [DRIFTS[name] * own for name, own in circuit.effects().items() if name in DRIFTS]
    shared = np.hstack([*drifts, CONTACT_DRIFT * circuit.contact_effects(), free])[kept]
    shared = shared[:, shared.any(axis=0)]
    matrix, voltages = variation.protocol.matrix.toarray()[kept], variation.voltages[kept]
    change = prepared.voltages(frame)[kept] - voltages
    largest = float(np.abs(prepared.fit.model.at(keep=True).values).max())

    if (given := prepared.given.noise) is None:
        causes = np.column_stack(
            [_BODY_CHANGE * largest * matrix, _LEVEL_CHANGE * voltages, shared]
        )
        protocol = prepared.baseline.protocol.select(kept)
        whiten = grade_noise(protocol, change, causes, _QUIETEST * float(np.std(voltages)))
    else:
        scales = np.abs(prepared.instrument.scales[kept])
        variances = given.variances(voltages / scales) * scales**2
        variances += (LEAST_NOISE * np.abs(voltages).max()) ** 2
        whiten = sparse.csr_array(sparse.diags_array(1 / np.sqrt(variances)))
    drifting = Noise(np.ones(len(change)), shared=whiten @ shared)
    operator, values = drifting.whiten(whiten @ matrix), drifting.whiten(whiten @ change)
    return _telling(operator, values, _FAINT * largest)


def _telling(operator: Array, values: Array, faintest: float) -> Readings:
    """Keep the independent combinations of white data that notice a change of this size."""
    precisions, directions = linalg.eigh(operator.T @ operator, driver="evd")
    telling = precisions * faintest**2 > 1
    telling[-_FEWEST:] = precisions[-_FEWEST:] > 1e-12 * precisions[-1]
    roots, directions = np.sqrt(precisions[telling]), directions[:, telling].T
    return Readings(roots[:, None] * directions, directions @ (operator.T @ values) / roots)


def grade_noise(protocol: Protocol, data: Array, causes: Array, floor: float) -> sparse.csr_array:
    """Return the matrix (data, data) that whitens the noise in `data`.

    A datum's error is that of its channel plus those of the readings that it is made of, so a noisy
    electrode spoils two adjacent channels but not their sum. With the channels' weights M, the
    covariance of the data of pattern p is

        level² · gₚ · (M diag(e) Mᵀ + I) / 2.

    The grades g of the patterns and e of the electrodes are at least 1, so that no datum can earn
    trust by being fitted.

    Args:
        protocol: The protocol of `data`.
        data: Real voltages, equal to `causes @ (standard normal numbers) + noise`.
        causes: (data, causes).
        floor: The least standard deviation of a datum.
    """
    groups = [np.flatnonzero(protocol.pattern == p) for p in np.unique(protocol.pattern)]
    weights = protocol.measurements.T[protocol.channel]
    weights = weights / np.sqrt((weights**2).sum(axis=1).mean())
    back = np.argsort(np.concatenate(groups))

    def whitener(level: float, patterns: Array, electrodes: Array) -> sparse.csr_array:
        blocks = []
        for rows, grade in zip(groups, patterns, strict=True):
            covariance = (weights[rows] * electrodes) @ weights[rows].T + np.eye(len(rows))
            root = level * np.linalg.cholesky(covariance * grade / 2)
            blocks.append(sparse.coo_array(np.linalg.inv(root)))
        return sparse.csr_array(sparse.block_diag(blocks, format="csr"))[back][:, back]

    level = max(floor, _FIRST_LEVEL * float(np.std(data)))
    patterns, electrodes = np.ones(len(groups)), np.ones(protocol.electrode_count)
    for _ in range(_ROUNDS):
        whiten = whitener(level, patterns, electrodes)
        precision = Precision(np.ones(len(data)), whiten @ causes)
        left = max(float(precision.diagonal.mean()), _LEAST_LEFT)
        residual = precision.apply(whiten @ data) / np.sqrt(left)
        factor = max(float(typical(residual)), floor / level)
        level, residual = level * factor, residual / factor

        directions = whiten @ weights
        seen = np.array([residual[rows] @ directions[rows] for rows in groups]) ** 2
        excess = seen.sum(axis=0) / np.maximum((directions**2).sum(axis=0), 1e-300)
        electrodes = np.maximum(electrodes * np.clip(excess / _CHANCE, *_STEPS) ** _HASTE, 1)
        # A quantile, so that a faulty electrode is not held against the pattern.
        spreads = np.array([np.quantile(residual[rows] ** 2, _ONE_DEVIATION) for rows in groups])
        patterns = np.maximum(patterns * spreads / _CHANCE, 1)
    return whitener(level, patterns, electrodes)
