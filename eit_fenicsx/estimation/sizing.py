"""Sizing the noise and the smooth prior by the evidence, unless they are given."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.dense import orthonormal
from eit_fenicsx.estimation.evidence import (
    Evidence,
    Sizes,
    Source,
    noise_variances,
    shared_effects,
)
from eit_fenicsx.estimation.frames import batches, evenly
from eit_fenicsx.estimation.given import GivenPrior
from eit_fenicsx.estimation.preparation import Preparation
from eit_fenicsx.estimation.regularisation import Part, PriorSizes, Regularisation
from eit_fenicsx.estimation.sightings import by_faults
from eit_fenicsx.estimation.suspects import free_effects, lost_data
from eit_fenicsx.estimation.variation import GAINS, LEAST_NOISE, Variation
from eit_fenicsx.inverse.estimate import LARGE_MISFIT, Journal
from eit_fenicsx.inverse.inversion import Inversion
from eit_fenicsx.inverse.prior import ScaledPrior

_FRAMES_FOR_EVIDENCE = 128
_STRONG, _QUIET = 0.95, 0.1
"""A frame is quiet below this share of the change at this quantile, which a few wild frames leave
as it is."""

_MARGINS = 1, 2, 3  # correlation lengths, over which the prior may fade towards the surface
_MODELLING = "model_error_of_each", "surface_error"
_LARGEST_GAINS = 0.1
_LARGEST_DRIFTS = dict.fromkeys(GAINS, 0.02) | {"leak": 1e-3}
"""Beyond these an instrument is at fault, and its errors must show as unexplained."""

_MOVES = 3e-3, 1e-6, 0.1  # body diameters: where the search starts, the least and the most
_MESH_SHARES = 0.5, 1e-4, 2  # of what degree 2 adds; data from a mesh like ours hold none of it
_TREND_PRICE = 8.0
"""What a trend must add to the logarithm of a frame's evidence. Objects give it a little too."""

_NOTICEABLE_GAINS = 5e-4
_ABSOLUTE_CONTACTS = 0.3  # the deviation of the contacts about those that were fitted


class Regulariser:
    """Splits what the data show between the image, the contacts, noise and modelling error.

    Data that violate reciprocity reveal the instrument's noise, but a model's errors are
    reciprocal, and would pass for image. So they have sources of their own, which end up in the
    noise: changes in the clusters at the surface, which stand for misplaced electrodes and a
    wrong shape; a resistance of either sign at each electrode; and a reciprocal error that is
    proportional to each voltage. The mesh's own error is a further one, if it is known.

    Args:
        prepared: The data.
        has_surface_error: Whether the changes at the surface are a source.
    """

    def __init__(self, prepared: Preparation, has_surface_error: bool = True) -> None:
        self.prepared = prepared
        self._has_surface_error = has_surface_error
        self._edges: Array | None = None
        self._size, self._places = len(prepared.data.protocol), prepared.variation.places
        self._variation = prepared.variation.allowing(free_effects(prepared.lasting, self._size))
        self._lost = lost_data(prepared.lasting, self._size)
        self._field, lengths = self._places.field, self._given.correlation_lengths
        if lengths is not None:
            lengths = np.where(np.isnan(lengths), self._places.correlation_length, lengths)
            self._field = self._places.field_with(lengths)
        # Mended values fit too well, so frames without faults of their own are preferred.
        faults, frames = prepared.screened.found.faults, self._eventful_frames()
        is_sound = np.array([len(faults[frame]) <= len(prepared.lasting) for frame in frames])
        self.is_sound = bool(2 * is_sound.sum() >= len(frames))
        self.sample = evenly(frames[is_sound | (not self.is_sound)], _FRAMES_FOR_EVIDENCE)
        self._starts = [prepared.screened.found.sizes] * 2

    @property
    def _given(self) -> GivenPrior:
        return self.prepared.given.prior

    def afresh(self, prepared: Preparation, edges: Array | None = None) -> Self:
        """Return a regulariser of the same frames, for other deviations or another mesh error.

        With `edges`, a grain of these relative sizes is a further source.
        """
        other = copy.copy(self)
        other.prepared, other._edges = prepared, edges
        other._starts = [prepared.screened.found.sizes] * 2
        return other

    def _eventful_frames(self) -> Indices:
        """Return the frames in which something happens.

        The model's errors grow with the change. Quiet frames would make them seem small, and the
        other frames' images would then fit them, and ring.
        """
        changes = self.prepared.screened.changes
        parts = batches(np.arange(len(changes)), self._size)
        amounts = np.concatenate(
            [np.linalg.norm(changes[k][:, ~self._lost], axis=1) for k in parts]
        )
        return np.flatnonzero(amounts >= _QUIET * np.quantile(amounts, _STRONG, method="lower"))

    def _errors(self, variation: Variation) -> dict[str, Source]:
        prepared = self.prepared
        if (given := prepared.given.noise) is not None:
            scales = np.abs(prepared.instrument.scales)
            variances = given.variances(variation.voltages / scales) * scales**2
            variances += np.abs(LEAST_NOISE * variation.voltages).max() ** 2
            noise = Source(variances / variation.sizes**2, 1, 1, 1)
            return {"given": noise, "free": variation.errors["free"]}
        errors = dict(variation.errors)
        if not self._has_surface_error:
            del errors["surface_error"]
        if self._edges is not None and self._edges.any():
            errors["edges"] = variation.grain(self._edges)
        if (effect := prepared.mesh_effect) is not None:
            effect = variation.basis[:, : variation.rank].T @ effect[:, None]
            errors["mesh_error"] = Source(effect, *_MESH_SHARES)
        limits = _LARGEST_DRIFTS if prepared.is_difference else dict.fromkeys(GAINS, _LARGEST_GAINS)
        for name in errors.keys() & limits:
            errors[name] = replace(errors[name], highest=limits[name])
        if prepared.is_difference:
            # A model that misses the reference by some share misses the change in like measure.
            change = self._typical_change()
            least = float(np.clip(prepared.fit.residual * change, LEAST_NOISE, 1))
            errors["model_error_of_each"] = replace(errors["model_error_of_each"], lowest=least)
        return errors

    def _typical_change(self) -> float:
        """Return the root mean square of the sample, without what is lost or free."""
        changes, kept = self.prepared.screened.changes[self.sample], ~self._lost
        changes, free = changes[:, kept], orthonormal(self._variation.free[kept])
        return float(np.sqrt(np.mean(np.abs(changes - changes @ free @ free.T) ** 2)))

    def _shape(self, margin: float) -> Array:
        fading = np.minimum(self._places.depths / margin, 1) if margin else 1.0
        return np.broadcast_to(self._given.shape * fading, len(self._places.clusters))

    def _body(
        self, variation: Variation, deviation: float | None, margin: float
    ) -> dict[str, Source]:
        unknowns, given = self.prepared.fit.unknowns, self._given
        image = variation.image(ScaledPrior(self._field, self._shape(margin)))
        level = variation.level(self._shape(0) > 0)
        contacts = Source(variation.jacobian[:, unknowns.strengths], 0.01, 1e-3, 0.3)
        if deviation is not None:
            image, level = image.at(deviation), level.at(0)
        if given.contact_deviation is not None:
            contacts = contacts.at(given.contact_deviation)
        elif not self.prepared.is_difference:
            contacts = contacts.at(_ABSOLUTE_CONTACTS)
        common = Source(contacts.shape.sum(axis=1, keepdims=True), 0, 0, 0)
        positions = Source(variation.jacobian[:, unknowns.positions], 0, 0, 0)
        return {
            "deviation": image,
            "level_deviation": level,
            "contact_deviation": contacts,
            "common_contact_deviation": common.at(given.common_contact_deviation),
            "position_deviation": positions.at(given.position_deviation),
        }

    def _geometry(self, variation: Variation) -> dict[str, Source]:
        """Return the sources that are bends, slides of the electrodes, and moves of the ends."""
        unknowns, given = self.prepared.fit.unknowns, self._given
        if not unknowns.displacement or not unknowns.displacement.size:
            return {}
        sizes, sources = self._places.diameter * np.array(_MOVES), {}
        units = {
            "shape_deviation": (1, 0, 0),
            "electrode_deviation": (0, given.electrode_shares, 0),
        }
        if len(unknowns.displacement.ends):
            units["end_deviation"] = 0, 0, 1
        for name, unit in units.items():
            effects = variation.jacobian[:, unknowns.moves] * unknowns.displacement.deviations(
                *unit
            )
            source, size = Source(effects, *sizes), getattr(given, name)
            sources[name] = source if size is None else source.at(size)
        return sources

    def _part(
        self,
        variation: Variation,
        frames: Array,
        number: int,
        deviation: float | None,
        margins: list[float],
    ) -> Part:
        """Size all sources for one part of the frames, with the best of the margins."""
        errors, start = self._errors(variation), self._starts[number]
        guess = noise_variances(errors, {"given": 1.0} | start)
        evidence = Evidence(variation.basis, guess, frames, self._lost)
        margin = margins[0]
        others = {} if number else self._geometry(variation)  # it hardly moves imaginary parts
        body = self._body(variation, deviation, margin) | others
        sizes, highest = evidence.maximise(errors | body, start)
        if any(sizes[name] > _NOTICEABLE_GAINS for name in errors.keys() & GAINS):
            errors |= _proven_gains(evidence, errors, sizes, variation.rank)
            sizes, highest = evidence.maximise(errors | body, sizes)
        if sizes["deviation"] < sizes.get("model_error_of_each", 0):
            # The model's error may have taken the image's place, at a lower maximum.
            fresh = {name: sizes[name] for name in errors if name not in _MODELLING}
            other = evidence.maximise(errors | body, fresh)
            sizes, highest = other if other[1] > highest else (sizes, highest)
        price = 0.0
        if deviation is None and self._given.correlation_lengths is None:
            trend = {"trend": variation.image(ScaledPrior(self._places.trend, self._shape(0)))}
            trial, value = evidence.maximise(errors | body | trend, sizes)
            if (value - highest) / len(frames) > _TREND_PRICE:
                sizes, highest, others, price = trial, value, others | trend, _TREND_PRICE
        # No margin may win by passing an object at the wall off as an error.
        if surface := errors.get("surface_error"):
            errors["surface_error"] = replace(surface, highest=sizes["surface_error"])
        for wider in margins[1:]:
            trial, value = evidence.maximise(
                errors | self._body(variation, deviation, wider) | others, sizes
            )
            if value <= highest:
                break
            sizes, highest, margin = trial, value, wider
        self._starts[number] = sizes

        del errors["free"]
        volts, noise = variation.sizes, noise_variances(errors, sizes)
        of_model = {name: errors[name] for name in errors if name in _MODELLING}
        rest = {name: errors[name] for name in errors if name not in _MODELLING}
        modelling = shared_effects(variation.basis, of_model, sizes, noise) * volts[:, None]
        nuisance = shared_effects(variation.basis, rest, sizes, noise) * volts[:, None]
        prior = PriorSizes(
            sizes["deviation"],
            sizes["level_deviation"],
            sizes["contact_deviation"],
            margin,
            sizes.get("shape_deviation", 0.0),
            sizes.get("electrode_deviation", 0.0),
            sizes.get("end_deviation", 0.0),
            sizes.get("trend", 0.0),
        )
        return Part(
            {name: sizes[name] for name in errors if name != "given"},
            noise * volts**2,
            modelling,
            nuisance,
            prior,
            prior.deviation * self._shape(margin),
            highest / len(frames) - price,
        )

    def choose(self, changes: Array, jacobian: Array, final: bool = True) -> Regularisation:
        """Size all sources, given relative frames that are `jacobian` times the unknowns.

        In 3D the `final` choice also tries margins. Most of the surface has no electrodes there,
        and an even prior pulls an object towards it, where a mirror image helps to fit the data.
        """
        given, variation = self._given, self._variation
        if jacobian is not self.prepared.jacobian:
            variation = variation.relinearised(jacobian)
        margins = [given.margin or 0.0]
        if final and given.margin is None and self._places.body.dim == 3:
            margins += [count * self._places.correlation_length for count in _MARGINS]
        parts = [self._part(variation, changes.real, 0, given.deviation, margins)]
        if np.iscomplexobj(changes):
            # A phase moves the imaginary parts as a log-modulus moves the real ones.
            margins = [parts[0].prior.margin_m]
            parts.append(self._part(variation, changes.imag, 1, given.phase_deviation, margins))
        return Regularisation(
            self.prepared, tuple(parts), self._field, jacobian, variation, changes
        )


def _proven_gains(
    evidence: Evidence, errors: dict[str, Source], sizes: Sizes, rank: int
) -> dict[str, Source]:
    """Bound the gains' scatter by what the data that violate reciprocity show of it.

    Otherwise they could take a body's place: a centred object in a disk changes the data of each
    trigonometric pattern by one factor, as a gain does.
    """
    gains = errors.keys() & GAINS
    start = sizes | dict.fromkeys(gains, LEAST_NOISE)
    shown = evidence.maximise(errors | {"any body": Source(np.eye(rank), 1, 1, 1)}, start)[0]
    return {
        name: replace(errors[name], highest=min(errors[name].highest, 2 * shown[name]))
        for name in gains
    }


def _mend_again(chosen: Regularisation) -> None:
    """Replace the values that a frame's own faults have spoiled by what the image's model predicts.

    The shared inverse then gives the image that leaving them out would. Screening allowed for
    wilder bodies than the image does, and so predicted them less well.
    """
    prepared = chosen.prepared
    changes, faults = prepared.screened.changes, prepared.screened.found.faults
    faulty = [frame for frame, own in enumerate(faults) if len(own) > len(prepared.lasting)]
    if not faulty:
        return
    precision = chosen.frame_model().precision
    for own, frames in by_faults(faults, faulty).items():
        for batch in batches(frames, changes.shape[1]):
            changes[batch] -= precision.spoilage(own, changes[batch])


def regularise(prepared: Preparation, journal: Journal | None = None) -> Regularisation:
    """Choose the noise and the smooth prior. Rank 0, inside `on_root`."""
    regulariser, model, variation = Regulariser(prepared), prepared.fit.model, prepared.variation
    final = not prepared.given.needs_first_image(len(prepared.screened.kept))
    changes = prepared.screened.changes
    chosen = regulariser.choose(changes[regulariser.sample], prepared.jacobian, final)
    _mend_again(chosen)
    if not regulariser.is_sound:
        chosen = regulariser.choose(changes[regulariser.sample], prepared.jacobian, final)
        _mend_again(chosen)
    if final:
        return chosen
    # So far the model's nonlinearity has counted as error. Linearise anew, nearer the truth.
    frame, inversion = prepared.voltages(0), Inversion(model, chosen.likelihood, chosen.prior)
    for method in "resummed", "map":
        point = model.at(inversion.reconstruct(frame, method, journal).parameters)
        if chosen.likelihood.misfit(frame, point.values) <= LARGE_MISFIT:
            break
    if (prepared.movement or not prepared.is_difference) and prepared.fit.unknowns.finest:
        model = prepared.fit.unknowns.renewed(model, point.parameters)
        point = model.at(point.parameters)
        regulariser.prepared = replace(prepared, fit=replace(prepared.fit, model=model))
    jacobian = point.jacobian()
    at_zero = variation.protocol.voltages(point.values - jacobian @ point.parameters)
    return regulariser.choose(((frame - at_zero) / variation.sizes)[None], jacobian)
