"""A phase that the instrument adds to a frame, but did not add to the reference."""

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.estimation.conventions import BODY_PHASES
from eit_fenicsx.estimation.frames import batches
from eit_fenicsx.findings import Finding, Verdict, listed

_LEAST_DRIFT = np.radians(5.0)
"""A smaller turn is left in the image, as the body's. Removing it would hide real changes."""

_EVEN = 0.25
"""Half of the data must turn by the common angle to within this share of it. Objects turn some
data far more than others. A larger share would also catch a drift beside stronger objects."""


def phase_drifts(frames: Array, reference: Array) -> Array:
    """Return the angle (frames,) by which all of a frame has turned from the reference, or 0."""
    drifts = np.zeros(len(frames))
    if not np.iscomplexobj(frames):
        return drifts
    telling = np.abs(reference) >= np.quantile(np.abs(reference), 0.3)
    for batch in batches(np.arange(len(frames)), len(reference)):
        turns = np.sign(frames[batch][:, telling] * reference[telling].conj())
        middle = np.median(turns.real, axis=1) + 1j * np.median(turns.imag, axis=1)
        scatter = np.median(np.abs(np.angle(turns * middle[:, None].conj())), axis=1)
        angles = np.angle(middle)
        drifts[batch] = np.where(
            np.abs(angles) > np.maximum(_LEAST_DRIFT, scatter / _EVEN), angles, 0
        )
    return drifts


def changes_from(reference: Array, frames: Array) -> Array:
    """Return the frames (frames, data) less the reference, with their drifts removed."""
    if np.iscomplexobj(frames):
        frames = frames * np.exp(-1j * phase_drifts(frames, reference))[:, None]
    return frames - reference


def drift_findings(drifts: Array, numbers: Indices, body_phase: float) -> list[Finding]:
    """Describe the drifts of frames with these numbers, given the phase of the admittivity."""
    drifts, numbers = drifts[drifts != 0], numbers[drifts != 0]
    if not len(drifts):
        return []
    several = len(drifts) > 1
    text = (
        f"In frame{'s' * several} {listed(numbers)}, all voltages are turned from the reference's "
        f"by {'up to ' * several}{np.degrees(drifts[np.abs(drifts).argmax()]):.0f}°. That is "
        "taken for a drift of the instrument's phase, and removed."
    )
    phases = body_phase - drifts
    may_be_real = ((BODY_PHASES[0] <= phases) & (phases <= BODY_PHASES[1])).any()
    if may_be_real:
        text += (
            " If the whole body's phase has changed, as between two frequencies, the image lacks "
            "that change. An absolute image would show it."
        )
    verdict: Verdict = "doubtful" if may_be_real else "good"
    return [Finding("phase-drift", text, frames=tuple(numbers.tolist()), verdict=verdict)]
