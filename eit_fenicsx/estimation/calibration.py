"""Moving the base point to the homogeneous body and the contacts that fit the data."""

from collections.abc import Sequence

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.inverse.estimate import Estimate, Journal
from eit_fenicsx.inverse.interface import Model
from eit_fenicsx.inverse.inversion import Inversion
from eit_fenicsx.inverse.likelihood import Likelihood
from eit_fenicsx.inverse.prior import FactorPrior, Prior, SumPrior


def calibrate(
    model: Model,
    likelihood: Likelihood,
    data: Array,
    together: Sequence[Indices],
    each: Indices,
    *,
    together_deviation: Array | float = 3.0,
    each_deviation: float = 1.0,
    besides: Prior | None = None,
    journal: Journal | None = None,
) -> Estimate:
    """Fit a few parameters to `data`. The result is a base point for an `Inversion`.

    Args:
        model: The forward model.
        likelihood: The protocol and its noise, which should cover the body's unevenness too.
        data: Voltages, best of the homogeneous body.
        together: Groups of parameters that shift as one, such as all clusters.
        each: Parameters that also move on their own, such as the contact strengths.
        together_deviation: The prior deviation of the shifts: one value, or one for each group.
        each_deviation: That of the single parameters.
        besides: A prior for further changes, such as objects in the body.
        journal: Steps already taken for these data.
    """
    prior = calibration_prior(
        model.size, together, each, together_deviation, each_deviation, besides
    )
    return Inversion(model, likelihood, prior).reconstruct(data, "map", journal)


def calibration_prior(
    size: int,
    together: Sequence[Indices],
    each: Indices,
    together_deviation: Array | float,
    each_deviation: float,
    besides: Prior | None = None,
) -> Prior:
    """Return the prior of `calibrate`."""
    factor = np.zeros((size, len(together) + len(each)))
    deviations = np.broadcast_to(together_deviation, len(together))
    for column, group in enumerate(together):
        factor[group, column] = deviations[column]
    factor[each, len(together) + np.arange(len(each))] = each_deviation
    return FactorPrior(factor) if besides is None else SumPrior(FactorPrior(factor), besides)
