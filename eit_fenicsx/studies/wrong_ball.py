"""The paper's body, imaged as a round ball whose electrodes are misplaced."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.geometry.perturbed_ball import electrode_midpoints, round_ball
from eit_fenicsx.geometry.surfaces import Sphere
from eit_fenicsx.imaging.reconstruction import reconstruct
from eit_fenicsx.inverse.estimate import LARGE_MISFIT, Estimate
from eit_fenicsx.inverse.inversion import Inversion
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.parametrization.displacement import Displacement
from eit_fenicsx.problem.problem import Problem
from eit_fenicsx.studies.cases import LEVELS, LOG_CONDUCTIVITY, POSITION_DEVIATION
from eit_fenicsx.studies.experiment import (
    LAYOUTS,
    PROTOCOL,
    Draw,
    Experiment,
    generator,
    paper_model,
    paper_prior,
)
from eit_fenicsx.studies.shapes import AS_STATED
from eit_fenicsx.studies.trials import Trials

MISPLACEMENT = 0.03
"""The root mean square of the electrodes' distances from their places."""

_EACH_WAY = MISPLACEMENT / np.sqrt(2)

SHAPE_DEVIATION = 0.05  # about that of the perturbation

_ESTIMATED: dict[str, Any] = {}

DRAWS_PER_LAYOUT = 10
"""So many draws share the misplaced electrodes."""


@dataclass(frozen=True)
class Errors:
    """The paper's Err of one draw: on the true body, on the round ball, and on its estimate."""

    true: float
    wrong: float
    estimated: float


def layout_errors(
    trials: Trials, seed: int, layout: int, draws: range, paper_priors: bool
) -> list[Errors]:
    """Image draws that share one misplacement. The experiment's models must be on one rank."""
    experiment, sphere = trials.experiment, Sphere(1.0)
    midpoints = sphere.project(electrode_midpoints())
    midpoints = sphere.project(generator(seed, LAYOUTS, layout).normal(midpoints, _EACH_WAY))
    mesh = round_ball(*LEVELS["coarse"][:2], midpoints)
    drawn = [experiment.draw(trials.case, seed, number) for number in draws]
    if paper_priors:
        return _with_paper_priors(trials, mesh, midpoints, drawn)
    bodies = (experiment.model.body.mesh, AS_STATED), (mesh, AS_STATED), (mesh, _ESTIMATED)
    return [Errors(*(_default_error(experiment, own, *body) for body in bodies)) for own in drawn]


def _default_error(experiment: Experiment, draw: Draw, mesh: Mesh, prior: dict[str, Any]) -> float:
    """Return Err for `reconstruct`, which is told nothing but the paper's number of clusters."""
    data, model = Measurements(PROTOCOL, draw.data), {"clusters": LEVELS["coarse"].clusters}
    comm = experiment.model.body.comm
    result = reconstruct(Problem(mesh, data, model=model, prior=prior, comm=comm))
    logarithms = np.log(result.conductivity) - LOG_CONDUCTIVITY
    return experiment.error(logarithms, draw.target, result.mesh, result.clusters)


def _with_paper_priors(
    trials: Trials, mesh: Mesh, midpoints: Array, draws: list[Draw]
) -> list[Errors]:
    experiment, exact = trials.experiment, trials.inversion()
    body = Body(mesh, experiment.model.body.clusters.labels, comm=experiment.model.body.comm)
    model, displacement = paper_model(body, True, midpoints=midpoints), Displacement(body)
    prior = paper_prior(model, trials.case.assumed, POSITION_DEVIATION)
    fields = model.parametrization.conductivity, model.parametrization.contacts
    wrong = Inversion(model, exact.likelihood, prior)
    moving = Inversion(
        model.with_fields(*fields, displacement),
        exact.likelihood,
        [prior, displacement.deviations(SHAPE_DEVIATION, _EACH_WAY)],
    )
    errors = []
    for draw in draws:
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
