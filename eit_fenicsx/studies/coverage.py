"""How often the linearised posterior's intervals hold the truth, when its assumptions are true."""

from dataclasses import replace

import numpy as np
from scipy import special

from eit_fenicsx.geometry.perturbed_ball import ELECTRODES
from eit_fenicsx.studies.cases import CASES
from eit_fenicsx.studies.trials import Trials

LEVEL = 0.95

TRUE_MODEL = replace(CASES["C1"], assumed=CASES["C1"].truth)
"""C1's data, reconstructed with the prior and the noise level that made them."""


def covered(trials: Trials, method: str, seed: int, number: int) -> dict[str, float]:
    """Return the shares of one draw's parameters that lie in their intervals. Rank 0."""
    draw = trials.experiment.draw(trials.case, seed, number)
    inversion = trials.inversion("fixed")  # the simulated contacts do not move either
    posterior = inversion.posterior(inversion.reconstruct(draw.data, method))
    reach = special.ndtri((1 + LEVEL) / 2) * posterior.deviations
    inside, outside = trials.model.parametrization.split(
        np.abs(posterior.mean - draw.target) <= reach
    )
    return {"conductivity": inside.mean(), "contact_strength": outside[:ELECTRODES].mean()}
