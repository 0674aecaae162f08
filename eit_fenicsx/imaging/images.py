"""Running a method on all frames, and turning its parameters into an image."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.estimation.frames import MANY_FRAMES, batches
from eit_fenicsx.estimation.regularisation import Regularisation
from eit_fenicsx.estimation.sightings import Faults, by_faults
from eit_fenicsx.estimation.suspects import lost_data
from eit_fenicsx.estimation.tails import Tails
from eit_fenicsx.imaging.bodies import movements
from eit_fenicsx.inverse.estimate import Estimate, Journal, admit
from eit_fenicsx.inverse.inversion import Inversion
from eit_fenicsx.inverse.linear import RegularisedInverse
from eit_fenicsx.inverse.total_variation import TotalVariation
from eit_fenicsx.ledger import Cost
from eit_fenicsx.parametrization.displacement import electrode_means
from eit_fenicsx.result import Image

_MOST_WARNINGS = 5

type Inverse = Callable[[Array], Array]
"""From reduced residuals (reduced data, frames) to parameters (parameters, frames)."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """A method's image, with what it took and what went wrong."""

    image: Image
    cost: Cost
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Batch:
    frames: Indices
    parameters: Array
    voltages: Array
    estimates: list[Estimate]


class Imager:
    """The methods, on screened frames with their noise and priors. Rank 0, inside `on_root`.

    Args:
        chosen: The noise and the smooth prior.
        tails: Each frame's prior.
        variation: What "tv" penalises, if it is to be used.
        journal: Gives the steps that a kept frame has taken, by its place among all frames.
    """

    def __init__(
        self,
        chosen: Regularisation,
        tails: Tails,
        variation: TotalVariation | None,
        journal: Callable[[int], Journal | None],
    ) -> None:
        self._chosen, self._prepared, self._tails = chosen, chosen.prepared, tails
        self._variation, self._journal = variation, journal
        self._model, self._count = self._prepared.fit.model, len(self._prepared.screened.kept)
        self._smooth = Inversion(self._model, chosen.likelihood, chosen.prior, variation=variation)
        self._inversions: dict[int, Inversion] = {}

    def _inversion(self, frame: int, method: str) -> Inversion:
        """Return the inversion of one frame, which is the shared one where that will do."""
        faults, is_heavy = self._prepared.own_faults(frame), self._tails.is_heavy and method != "tv"
        if not faults and not is_heavy:
            return self._smooth
        if is_heavy and frame in self._inversions:
            return self._inversions[frame]
        chosen = self._chosen
        inversion = Inversion(
            self._model,
            chosen.likelihood_with(faults) if faults else chosen.likelihood,
            self._tails.prior(frame) if is_heavy else chosen.prior,
            variation=self._variation,
        )
        if is_heavy and self._count == 1:
            self._inversions[frame] = inversion
        return inversion

    def _one_by_one(self, method: str) -> Iterator[_Batch]:
        prepared = self._prepared
        for frame in range(self._count):
            inversion = self._inversion(frame, method)
            journal = self._journal(int(prepared.screened.kept[frame]))
            estimate = inversion.reconstruct(prepared.voltages(frame), method, journal)
            values = self._model.at(estimate.parameters).values
            voltages = prepared.variation.protocol.voltages(values)
            estimate = replace(estimate, terms=(), cost=estimate.cost - inversion.base.cost)
            yield _Batch(np.array([frame]), estimate.parameters[None], voltages[None], [estimate])

    def inverse(self, key: int, frames: float = 1) -> Inverse:
        """Return the inverse under the prior of a key of `Tails`, in the form that suits its use.

        For more `frames` than there are reduced data, one matrix is the quickest.
        """
        inverse = self._smooth.base.inverse
        if key >= 0:
            inverse = RegularisedInverse(inverse.jacobian, self._tails.prior(key))
        size = len(inverse.jacobian)
        return partial(np.matmul, inverse(np.eye(size))) if frames > size else inverse

    @cached_property
    def _origin(self) -> Array:
        return self._chosen.likelihood.predict(self._smooth.base.point.values)

    def first_order(self, inverse: Inverse, voltages: Array) -> tuple[Array, Array, list[Estimate]]:
        """Take one linear step for each of the model's frames (frames, data), with no solve.

        Returns:
            The parameters, the linearised model's voltages, and the steps that were cut back.
        """
        base, residuals = self._smooth.base, self._chosen.likelihood.reduce(voltages) - self._origin
        admitted = [admit(self._model, row) for row in inverse(residuals.T).T]
        parameters = np.array([row for row, _ in admitted])
        values = base.point.values[:, None] + base.jacobian @ parameters.T
        cut = [Estimate(parameters=row, warnings=why) for row, why in admitted if why]
        return parameters, self._prepared.variation.protocol.voltages(values).T, cut

    def _by_products(self) -> Iterator[_Batch]:
        """Take the first order of many frames, by one inverse for all that share a prior."""
        prepared, keys = self._prepared, self._tails.keys()
        for key in np.unique(keys).tolist():
            frames = np.flatnonzero(keys == key)
            inverse = self.inverse(key, len(frames))
            for batch in batches(frames, self._model.size + len(prepared.variation.protocol)):
                yield _Batch(batch, *self.first_order(inverse, prepared.voltages(batch)))

    def misfits(self, residuals: Array, faults: list[Faults]) -> Array:
        """Return the root mean square of each residual (frames, data), over its sound data."""
        misfits, size = self._chosen.likelihood.misfits(residuals), residuals.shape[1]
        for own, which in by_faults(faults, range(len(faults))).items():
            misfits[which] /= np.sqrt(max(1 - lost_data(own, size).mean(), 1 / size))
        return misfits

    def run(self, method: str, progress: Callable[[int], None], is_last: bool = False) -> Outcome:
        """Image all frames. The last method's predictions take the place of the frames."""
        prepared, unknowns, count = self._prepared, self._prepared.fit.unknowns, self._count
        changes, mesh = prepared.screened.changes, self._model.body.mesh
        conductivity = np.empty((count, len(unknowns.moduli)), changes.dtype)
        impedance = np.empty((count, mesh.electrode_count), changes.dtype)
        positions = np.empty((*impedance.shape, mesh.dim)) if unknowns.smooth else None
        predicted, misfit = changes if is_last else np.empty_like(changes), np.empty(count)
        moves = np.empty((count, len(unknowns.moves)))
        notes: dict[str, None] = {}
        warnings: dict[str, None] = {}
        is_film, cost, done = method == "1" and count > MANY_FRAMES, self._smooth.base.cost, 0
        with self._model.ledger.account() as products:
            for batch in self._by_products() if is_film else self._one_by_one(method):
                found = unknowns.physical(batch.parameters)
                conductivity[batch.frames], impedance[batch.frames] = (
                    found.conductivity,
                    found.impedance,
                )
                if positions is not None:
                    positions[batch.frames] = unknowns.contact_positions(batch.parameters)
                moves[batch.frames] = batch.parameters[:, unknowns.moves]
                misfit[batch.frames] = self.misfits(
                    prepared.voltages(batch.frames) - batch.voltages,
                    [prepared.screened.found.faults[frame] for frame in batch.frames],
                )
                predicted[batch.frames] = prepared.as_measured(batch.voltages, batch.frames)
                for estimate in batch.estimates:
                    cost += estimate.cost
                    if estimate.outcome and len(notes) < MANY_FRAMES:
                        notes[estimate.outcome] = None
                    if len(warnings) < _MOST_WARNINGS:
                        warnings |= dict.fromkeys(estimate.warnings)
                progress(done := done + len(batch.frames))
        weights = fields = None
        if displacement := unknowns.displacement:
            weights, fields = movements(displacement, moves) if moves.size else (None, None)
            if positions is not None:  # they were found on the stated electrodes
                means = electrode_means(mesh)
                positions += means @ (displacement.points() - mesh.points)
                positions += np.tensordot(moves, displacement.fields(means), (1, 2))
        image = Image(
            conductivity=conductivity,
            deviation=self._deviation(conductivity.mean(axis=0)),
            contact_impedance=impedance,
            contact_deviation=np.hypot(
                self._spread[unknowns.strengths], prepared.fit.contact_deviations
            ),
            contact_positions=positions,
            predicted=predicted,
            misfit=misfit,
            notes=tuple(notes),
            movement_weights=weights,
            movement_fields=fields,
        )
        return Outcome(image, cost + products if is_film else cost, tuple(warnings))

    @cached_property
    def _spread(self) -> Array:
        """The parameters' posterior deviations under the smooth prior.

        Those under fitted deviations would claim to know that nothing changes where nothing shows.
        """
        return self._smooth.base.inverse.deviations

    def _deviation(self, typical: Array) -> Array:
        """Return the deviation of σ = |σ| exp(iφ), from those of log |σ| and φ."""
        unknowns = self._prepared.fit.unknowns
        moduli = self._spread[unknowns.moduli]
        if not unknowns.is_complex:
            return np.abs(typical) * moduli
        phases = self._spread[unknowns.phases]
        real = np.hypot(typical.real * moduli, typical.imag * phases)
        return real + 1j * np.hypot(typical.imag * moduli, typical.real * phases)
