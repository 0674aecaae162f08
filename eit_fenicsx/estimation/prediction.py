"""Whether an image's model predicts data that were left out of it."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Indices
from eit_fenicsx.estimation.frames import strongest
from eit_fenicsx.estimation.regularisation import Regularisation
from eit_fenicsx.estimation.suspects import Fault, lost_data
from eit_fenicsx.findings import Finding, Verdict
from eit_fenicsx.measurement.protocol import Protocol

_FOLDS = 8
_MOST_LEFT_OUT = 400
_FRAMES = 16
_DROWNED = 10
"""Data so many times noisier than most, as from the far end of a long body, weigh next to nothing
in the image, but would make up the whole miss."""

_FAILURES: tuple[tuple[float, float, Verdict], ...] = (
    (0.85, 0.1, "unusable"),
    (0.4, 0.02, "doubtful"),
    (0.75, 0.01, "doubtful"),
)
"""A miss beyond both this share of the change and this share of the voltages earns the verdict.
Where nothing has changed the whole change is missed, but then the miss is only the noise."""

_FAINT = 0.75  # a miss of this share of the change, if it earns no verdict, earns a note


@dataclass(frozen=True)
class Prediction:
    """Root mean squares of relative data.

    Attributes:
        change: Of what the image is to explain: the departure from the background.
        missed: Of what an image of the other data gets wrong in those left out.
    """

    change: float
    missed: float


def _folds(protocol: Protocol) -> Indices:
    """Deal the data out to folds, keeping together those that measure the same by reciprocity."""
    generator = np.random.default_rng(0)
    order = protocol.electrode_count - 1
    first, second = protocol.voltages(generator.standard_normal((order * (order + 1) // 2, 2))).T
    # Two random matrices give the same ratio for data that are multiples of each other.
    kinds = np.unique(np.round(np.arctan(first / second), 7), return_inverse=True)[1]
    return kinds % max(_FOLDS, len(protocol) // _MOST_LEFT_OUT)


def predict_left_out(chosen: Regularisation) -> Prediction:
    """Leave out each fold in turn, and predict it by an image of the other data."""
    prepared, (precision, body, nuisance) = chosen.prepared, chosen.frame_model()
    kept = ~lost_data(prepared.lasting, len(precision))
    kept &= precision.deviations <= _DROWNED * np.median(precision.deviations[kept])
    frames = strongest(chosen.changes.real, _FRAMES)
    # Gains, contacts and offsets are allowed for. They are no part of the change, or of the miss.
    frames = frames - (nuisance @ (nuisance.T @ precision.apply(frames.T))).T
    folds, changes, misses = _folds(prepared.baseline.protocol), [], []
    for fold in np.unique(folds[kept])[:_FOLDS]:
        rows = kept & (folds == fold)
        mended = frames - precision.spoilage([Fault.of_data("spike", rows)], frames)
        changes.append(frames.T[rows])
        misses.append(changes[-1] - body[rows] @ (body.T @ precision.apply(mended.T)))
    change, missed = (float(np.sqrt(np.mean(np.vstack(own) ** 2))) for own in (changes, misses))
    return Prediction(change, missed)


def prediction_findings(prediction: Prediction) -> list[Finding]:
    """Doubt an image that fails to predict."""
    share = prediction.missed / max(prediction.change, 1e-300)
    for least_share, least_miss, verdict in _FAILURES:
        if share > least_share and prediction.missed > least_miss:
            text = (
                "The image does not predict data that are left out of it. They depart from the "
                f"background's by {prediction.change:.1%} of a voltage's size, and it misses them "
                f"by {prediction.missed:.1%} of that size. Noise or errors hide what the body "
                "holds. Check the contacts, the cables and the body's shape; against noise, "
                "average more frames or raise the current."
            )
            return [Finding("unexplained", text, verdict=verdict)]
    return []


def prediction_notes(prediction: Prediction) -> list[str]:
    """Say so if sound data hold little but noise, for the image then looks like any other."""
    if prediction.missed <= _FAINT * prediction.change:
        return []
    return [
        "The data depart from the background's by little more than their noise of "
        f"{prediction.missed:.2%}. What the image shows may be noise, and a small or deep object "
        "may be faint or missing."
    ]
