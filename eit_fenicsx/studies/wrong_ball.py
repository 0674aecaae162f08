"""The paper's body, imaged as a round ball whose electrodes are misplaced."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.perturbed_ball import electrode_midpoints, round_ball
from eit_fenicsx.geometry.surfaces import Sphere
from eit_fenicsx.inverse.estimate import LARGE_MISFIT, Estimate
from eit_fenicsx.inverse.inversion import Inversion
from eit_fenicsx.parametrization.displacement import Displacement
from eit_fenicsx.studies.cases import LEVELS, POSITION_DEVIATION
from eit_fenicsx.studies.experiment import LAYOUTS, generator, paper_model, paper_prior
from eit_fenicsx.studies.trials import Trials

MISPLACEMENT = 0.03
"""The root mean square of the electrodes' distances from their places."""

SHAPE_DEVIATION = 0.05  # about that of the perturbation

DRAWS_PER_LAYOUT = 10
"""So many draws share the misplaced electrodes, and with them a base point."""


@dataclass(frozen=True)
class Errors:
    """The paper's Err of one draw: on the true body, on the round ball, and on its estimate."""

    true: float
    wrong: float
    estimated: float


def layout_errors(trials: Trials, seed: int, layout: int, draws: range) -> list[Errors]:
    """Image draws that share one misplacement. The experiment's models must be on one rank."""
    experiment, exact, sphere = trials.experiment, trials.inversion(), Sphere(1.0)
    midpoints, deviation = sphere.project(electrode_midpoints()), MISPLACEMENT / np.sqrt(2)
    midpoints = sphere.project(generator(seed, LAYOUTS, layout).normal(midpoints, deviation))
    mesh, true_body = round_ball(*LEVELS["coarse"][:2], midpoints), experiment.model.body
    body = Body(mesh, true_body.clusters.labels, comm=true_body.comm)
    model, displacement = paper_model(body, True, midpoints=midpoints), Displacement(body)
    prior = paper_prior(model, trials.case.assumed, POSITION_DEVIATION)
    fields = model.parametrization.conductivity, model.parametrization.contacts
    wrong = Inversion(model, exact.likelihood, prior)
    moving = Inversion(
        model.with_fields(*fields, displacement),
        exact.likelihood,
        [prior, displacement.deviations(SHAPE_DEVIATION, deviation)],
    )
    errors = []
    for number in draws:
        draw = experiment.draw(trials.case, seed, number)
        true, stated, moved = (_image(own, draw.data).parameters for own in (exact, wrong, moving))
        errors.append(
            Errors(
                experiment.error(true, draw.target),
                experiment.error(stated, draw.target, mesh),
                experiment.error(moved, draw.target, displacement.moved(moved[model.size :])),
            )
        )
    model.close()
    return errors


def _image(inversion: Inversion, data: Array) -> Estimate:
    """Take `resummed`, or `map` where that fits poorly, as `reconstruct` does."""
    estimate = inversion.reconstruct(data, "resummed")
    values = inversion.model.at(estimate.parameters).values
    is_poor = inversion.likelihood.misfit(data, values) > LARGE_MISFIT
    return inversion.reconstruct(data, "map") if is_poor else estimate


def summarise(errors: list[Errors]) -> dict[str, float]:
    """Return log₁₀ of each mean Err, and the share of the wrong body's loss that is recovered."""
    true, wrong, estimated = np.log10(np.mean([[*vars(own).values()] for own in errors], axis=0))
    recovered = (wrong - estimated) / (wrong - true)
    return {"true": true, "wrong": wrong, "estimated": estimated, "recovered": recovered}
