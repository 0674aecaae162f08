"""Whether the body's shape and its electrodes' places are as stated, and if not, what they are.

The displacement is one more source of variation beside the image, the contacts and the errors. All
are sized by the evidence, and each Gauss-Newton step gives the base point for the next sizing.
Far from the truth the model's nonlinearity counts as error, which keeps the first steps short.
"""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.estimation.given import Given
from eit_fenicsx.estimation.preparation import GeometryFit, Preparation
from eit_fenicsx.estimation.sizing import Regulariser
from eit_fenicsx.estimation.unfolding import unfolded
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.inverse.linear import RegularisedInverse
from eit_fenicsx.parametrization.displacement import Displacement

_SUSPICIOUS, _CONVINCING, _CERTAIN = 2.0, 8.0, 25.0
"""What the geometry must add to the logarithm of the evidence: to raise suspicion, to be accepted,
and to be followed to the end without further tests."""

_HIDING, _FIRST_STEPS = {False: 0.01, True: 0.001}, 3
"""A larger unexplained error may hide a wrong geometry, and a smaller one a suspicious geometry. It
is followed for so many steps, in which the image takes the nonlinearity out of it."""

_SAMPLED_CELLS = 30_000
"""They give a dense mesh's Jacobian to about 10%, which is enough to tell that it is wrong."""

_MOST_STEPS = 12
_LARGEST_STEP = 1.0  # of a logarithm
_SWINGING = 0.5  # the share of the last step that a step must undo, for later ones to be halved

_SETTLED, _STALE = 2e-3, 0.025
"""Body diameters. A shorter step is the last. After a longer way, a stand-in is corrected anew."""

_CONTACTS, _COMMON_CONTACTS = 0.5, 1.5
"""The deviations of the contacts' logarithms from those that were fitted in the stated body."""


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
        shape, electrodes = sizes.shape_deviation, sizes.electrode_deviation
        prior = replace(given.prior, shape_deviation=shape, electrode_deviation=electrodes)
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
    """Return the displacement that the frames call for, or None. Rank 0, inside `on_root`.

    The model's body must be at `start`, by default the displacement's zero. Several frames are
    tested at that one base point.
    """
    given, search = prepared.given.prior, _Search(prepared, displacement, start)
    is_wanted = bool(given.shape_deviation or given.electrode_deviation)
    gain = search.gain()
    for step in range(_MOST_STEPS if len(prepared.screened.kept) == 1 else 0):
        unexplained = search.chosen.parts[0].errors["model_error_of_each"]
        if gain > _CONVINCING or is_wanted:
            search.use_all_cells()
        elif step >= _FIRST_STEPS or unexplained < _HIDING[gain > _SUSPICIOUS]:
            return None
        has_settled = search.step() < _SETTLED and step > 0
        if gain < _CERTAIN:
            gain = search.gain()
        if has_settled:
            break
    return search.fit(gain) if gain > _CONVINCING or is_wanted else None


class _Search:
    """Sizes all sources about base points that follow the estimate, with and without geometry.

    Attributes:
        chosen: The noise and the prior at the last base point.
    """

    def __init__(
        self, prepared: Preparation, displacement: Displacement, start: Array | None
    ) -> None:
        # Given noise would make geometry of any other error, and a given prior of any object.
        prior = replace(prepared.given.prior, deviation=None, phase_deviation=None, margin=None)
        if not prepared.is_difference:
            prior = replace(
                prior, contact_deviation=_CONTACTS, common_contact_deviation=_COMMON_CONTACTS
            )
        prepared = replace(prepared, given=replace(prepared.given, noise=None, prior=prior))
        self._moving = displacement.about(start)
        self._moving.most_cells = _SAMPLED_CELLS
        prepared = allowing(prepared, self._moving)
        held = replace(prior, shape_deviation=0.0, electrode_deviation=0.0)
        # Changes at the surface stand for a wrong geometry, so they must not compete with it.
        self._free, self._held = (
            Regulariser(replace(prepared, given=replace(prepared.given, prior=own)), surface=False)
            for own in (prior, held)
        )
        self._displacement, self._variation = displacement, prepared.variation
        self._model, self._unknowns = prepared.fit.model, prepared.fit.unknowns
        self._moves, self._frames = (
            self._unknowns.moves,
            prepared.screened.changes[self._free.sample],
        )
        # Parameters count from the stated body here, where the prior is centred.
        self._start, self._last_step = np.zeros((2, self._model.size))
        self._start[self._moves] = 0 if start is None else start
        self._parameters, self._exact_at = self._start, np.zeros(self._model.size)
        self._damping, self._is_at_limit = 1.0, False
        self._linearise(self._variation.voltages, prepared.jacobian)

    def _linearise(self, voltages: Array, jacobian: Array) -> None:
        variation = self._variation
        at_zero = voltages - variation.protocol.voltages(jacobian @ self._parameters)
        changes = self._frames + (variation.voltages - at_zero) / variation.sizes
        self.chosen = self._free.choose(changes, jacobian, final=False)

    def use_all_cells(self) -> None:
        self._moving.most_cells = self._displacement.most_cells

    def gain(self) -> float:
        """Return what the geometry adds to the logarithm of a frame's evidence."""
        held = self._held.choose(self.chosen.changes, self.chosen.jacobian, final=False)
        return float(self.chosen.parts[0].evidence - held.parts[0].evidence)

    def _inverse(self) -> RegularisedInverse:
        chosen = self.chosen
        return RegularisedInverse(chosen.likelihood.predict(chosen.jacobian), chosen.prior)

    def _way(self, step: Array) -> float:
        """Return how far a change of the parameters moves the body, in diameters."""
        moves = self._displacement.points(step[self._moves]) - self._displacement.points()
        return float(np.linalg.norm(moves, axis=1).max() / self._variation.places.diameter)

    def step(self) -> float:
        """Go to the next base point, and return how far that moves the body."""
        chosen, moves = self.chosen, self._moves
        inverse, here = self._inverse(), self._displacement.about(self._parameters[moves])
        goal = inverse(chosen.likelihood.reduce(chosen.changes[0] * self._variation.sizes))
        free = goal - self._parameters
        step = unfolded(free, here, lambda: self._covariance(inverse))
        self._is_at_limit = step is not free
        if step @ self._last_step < -_SWINGING * (self._last_step @ self._last_step):
            self._damping /= 2
        step = step * self._damping / max(np.abs(step).max() / _LARGEST_STEP, 1)
        step[moves] = here.constrain(step[moves])
        self._parameters, self._last_step = self._parameters + step, step
        own = self._model.constrain(self._parameters - self._start)
        if self._way(self._parameters - self._exact_at) > _STALE:
            self._model, self._exact_at = self._unknowns.renewed(self._model, own), self._parameters
        point = self._model.at(own)
        self._linearise(self._variation.protocol.voltages(point.values), point.jacobian())
        return self._way(step)

    def _covariance(self, inverse: RegularisedInverse) -> Array:
        """Return the posterior covariance (parameters, moves) with the displacement's."""
        variances = self.chosen.move_deviations**2
        covariance = -inverse(inverse.jacobian[:, self._moves] * variances)
        covariance[self._moves] += np.diag(variances)
        return covariance

    def fit(self, gain: float) -> GeometryFit:
        sizes = self.chosen.parts[0].prior
        return GeometryFit(
            self._displacement,
            self._parameters[self._moves],
            self._covariance(self._inverse())[self._moves],
            sizes.shape_deviation_m,
            sizes.electrode_deviation_m,
            gain,
            self._is_at_limit,
        )
