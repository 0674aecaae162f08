"""Cables that lie otherwise in some frames than in the reference, or than in most frames."""

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.estimation.frames import batches, evenly
from eit_fenicsx.estimation.preparation import Preparation
from eit_fenicsx.estimation.rough import RoughModel, error_cost
from eit_fenicsx.estimation.wiring import FEWEST_GROSS, GROSS, find_wiring, mistake_of
from eit_fenicsx.findings import Finding, Verdict, listed

_FRAMES_TRIED = 3
"""Each costs a search. More would find a mistake that lasts for a smaller part of a bad film."""


def _errors(frames: Array, expected: Array) -> Array:
    sizes = np.abs(expected)
    return np.abs(frames - expected) / np.maximum(sizes, max(np.median(sizes), 1e-6 * sizes.max()))


def rewired_frames(prepared: Preparation) -> Finding | None:
    """Search the frames that are far from the baseline for another order of the cables."""
    data, baseline = prepared.data, prepared.baseline
    protocol, values = baseline.protocol, prepared.fit.model.at(keep=True).values
    usual, is_far = baseline.measured / baseline.factors, np.zeros(len(data.voltages), bool)
    for batch in batches(np.arange(len(is_far)), len(protocol)):
        is_far[batch] = (_errors(data.voltages[batch], usual) > GROSS).sum(axis=1) >= FEWEST_GROSS
    for reason in prepared.screened.dropped.keys() & {"flat", "repeated"}:
        is_far[prepared.screened.dropped[reason]] = False
    far, model = np.flatnonzero(is_far), RoughModel(protocol, values, data.magnitudes)
    for frame in data.voltages[evenly(far, _FRAMES_TRIED)] if len(far) else ():
        if not (fit := model.fit(frame)).scale:
            continue
        wiring = find_wiring(protocol, values, fit, frame, data.magnitudes)
        if (np.diff(wiring) != 1).any():
            moved = protocol.renumbered(wiring)
            fit = RoughModel(moved, values, data.magnitudes).fit(frame)
            fitted = fit.values(values, protocol.electrode_count)
            rivals = np.array([protocol.voltages(fitted), moved.voltages(fitted)])
            rivals = np.abs(rivals) if data.magnitudes else rivals
            if len(frames := _nearer_to_second(data.voltages, far, rivals)):
                return _finding(prepared, wiring, frames)
    return None


def _nearer_to_second(frames: Array, which: Indices, rivals: Array) -> Indices:
    """Return those of the chosen frames that the second of two predictions (2, data) fits well.

    Where the two differ, it must halve the cost. A loose electrode's data fit neither.
    """
    moved = _errors(rivals[1], rivals[0]) > GROSS / 2
    found = []
    for batch in batches(which, frames.shape[1]):
        first, second = (error_cost(_errors(frames[batch], own)) @ moved for own in rivals)
        found.append(batch[2 * second < first])
    return np.concatenate(found)


def _finding(prepared: Preparation, wiring: Indices, frames: Indices) -> Finding:
    kind, cause, electrodes = mistake_of(wiring)
    numbers = prepared.data.frame_numbers[frames]
    others = "the reference" if prepared.is_difference else "the other frames"
    text = (
        f"In frame{'s' * (len(numbers) > 1)} {listed(numbers)}, the cables lie otherwise than in "
        f"{others}. {cause} That is not undone. Measure again with the cables in one order, or "
        "make an absolute image of such frames alone."
    )
    is_most = 2 * np.isin(prepared.screened.kept, frames).mean() > 1
    verdict: Verdict = "unusable" if is_most else "doubtful"
    return Finding(kind, text, electrodes, tuple(numbers.tolist()), verdict=verdict)
