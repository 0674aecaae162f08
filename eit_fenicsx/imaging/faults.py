"""Electrodes whose readings or currents are far noisier than the others', found by reciprocity."""

import numpy as np
from scipy import linalg, sparse

from eit_fenicsx.arrays import Array
from eit_fenicsx.inverse.likelihood import Likelihood
from eit_fenicsx.measurement.noise import Noise
from eit_fenicsx.measurement.protocol import Protocol, unpack

_MOST = 4
_STANDS_OUT = 3.0
"""How many times its fair share of the unexplained data a fault must explain."""


def reciprocal_basis(protocol: Protocol) -> Array:
    """Return orthonormal columns (data, rank) that span the data of all reciprocal bodies."""
    return Likelihood(protocol, Noise(np.ones(len(protocol)))).reduction.T


def find_faults(
    protocol: Protocol, values: Array, basis: Array, frames: Array
) -> dict[tuple[str, int], Array]:
    """Return the effects (data, patterns) of each fault's errors, by its kind and electrode.

    A fault is an error under every pattern in the potential that is read on one electrode, or in
    the current through it, as on the electrode that an instrument grounds.

    Args:
        protocol: The protocol.
        values: A model's real, packed electrode matrix.
        basis: The protocol's `reciprocal_basis`.
        frames: Real data (data, frames).
    """
    count, size = protocol.electrode_count, len(protocol)
    responses = (np.eye(count) - 1 / count) @ np.pad(unpack(values), (0, 1)) @ protocol.measurements
    patterns = np.unique(protocol.pattern, return_inverse=True)[1]
    candidates = {
        (kind, electrode): sparse.csr_array(
            (profile[protocol.channel] / np.abs(profile).max(), patterns, np.arange(size + 1))
        )
        for kind, profiles in (("reading", protocol.measurements), ("current", responses))
        for electrode, profile in enumerate(profiles, 1)
        if profile[protocol.channel].any()
    }
    faults: dict[tuple[str, int], Array] = {}
    while len(faults) < _MOST and size > basis.shape[1] + patterns.max() + 1:
        rest = frames - basis @ (basis.T @ frames)
        if np.linalg.norm(rest) <= 1e-9 * np.linalg.norm(frames):
            break
        fair = np.linalg.norm(rest) ** 2 / (size - basis.shape[1])
        scores = {
            name: _explained(effects, basis, rest) / fair for name, effects in candidates.items()
        }
        worst = max(scores, key=scores.__getitem__)
        if scores[worst] < _STANDS_OUT:
            break
        faults[worst] = candidates.pop(worst).toarray()
        basis = extended(basis, faults[worst])
    return faults


def _explained(effects: sparse.csr_array, basis: Array, rest: Array) -> float:
    """Return the square of `rest` that `effects` explain, for each of their free directions."""
    inside, whole = effects.T @ basis, (effects.T @ effects).toarray()
    sizes, directions = linalg.eigh(whole - inside @ inside.T)
    free = sizes > 1e-8 * whole.max()
    parts = directions[:, free].T @ (effects.T @ rest) / np.sqrt(sizes[free, None])
    return float((parts**2).sum() / max(free.sum(), 8))  # a few directions prove little


def extended(basis: Array, columns: Array) -> Array:
    """Append orthonormal columns to `basis`, so that it spans `columns` too."""
    left, sizes, _ = linalg.svd(columns - basis @ (basis.T @ columns), full_matrices=False)
    return np.hstack([basis, left[:, sizes > 1e-6 * np.abs(columns).max()]])
