"""Following a displacement of the body from base point to base point.

The displacement is one more source of variation beside the image, the contacts and the errors. All
are sized by the evidence, and each Gauss-Newton step gives the base point for the next sizing.
Far from the truth the model's nonlinearity counts as error, which keeps the first steps short.
"""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.estimation.accuracy import MeshError
from eit_fenicsx.estimation.preparation import GeometryFit, Preparation
from eit_fenicsx.estimation.regularisation import Regularisation
from eit_fenicsx.estimation.sizing import Regulariser
from eit_fenicsx.estimation.unfolding import unfolded
from eit_fenicsx.inverse.linear import RegularisedInverse
from eit_fenicsx.parametrization.displacement import Displacement

_SAMPLED_CELLS = 30_000
"""They give a dense mesh's Jacobian to about 10%, which is enough to tell that it is wrong."""

_CERTAIN = 25.0  # a gain that is followed to the end without being found anew
_MOST_STEPS, _MOST_SIZINGS_OF_FILMS = 12, 3
_SETTLED = 2e-3  # body diameters; a shorter step is the last
_LINEAR, _FLAT = 5.0, 0.05
"""Changes of the evidence's logarithm. Below the first, a short step is the last even if it is the
first. Below the second, any step is."""

_LARGEST_STEP = 1.0  # of a logarithm
_SWINGING = 0.5  # the share of the last step that a step must undo, for later ones to be halved

_DENIED = 3.0
"""Posterior deviations. If a cell bends a step by fewer, the data have hardly asked for more."""

_STALE = 0.025  # body diameters, after which a stand-in is corrected anew

_ALONE, _SHARED = 0.6, 0.1
"""If a few electrodes have the first share of all squared slides, they have slipped alone. Each
electrode's variance is then its own square, and the second share of the mean one."""

_LAYER, _CAUTION = 0.5, 0.9
"""An end whose log-conductivity is so much lower is tried shorter, by this share of its lack."""

_CONTACTS, _COMMON_CONTACTS = 0.5, 1.5
"""The deviations of the contacts' logarithms from those that were fitted in the stated body."""


def allowing(
    prepared: Preparation, displacement: Displacement, sizes: GeometryFit | None = None
) -> Preparation:
    """Add the displacement to the unknowns. Its zero must be the model's body.

    Without `sizes` it is only to be tested, for which a sample of the cells will do.
    """
    fit, unknowns = prepared.fit, prepared.fit.unknowns.moving(displacement)
    moves = fit.model.at(keep=True).shape_jacobian(displacement, None if sizes else _SAMPLED_CELLS)
    jacobian = np.hstack([prepared.jacobian, moves])
    if sizes:
        prepared = prepared.with_prior(
            shape_deviation=sizes.shape_deviation,
            electrode_deviation=sizes.electrode_deviation,
            end_deviation=sizes.end_deviation,
            electrode_shares=sizes.electrode_shares,
        )
    return replace(
        prepared,
        fit=replace(fit, model=unknowns.model(fit.model), unknowns=unknowns),
        jacobian=jacobian,
        variation=prepared.variation.relinearised(jacobian),
    )


class GeometrySearch:
    """Sizes all sources about base points that follow the estimate, with and without geometry.

    Attributes:
        chosen: The noise and the prior at the last base point.
        gain: What the geometry adds to the logarithm of a frame's evidence.
        is_film: Whether there are several frames, which keep the first base point.
        steps: How many have been taken.
        is_done: Whether further ones would be of no use.
    """

    chosen: Regularisation

    def __init__(
        self,
        prepared: Preparation,
        displacement: Displacement,
        start: Array | None,
        mesh: MeshError | None,
    ) -> None:
        # Given noise would make geometry of any other error, and a given prior of any object.
        prepared = replace(prepared, given=replace(prepared.given, noise=None))
        prepared = prepared.with_prior(deviation=None, phase_deviation=None, margin=None)
        if not prepared.is_difference:
            prepared = prepared.with_prior(
                contact_deviation=_CONTACTS, common_contact_deviation=_COMMON_CONTACTS
            )
        self._moving = displacement.about(start)
        self._prepared = prepared = allowing(prepared, self._moving)
        # Changes anywhere at the surface would stand for a wrong geometry, so they are no source.
        self._free = Regulariser(prepared, has_surface_error=False)
        held = prepared.with_prior(shape_deviation=0.0, electrode_deviation=0.0, end_deviation=0.0)
        self._held = self._free.afresh(held)
        self._displacement, self._variation, self._mesh = displacement, prepared.variation, mesh
        self._model, self._unknowns = prepared.fit.model, prepared.fit.unknowns
        self._moves = self._unknowns.moves
        self._frames = prepared.screened.changes[self._free.sample]
        # Parameters count from the stated body here, where the prior is centred.
        self._start, self._last_step = np.zeros((2, self._model.size))
        self._start[self._moves] = 0 if start is None else start
        self._parameters, self._exact_at = self._start, np.zeros(self._model.size)
        self._damping, self._is_at_limit = 1.0, False
        self.is_film, self.steps, self.is_done = len(prepared.screened.kept) > 1, 0, False
        self._linearise(self._variation.voltages, prepared.jacobian)
        self.gain = self._gain()

    @property
    def unexplained(self) -> float:
        """The relative error that neither the body nor the instrument explains."""
        return self.chosen.parts[0].errors["model_error_of_each"]

    @property
    def reach(self) -> float:
        """How far the linear estimate moves the body from the stated one, in diameters."""
        return max(map(self._way, self._goals(self._inverse())))

    def try_shorter_ends(self) -> None:
        """Start anew with less of each end that the image shows as a poor conductor, if that fits.

        Such a layer acts like missing water, and the steps would hardly leave it.
        """
        displacement, before = self._displacement, self.chosen
        if self.is_film or not len(displacement.ends):
            return
        image = self._goals(self._inverse())[0, self._unknowns.moduli]
        layers = displacement.in_ends(image[self._variation.places.clusters.labels])
        layers -= np.median(image)
        if layers.min() > -_LAYER:
            return
        moves = np.zeros(displacement.size)
        moves[displacement.ends] = np.where(layers > -_LAYER, 0, np.expm1(layers) * _CAUTION)
        moves[displacement.ends] *= displacement.end_lengths
        self._parameters = self._start.copy()
        self._parameters[self._moves] += self._moving.constrain(moves)
        self._relinearise(_SAMPLED_CELLS)
        if self.chosen.parts[0].evidence > before.parts[0].evidence:
            self.gain = self._gain()
        else:
            self._parameters, self.chosen = self._start, before

    def allow_for_mesh(self) -> None:
        """Make the mesh's own error a source from now on, if it can be found."""
        mesh, self._mesh, chosen = self._mesh, None, self.chosen
        if mesh and (values := mesh.find(self._model, self._unknowns.background)) is not None:
            self._prepared = replace(self._prepared, mesh_error=values)
            self._free, self._held = (
                own.afresh(replace(own.prepared, mesh_error=values))
                for own in (self._free, self._held)
            )
            self.chosen = self._free.choose(chosen.changes, chosen.jacobian, final=False)
            self.gain = self._gain()

    def _linearise(self, voltages: Array, jacobian: Array) -> None:
        variation = self._variation
        at_zero = voltages - variation.protocol.voltages(jacobian @ self._parameters)
        changes = self._frames + (variation.voltages - at_zero) / variation.sizes
        self.chosen = self._free.choose(changes, jacobian, final=False)

    def _gain(self) -> float:
        held = self._held.choose(self.chosen.changes, self.chosen.jacobian, final=False)
        return float(self.chosen.parts[0].evidence - held.parts[0].evidence)

    def gain_over_sharp_objects(self) -> float:
        """Return the `gain` if the image's objects may have sharp edges.

        The smooth prior cannot make one at the wall, and would have electrodes slip to mimic it.
        """
        squares = np.mean(self._goals(self._inverse())[:, self._unknowns.moduli] ** 2, axis=0)
        edges = np.sqrt(self._variation.places.local_mean @ squares)
        changes, jacobian = self.chosen.changes, self.chosen.jacobian
        free, held = (
            own.afresh(own.prepared, edges).choose(changes, jacobian, final=False)
            for own in (self._free, self._held)
        )
        return free.parts[0].evidence - held.parts[0].evidence

    def _inverse(self) -> RegularisedInverse:
        chosen = self.chosen
        return RegularisedInverse(chosen.likelihood.predict(chosen.jacobian), chosen.prior)

    def _way(self, step: Array) -> float:
        """Return how far a change of the parameters moves the body, in diameters."""
        moves = self._displacement.points(step[self._moves]) - self._displacement.points()
        return float(np.linalg.norm(moves, axis=1).max() / self._variation.places.diameter)

    def _goals(self, inverse: RegularisedInverse) -> Array:
        """Return each frame's linear estimate, (frames, parameters)."""
        volts = self.chosen.changes * self._variation.sizes
        return inverse(self.chosen.likelihood.reduce(volts).T).T

    def _shares(self, goals: Array, inverse: RegularisedInverse) -> Array | float:
        """Give each electrode a deviation after its own slide, unless the deviation is given."""
        moving = self._moving
        if self._prepared.given.prior.electrode_deviation is not None or not len(moving.slides):
            return 1.0
        squares = np.mean(goals[:, self._moves] ** 2, axis=0)
        own, doubts = (
            np.bincount(moving.electrodes, values[moving.slides], moving.mesh.electrode_count)
            for values in (squares, self._covariance(inverse)[self._moves].diagonal())
        )
        # The first order of a film spreads a lone slip over the neighbours, so it is not asked.
        is_even = np.sort(own)[-1 - len(own) // 16 :].sum() <= _ALONE * own.sum()
        if not own.any() or (is_even and len(goals) == 1):
            return 1.0
        own += doubts
        return np.sqrt((own / own.mean() + _SHARED) / (1 + _SHARED))

    def step(self, is_rough: bool = False) -> None:
        """Size anew, at the next base point. A rough step samples the cells for its Jacobian."""
        inverse = self._inverse()
        goals, self.steps = self._goals(inverse), self.steps + 1
        shares = self._shares(goals, inverse)
        self._free = self._free.afresh(self._prepared.with_prior(electrode_shares=shares))
        if self.is_film:
            self._linearise(self._variation.voltages, self.chosen.jacobian)
            self.is_done = self.steps >= _MOST_SIZINGS_OF_FILMS
        else:
            before = self.chosen.parts[0].evidence
            way = self._move(goals[0], inverse, _SAMPLED_CELLS if is_rough else None)
            change = abs(self.chosen.parts[0].evidence - before)
            is_settled = way < _SETTLED and (self.steps > 1 or change < _LINEAR)
            self.is_done = self.steps >= _MOST_STEPS or is_settled or change < _FLAT
        if self.gain < _CERTAIN:
            self.gain = self._gain()

    def _move(self, goal: Array, inverse: RegularisedInverse, most_cells: int | None) -> float:
        """Linearise at a point on the way to the goal. Return how far the body moves."""
        moves, free = self._moves, goal - self._parameters
        here = self._displacement.about(self._parameters[moves])
        step, bent = unfolded(free, here, lambda: self._covariance(inverse))
        self._is_at_limit = bent > _DENIED
        if step @ self._last_step < -_SWINGING * (self._last_step @ self._last_step):
            self._damping /= 2
        step = step * self._damping / max(np.abs(step).max() / _LARGEST_STEP, 1)
        step[moves] = here.constrain(step[moves])
        self._parameters, self._last_step = self._parameters + step, step
        self._relinearise(most_cells)
        return self._way(step)

    def _relinearise(self, most_cells: int | None) -> None:
        own = self._model.constrain(self._parameters - self._start)
        if self._way(self._parameters - self._exact_at) > _STALE:
            self._model, self._exact_at = self._unknowns.renewed(self._model, own), self._parameters
        point = self._model.at(own)
        jacobian = point.jacobian(most_cells=most_cells)
        self._linearise(self._variation.protocol.voltages(point.values), jacobian)

    def _covariance(self, inverse: RegularisedInverse) -> Array:
        """Return the posterior covariance (parameters, moves) with the displacement's."""
        variances = self.chosen.move_deviations**2
        covariance = -inverse(inverse.jacobian[:, self._moves] * variances)
        covariance[self._moves] += np.diag(variances)
        return covariance

    def fit(self) -> GeometryFit:
        sizes, inverse, parameters = self.chosen.parts[0].prior, self._inverse(), self._parameters
        if self.is_film:
            parameters = max(self._goals(inverse), key=self._way)
        return GeometryFit(
            self._displacement,
            parameters[self._moves],
            self._covariance(inverse)[self._moves],
            sizes.shape_deviation_m,
            sizes.electrode_deviation_m,
            sizes.end_deviation_m,
            self.chosen.prepared.given.prior.electrode_shares,
            self.gain,
            self._is_at_limit,
        )
