"""Whether an image's model predicts data that were left out of it."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Indices
from eit_fenicsx.estimation.frames import evenly
from eit_fenicsx.estimation.regularisation import Regularisation
from eit_fenicsx.estimation.suspects import Fault, lost_data
from eit_fenicsx.measurement.protocol import Protocol

_FOLDS = 8
_MOST_LEFT_OUT = 400
_FRAMES = 16


@dataclass(frozen=True)
class Prediction:
    """Root mean squares of relative data.

    Attributes:
        change: Of what the image is to explain: the departure from the background.
        missed: Of what an image of the other data gets wrong in those left out.
        error: Of what is put down to noise and to the errors of the model and the instrument.
    """

    change: float
    missed: float
    error: float


def _folds(protocol: Protocol) -> Indices:
    """Deal the data out to folds, keeping together those that measure the same by reciprocity."""
    generator = np.random.default_rng(0)
    order = protocol.electrode_count - 1
    first, second = protocol.voltages(generator.standard_normal((order * (order + 1) // 2, 2))).T
    # Two random matrices give the same ratio for data that are multiples of each other.
    kinds = np.unique(np.round(np.arctan(first / second), 7), return_inverse=True)[1]
    return kinds % max(_FOLDS, len(protocol) // _MOST_LEFT_OUT)


def predict_left_out(chosen: Regularisation) -> Prediction:
    """Leave out each fold in turn, and predict it by the body and the contacts alone."""
    prepared, (precision, explaining) = chosen.prepared, chosen.precision()
    kept = ~lost_data(prepared.lasting, len(precision))
    frames = chosen.changes.real
    strongest = np.argsort(-np.linalg.norm(frames, axis=1), kind="stable")
    frames = frames[evenly(strongest[: (len(frames) + 1) // 2], _FRAMES)]
    measured = frames.T
    folds, changes, misses = _folds(prepared.baseline.protocol), [], []
    for fold in np.unique(folds)[:_FOLDS]:
        if (rows := kept & (folds == fold)).any():
            mended = frames - precision.spoilage([Fault.of_data("spike", rows)], frames)
            predicted = explaining[rows] @ (explaining.T @ precision.apply(mended.T))
            changes.append(measured[rows])
            misses.append(measured[rows] - predicted)
    part = chosen.parts[0]
    errors = np.sqrt(part.variances + (part.shared**2).sum(axis=1)) / prepared.variation.sizes
    change, missed = (float(np.sqrt(np.mean(np.vstack(own) ** 2))) for own in (changes, misses))
    return Prediction(change, missed, float(np.sqrt(np.mean(errors[kept] ** 2))))
