"""The part of a frame that no linear, reciprocal body can produce."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from eit_fenicsx.arrays import Array, Mask
from eit_fenicsx.dense import orthonormal
from eit_fenicsx.estimation.frames import evenly
from eit_fenicsx.estimation.preparation import Preparation
from eit_fenicsx.estimation.sightings import by_faults
from eit_fenicsx.estimation.suspects import lost_data
from eit_fenicsx.estimation.variation import MOST_DIRECTIONS
from eit_fenicsx.measurement.potentials import potential_groups, rereference, subtract_means
from eit_fenicsx.measurement.protocol import Protocol, pack, unpack


def _unexplained(protocol: Protocol, frames: Array) -> Array:
    """Return the length of what the best electrode matrix leaves of each real frame."""
    order = protocol.electrode_count - 1
    pairs = order * (order + 1) // 2
    if min(len(protocol), pairs) <= MOST_DIRECTIONS:
        basis = orthonormal(protocol.matrix.toarray())
        return np.linalg.norm(frames - frames @ basis @ basis.T, axis=1)
    # In the transfer resistances of the protocol's own patterns, the system is well conditioned.
    currents = protocol.currents[:-1] / np.linalg.norm(protocol.currents, axis=0)
    squares, directions = np.linalg.eigh(currents @ currents.T)
    change = directions / np.sqrt(np.maximum(squares, 1e-4 * squares[-1]))
    twice = pack(2 - np.eye(order))
    operator = LinearOperator(
        (len(protocol), pairs),
        lambda x: protocol.voltages(pack(change @ unpack(x) @ change.T)),
        lambda y: twice * pack(change.T @ unpack(protocol.adjoint(y) / twice) @ change),
        dtype=float,
    )
    solutions = [lsqr(operator, frame, atol=1e-10, btol=1e-10, iter_lim=500) for frame in frames]
    return np.array([solution[3] for solution in solutions])


def reciprocity_errors(protocol: Protocol, frames: Array) -> Array | None:
    """Return that share of each frame (frames, data), or None if no datum follows from others."""
    # Potentials that sum to zero repeat themselves without testing anything.
    probe = np.random.default_rng(0).standard_normal(len(protocol))
    for group in potential_groups(protocol):
        probe[group] -= probe[group].mean()
    parts = [frames.real, frames.imag] if np.iscomplexobj(frames) else [frames]
    lengths = _unexplained(protocol, np.vstack([probe, *parts]))
    if lengths[0] < 1e-4 * np.linalg.norm(probe):
        return None
    left = np.linalg.norm(lengths[1:].reshape(len(parts), -1), axis=0)
    return left / np.maximum(np.linalg.norm(frames, axis=1), 1e-300)


def _errors_without(lost: Mask, protocol: Protocol, frames: Array) -> list[float]:
    protocol, kept, groups = rereference(protocol, ~lost)
    frames = frames[:, kept]
    subtract_means(frames, groups)
    errors = reciprocity_errors(protocol, frames)
    return [] if errors is None else errors.tolist()


def sound_reciprocity_error(prepared: Preparation, most_frames: int) -> float | None:
    """Return the error of a typical frame, or of the reference if that is larger.

    Discounted data are left out, and wrong gains are undone.
    """
    baseline, faults, errors = prepared.baseline, prepared.screened.found.faults, []
    protocol, scales = baseline.protocol, prepared.instrument.scales / baseline.factors
    for own, which in by_faults(faults, evenly(np.arange(len(faults)), most_frames)).items():
        frames, lost = prepared.voltages(which), lost_data(own, len(protocol))
        if prepared.is_difference:
            frames = baseline.mended + (frames - prepared.variation.voltages) / scales
            lost |= baseline.lost
        errors += _errors_without(lost, protocol, frames)
    typical = [float(np.median(errors))] if errors else []
    if prepared.is_difference:
        typical += _errors_without(baseline.lost, protocol, baseline.mended[None])
    return max(typical, default=None)
