"""Fitting a background and contacts to a baseline."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.estimation.baseline import Baseline
from eit_fenicsx.estimation.calibration import calibration_prior
from eit_fenicsx.estimation.field import Places
from eit_fenicsx.estimation.given import Given
from eit_fenicsx.estimation.unknowns import Background, Unknowns
from eit_fenicsx.estimation.variation import ANY
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.inverse.estimate import Journal
from eit_fenicsx.inverse.inversion import Inversion
from eit_fenicsx.inverse.likelihood import Likelihood
from eit_fenicsx.inverse.prior import IndependentPrior, JointPrior, Prior, ScaledPrior
from eit_fenicsx.measurement.noise import Noise

_OBJECT_DEVIATION = 0.5
_OBJECT_CLEARANCE = 0.2  # body diameters, over which objects fade towards the wall


@dataclass(frozen=True, eq=False)
class BackgroundFit:
    """A model at the fitted background.

    Attributes:
        voltages: The model's data there.
        gain: The measured voltages over the model's.
        residual: The relative misfit that is left after the gain, on the sound data.
        contact_deviations: How uncertain the logarithms of the fitted contacts are.
    """

    model: ForwardModel
    unknowns: Unknowns
    voltages: Array
    gain: complex
    residual: float
    contact_deviations: Array

    @classmethod
    def of(
        cls, model: ForwardModel, unknowns: Unknowns, baseline: Baseline, deviations: Array
    ) -> "BackgroundFit":
        voltages = baseline.protocol.voltages(model.at(keep=True).values)
        expected, frame = voltages[~baseline.lost], baseline.mended[~baseline.lost]
        gain = (np.vdot(expected, frame) / np.vdot(expected, expected)).item()
        residual = np.linalg.norm(frame - gain * expected) / np.linalg.norm(frame)
        return cls(model, unknowns, voltages, gain, float(residual), deviations)

    @cached_property
    def jacobian(self) -> Array:
        return self.model.at(keep=True).jacobian()

    def renewed(self, baseline: Baseline) -> "BackgroundFit":
        """Return the fit with its model made equal to the finest at the background."""
        if (model := self.unknowns.renewed(self.model)) is self.model:
            return self
        return self.of(model, self.unknowns, baseline, self.contact_deviations)


def fit_background(
    first: ForwardModel,
    unknowns: Unknowns,
    baseline: Baseline,
    given: Given,
    is_reference: bool,
    journal: Journal | None = None,
    caution: float = 1.0,
) -> BackgroundFit:
    """Estimate what is not given, starting from the first model and its unknowns. Rank 0.

    What the first model misses, times `caution`, is taken for the noise.
    """
    protocol, rough, mesh = baseline.protocol, baseline.rough, unknowns.body.mesh
    model, deviations = first, np.zeros(mesh.electrode_count)
    if not given.fixes_background:
        # With a known conductivity, a difference image does not need a calibrated instrument.
        gain = rough.scale if given.fixes_level and is_reference else 1.0
        level = 1.0 if given.fixes_level else rough.scale
        impedance = given.impedance
        if impedance is None:
            added = rough.resistance / gain * mesh.electrode_areas
            impedance = unknowns.background.impedance * level + added
        unknowns = unknowns.at(Background(unknowns.background.conductivity / level, impedance))
        variation = baseline.screener.variation
        share = max(caution * rough.residual, 1e-3) / (1 if is_reference else 3)
        variances = Noise.proportional(variation.voltages / gain, share / 4, share).variances
        variances = np.where(baseline.lost, np.abs(ANY * variation.sizes / gain) ** 2, variances)
        likelihood = Likelihood(protocol, Noise(variances), span=variation.span)
        prior = _prior(unknowns, given, None if is_reference else variation.places)
        inversion = Inversion(unknowns.model(first), likelihood, prior)
        estimate = inversion.reconstruct(baseline.mended / gain, "map", journal)
        deviations = inversion.posterior(estimate, relinearise=True).deviations[unknowns.strengths]
        unknowns = unknowns.at(_evened(unknowns, estimate.parameters, given))
        model = unknowns.model(first)
    return BackgroundFit.of(model, unknowns, baseline, deviations)


def _regions(unknowns: Unknowns) -> list[Array]:
    tags = unknowns.body.clusters.regions
    return [unknowns.moduli[tags == tag] for tag in np.unique(tags)]


def _prior(unknowns: Unknowns, given: Given, places: Places | None) -> Prior:
    """Return the prior of what is not given, with objects in the body if it has `places`."""
    groups: list[tuple[Array, float]] = []
    if not given.fixes_level:
        groups += [(unknowns.moduli, 3.0), (unknowns.phases, 0.5)]
        if len(regions := _regions(unknowns)) > 1:
            groups += [(region, 1.0) for region in regions]
    if not given.fixes_contacts:
        groups += [(unknowns.strengths, 2.0), (unknowns.contact_phases, 0.5)]
    together, deviations = zip(*groups, strict=True)
    size, objects = sum(field.size for field in unknowns.fields), None
    if places is not None:
        # To a homogeneous fit, a conductor in the middle looks like poor contacts all round.
        # Objects are kept off the wall here, where they could not be told from the contacts.
        fading = np.minimum(places.depths / (_OBJECT_CLEARANCE * places.diameter), 1)
        objects = JointPrior(
            ScaledPrior(places.field, _OBJECT_DEVIATION * fading),
            IndependentPrior(np.zeros(size - len(fading))),
        )
    each = unknowns.strengths[: 0 if given.fixes_contacts else None]
    return calibration_prior(size, together, each, np.array(deviations), 1.0, objects)


def _evened(unknowns: Unknowns, parameters: Array, given: Given) -> Background:
    """Return the background of fitted parameters: each region's median, without the objects."""
    parameters = parameters.copy()
    for region in _regions(unknowns):
        parameters[region] = 0 if given.fixes_level else np.median(parameters[region])
    return unknowns.physical(parameters)
