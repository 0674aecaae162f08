"""Whether the body's shape and its electrodes' places are as stated, and if not, what they are.

The displacement is one more source of variation beside the image, the contacts and the errors. All
are sized by the evidence, and each Gauss-Newton step gives the base point for the next sizing.
Far from the truth the model's nonlinearity counts as error, which keeps the first steps short.
"""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.estimation.given import Given, GivenPrior
from eit_fenicsx.estimation.preparation import GeometryFit, Preparation
from eit_fenicsx.estimation.regularisation import Regularisation
from eit_fenicsx.estimation.sizing import Regulariser
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.inverse.linear import RegularisedInverse
from eit_fenicsx.parametrization.displacement import Displacement

import os
_SUSPICIOUS, _CONVINCING = 3.0, 8.0
_MOST_STEPS = 12
_SETTLED = 5e-4
_CONTACTS = 0.5
_LARGEST_STEP = 1.0


def displacement_of(body: Body, given: Given) -> Displacement | None:
    """Return the ways in which the geometry may be wrong, if there are any. Rank 0."""
    prior = given.prior
    if given.true_shape or prior.shape_deviation == prior.electrode_deviation == 0:
        return None
    fields = np.empty(0) if prior.shape_deviation == 0 else prior.shape_fields
    displacement = Displacement(body, fields, slides=prior.electrode_deviation != 0)
    return displacement if displacement.size else None


def allowing(
    prepared: Preparation, displacement: Displacement, sizes: GeometryFit | None = None
) -> Preparation:
    """Add the displacement to the unknowns, with these sizes. Its zero must be the model's body."""
    fit, given = prepared.fit, prepared.given
    jacobian = np.hstack([prepared.jacobian, fit.model.at(keep=True).shape_jacobian(displacement)])
    unknowns = fit.unknowns.moving(displacement)
    if sizes:
        prior = replace(
            given.prior,
            shape_deviation=sizes.shape_deviation,
            electrode_deviation=sizes.electrode_deviation,
        )
        given = replace(given, prior=prior)
    return replace(
        prepared,
        given=given,
        fit=replace(fit, model=unknowns.model(fit.model), unknowns=unknowns),
        jacobian=jacobian,
        variation=prepared.variation.relinearised(jacobian),
    )


def fit_geometry(
    prepared: Preparation, displacement: Displacement, start: Array | None = None
) -> GeometryFit | None:
    """Return the displacement that the frames call for, or None. Rank 0, inside `on_root`."""
    stated = prepared.given.prior
    prior = GivenPrior(
        shape=stated.shape,
        correlation_lengths=stated.correlation_lengths,
        position_deviation=stated.position_deviation,
        contact_deviation=None if prepared.is_difference else _CONTACTS,
        shape_deviation=stated.shape_deviation,
        electrode_deviation=stated.electrode_deviation,
    )
    is_given = bool(stated.shape_deviation or stated.electrode_deviation)
    prepared = replace(prepared, given=replace(prepared.given, noise=None, prior=prior))
    prepared = allowing(prepared, displacement.about(start))
    model, moves, variation = prepared.fit.model, prepared.fit.unknowns.moves, prepared.variation
    regulariser = Regulariser(prepared)
    frames, jacobian = prepared.screened.changes[regulariser.sample], prepared.jacobian
    origin, parameters = np.zeros(model.size), np.zeros(model.size)
    if start is not None:
        origin[moves] = -start
    at_origin = np.zeros(len(variation.sizes))
    if start is not None:
        at_origin = variation.protocol.voltages(jacobian @ origin)
    held = replace(prior, shape_deviation=0.0, electrode_deviation=0.0)
    rigid = Regulariser(replace(prepared, given=replace(prepared.given, prior=held)))

    for step in range(_MOST_STEPS):
        changes = frames - at_origin / variation.sizes
        chosen = regulariser.choose(changes, jacobian, final=False)
        if step == 0:
            gain = chosen.parts[0].evidence - rigid.choose(changes, jacobian, False).parts[0].evidence
            if os.environ.get("DBG"): print("gate", round(gain,1), chosen.parts[0].prior)
            if gain < _SUSPICIOUS and not is_given:
                return None
        inverse = _inverse(chosen, jacobian)
        if len(frames) > 1:
            break
        goal = origin.copy()
        goal += inverse(chosen.likelihood.reduce(changes[0] * variation.sizes))
        change = goal - parameters
        change /= max(np.abs(change).max() / _LARGEST_STEP, 1)
        before, parameters = parameters, model.constrain(parameters + change)
        moved = np.abs(displacement.points((parameters - before)[moves]) - displacement.mesh.points).max()
        if os.environ.get("DBG"):
            p = chosen.parts[0]
            print(step, f"ev {p.evidence:.1f} moved {moved/variation.places.diameter:.4f} dev {p.prior.deviation:.2f} shape {p.prior.shape_deviation_m:.5f} el {p.prior.electrode_deviation_m:.5f}", {k: float(f"{v:.2g}") for k,v in p.errors.items() if v>2e-5})
        if moved < _SETTLED * variation.places.diameter and step:
            break
        point = model.at(parameters)
        jacobian = point.jacobian()
        at_origin = variation.protocol.voltages(point.values + jacobian @ (origin - parameters))
        at_origin -= variation.voltages
    if step:
        gain = chosen.parts[0].evidence - rigid.choose(changes, chosen.jacobian, False).parts[0].evidence
    if os.environ.get("DBG"): print("gain", round(gain,1))
    if gain < _CONVINCING and not is_given:
        return None
    sizes, deviations = chosen.parts[0].prior, chosen.move_deviations
    seen = inverse.jacobian[:, moves] * deviations**2
    covariance = np.diag(deviations**2) - seen.T @ inverse.weights(seen)
    return GeometryFit(
        displacement, (parameters - origin)[moves], covariance, sizes.shape_deviation_m, sizes.electrode_deviation_m, gain
    )


def _inverse(chosen: Regularisation, jacobian: Array) -> RegularisedInverse:
    size = jacobian.shape[1]
    return RegularisedInverse(chosen.likelihood.predict(jacobian), chosen.prior)
