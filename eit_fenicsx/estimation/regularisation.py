"""A noise model and a smooth prior, as the methods take them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.dense import root
from eit_fenicsx.estimation.evidence import Sizes
from eit_fenicsx.estimation.precision import Precision
from eit_fenicsx.estimation.preparation import Preparation
from eit_fenicsx.estimation.sightings import Faults
from eit_fenicsx.estimation.suspects import free_effects, lost_data
from eit_fenicsx.estimation.variation import ANY, Variation
from eit_fenicsx.inverse.likelihood import Likelihood
from eit_fenicsx.inverse.prior import (
    FactorPrior,
    IndependentPrior,
    JointPrior,
    Prior,
    ScaledPrior,
    SumPrior,
)
from eit_fenicsx.measurement.noise import Noise


@dataclass(frozen=True)
class PriorSizes:
    """The standard deviations of the prior's parts, and how far it fades towards the surface."""

    deviation: float
    level_deviation: float
    contact_deviation: float
    margin_m: float
    shape_deviation_m: float = 0.0
    electrode_deviation_m: float = 0.0
    end_deviation_m: float = 0.0
    trend_deviation: float = 0.0


@dataclass(frozen=True, eq=False)
class Part:
    """The model of the real parts of the data, or of the imaginary ones.

    Attributes:
        errors: The size of each source of noise and error.
        variances: Those of the independent noise, in the model's volts.
        modelling: The effects (data, causes) of the model's errors, which pass for a body's.
        nuisance: Those of the contacts' and the instrument's errors, which do not.
        prior: The sizes of the body's sources.
        deviations: The smooth prior's standard deviation in each cluster.
        evidence: The logarithm of a frame's probability, up to a constant.
    """

    errors: Sizes
    variances: Array
    modelling: Array
    nuisance: Array
    prior: PriorSizes
    deviations: Array
    evidence: float

    @property
    def shared(self) -> Array:
        return np.hstack([self.modelling, self.nuisance])


class FrameModel(NamedTuple):
    """The inverse covariance of frames, with the effects (data, causes) of two of its parts."""

    precision: Precision
    body: Array
    nuisance: Array


@dataclass(frozen=True, eq=False)
class Regularisation:
    """A noise model and a smooth prior.

    Attributes:
        parts: That of the real parts, and then any of the imaginary parts.
        field: The smooth field of unit variance.
        jacobian: The derivative that the sizes were chosen with.
        variation: The data's model with that derivative, and with the lasting faults free.
        changes: The sample of frames (frames, data) that they were chosen for: relative, and
            less what is not linear in the parameters about that derivative's point.
    """

    prepared: Preparation
    parts: tuple[Part, ...]
    field: Prior
    jacobian: Array
    variation: Variation
    changes: Array

    def likelihood_with(self, faults: Faults) -> Likelihood:
        """Return the likelihood of a frame that has these faults besides the lasting ones."""
        prepared = self.prepared
        faults, variation = prepared.lasting + faults, prepared.variation
        sizes = variation.sizes
        free = ANY * np.hstack([variation.free, free_effects(faults, len(sizes))]) * sizes[:, None]
        unknown = np.where(lost_data(faults, len(sizes)), ANY * sizes, 0) ** 2
        noises = [
            Noise(part.variances + unknown, shared=np.hstack([part.shared, free]))
            for part in self.parts
        ]
        imaginary = noises[1] if len(noises) > 1 else None
        return Likelihood(variation.protocol, noises[0], imaginary, variation.span)

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.likelihood_with(())

    def prior_with(self, moduli: Array | None) -> Prior:
        """Return the prior of all parameters, with other deviations of the clusters' moduli."""
        unknowns, given = self.prepared.fit.unknowns, self.prepared.given.prior
        inside = map(self._inside, self.parts, (moduli, None))
        strengths, phases = (self.parts[k].prior.contact_deviation for k in (0, -1))
        return JointPrior(
            *inside,
            SumPrior(
                IndependentPrior(np.full(len(unknowns.strengths), strengths)),
                FactorPrior(np.full((len(unknowns.strengths), 1), given.common_contact_deviation)),
            ),
            IndependentPrior(np.full(len(unknowns.positions), given.position_deviation)),
            IndependentPrior(np.full(len(unknowns.contact_phases), phases / 2)),
            IndependentPrior(self.move_deviations),
        )

    def _inside(self, part: Part, deviations: Array | None) -> Prior:
        """Return the prior of the clusters. Other `deviations` take the place of a trend too."""
        places, sizes = self.variation.places, part.prior
        shape = np.broadcast_to(self.prepared.given.prior.shape, len(places.clusters))
        terms = [
            ScaledPrior(self.field, part.deviations if deviations is None else deviations),
            FactorPrior(sizes.level_deviation * (shape > 0)[:, None]),
        ]
        if deviations is None and sizes.trend_deviation:
            terms.append(ScaledPrior(places.trend, sizes.trend_deviation * shape))
        return SumPrior(*terms)

    @property
    def move_deviations(self) -> Array:
        """Those of the displacement's parameters."""
        displacement, sizes = self.prepared.fit.unknowns.displacement, self.parts[0].prior
        if displacement is None:
            return np.empty(0)
        electrodes = sizes.electrode_deviation_m * self.prepared.given.prior.electrode_shares
        return displacement.deviations(sizes.shape_deviation_m, electrodes, sizes.end_deviation_m)

    @cached_property
    def prior(self) -> Prior:
        return self.prior_with(None)

    def frame_model(self, prior: Prior | None = None) -> FrameModel:
        """Return the whole model of the real parts of relative frames, by default a smooth one."""
        prepared, part, prior = self.prepared, self.parts[0], prior or self.prior
        variation, size = self.variation, len(part.variances)
        body = variation.basis[:, : variation.rank] @ root(prior.project(variation.jacobian))
        free = ANY * variation.free
        nuisance = np.hstack([variation.relative(part.nuisance), free])
        variances = part.variances / variation.sizes**2 + ANY**2 * lost_data(prepared.lasting, size)
        effects = np.hstack([body, nuisance, variation.relative(part.modelling)])
        return FrameModel(Precision(variances, effects), body, nuisance)

    @property
    def noise_deviations(self) -> Array:
        """The standard deviation of each measured value, in its own volts."""
        scales = np.abs(self.prepared.instrument.scales)
        real, *imaginary = (
            np.sqrt(part.variances + (part.shared**2).sum(axis=1)) / scales for part in self.parts
        )
        return real + 1j * imaginary[0] if imaginary else real
