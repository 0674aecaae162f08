"""Fitting a background and contacts to one frame."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.imaging.faults import reciprocal_basis
from eit_fenicsx.imaging.unknowns import Background, Unknowns, electrode_widths
from eit_fenicsx.inverse.calibration import calibration_prior
from eit_fenicsx.inverse.estimate import Journal
from eit_fenicsx.inverse.inversion import Inversion
from eit_fenicsx.inverse.likelihood import Likelihood
from eit_fenicsx.inverse.prior import IndependentPrior, JointPrior, SmoothPrior, SumPrior
from eit_fenicsx.measurement.noise import Noise
from eit_fenicsx.measurement.protocol import Protocol, pack
from eit_fenicsx.parallel import on_root
from eit_fenicsx.problem.problem import Problem

_USUAL_CONTACT = 0.02
"""The first guess of a contact impedance, in electrode widths over the conductivity."""

_OBJECT_SIZE = 0.1  # body diameters


class WrongSign(InputError):
    """The data would need a negative conductivity."""


def body_size(body: Body) -> float:
    """Return the diameter of the ball, or the disk, of the body's volume."""
    measure = body.clusters.volumes.sum() / body.thickness
    return float(2 * (measure / (np.pi if body.dim == 2 else 4 * np.pi / 3)) ** (1 / body.dim))


def first_model(problem: Problem, body: Body) -> tuple[ForwardModel, Unknowns]:
    """Return the model at the given background, or else at 1 S/m. Collective."""
    settings = problem.settings.model

    def choose() -> tuple[Background, bool]:
        conductivity = problem.by_region(
            settings.conductivity or 1.0, body.clusters.regions, "[model] conductivity"
        )
        impedance = _USUAL_CONTACT * electrode_widths(body.mesh) / np.median(np.abs(conductivity))
        if settings.conductivity is not None and settings.contact_impedance is not None:
            impedance = problem.by_electrode(
                settings.contact_impedance, "[model] contact_impedance"
            )
        is_complex = np.iscomplexobj(problem.measurements.voltages)
        if not is_complex and (
            np.iscomplexobj(conductivity) or np.iscomplexobj(settings.contact_impedance)
        ):
            raise problem.error("[model]", "has complex values, but the data are real")
        return Background(conductivity, impedance).floored(body.mesh), is_complex

    background, is_complex = on_root(choose, body.comm)
    unknowns = Unknowns(body, background, settings.contacts == "smooth", is_complex)
    return ForwardModel(body, *unknowns.fields, problem.settings.solver.options()), unknowns


@dataclass(frozen=True)
class RoughFit:
    """Data ≈ `scale` times a model's, with a further `resistance` in Ohm at every electrode."""

    scale: complex
    resistance: complex
    residual: float


def rough_fit(protocol: Protocol, values: Array, data: Array, magnitudes: bool) -> RoughFit:
    """Fit by least squares, with small voltages counting as much as large ones. NaN is skipped."""
    order = protocol.electrode_count - 1
    columns = protocol.voltages(np.column_stack([values, pack(np.eye(order) + 1)]))
    columns[np.abs(columns[:, 1]) < 1e-9 * np.abs(protocol.currents).max(), 1] = 0
    if magnitudes:
        columns = (columns * np.sign(columns[:, :1].real)).real
    known = ~np.isnan(data)
    columns, data = columns[known], data[known]
    sizes = np.abs(columns[:, 0])
    weights = 1 / np.maximum(sizes, max(np.median(sizes), 1e-3 * sizes.max()))
    columns, data = columns * weights[:, None], data * weights
    scale, resistance = np.linalg.lstsq(columns, data)[0]
    if (resistance * np.conj(scale)).real < 0 or np.abs(
        scale * columns[:, 0]
    ).max() < 1e-6 * np.abs(data).max():
        scale, resistance = np.linalg.lstsq(columns[:, :1], data)[0][0], 0.0
    residual = np.linalg.norm(data - columns @ [scale, resistance]) / max(
        np.linalg.norm(data), 1e-300
    )
    return RoughFit(scale, resistance, float(residual))


@dataclass(frozen=True, eq=False)
class BackgroundFit:
    """A model at the fitted background.

    Attributes:
        voltages: The model's data there.
        signs: What the measured values are multiplied by: the model's signs for magnitudes.
        gain: The measured voltages over the model's.
        residual: The relative misfit that is left after the gain.
        basis: The protocol's `reciprocal_basis`.
        contact_deviations: How uncertain the logarithms of the fitted contacts are.
    """

    model: ForwardModel
    unknowns: Unknowns
    voltages: Array
    signs: Array
    gain: complex
    residual: float
    basis: Array
    contact_deviations: Array


def base_frame(problem: Problem, recorded: bool = False) -> Array:
    """Return the frame that the background is fitted to: the reference, or the mean."""
    data = problem.recording if recorded else problem.measurements
    if data.reference is not None:
        return data.reference
    known = ~np.isnan(data.voltages)
    return np.nansum(data.voltages, axis=0) * (
        1 / np.where(known.any(axis=0), known.sum(axis=0), np.nan)
    )


def fit_background(
    problem: Problem, model: ForwardModel, unknowns: Unknowns, journal: Journal | None = None
) -> BackgroundFit:
    """Estimate what [model] leaves open, starting from `first_model`. Rank 0."""
    settings, measured = problem.settings.model, problem.measurements
    protocol, frame, mesh = measured.protocol, base_frame(problem), unknowns.body.mesh
    free_level = settings.conductivity is None or settings.calibrate
    free_contacts = settings.contact_impedance is None or settings.calibrate

    values = model.at().values
    rough = rough_fit(protocol, values, frame, measured.magnitudes)
    if not abs(np.angle(rough.scale)) < 1.4 or not rough.scale:
        raise WrongSign(
            f"{problem.data_source}: no positive conductivity gives such voltages: their sign, or "
            "their order, is not the protocol's. Run `check`, or try `sign = -1` in [protocol]."
        )
    signs = (
        np.where(protocol.voltages(values).real < 0, -1.0, 1.0)
        if measured.magnitudes
        else np.ones(len(frame))
    )
    frame = frame * signs
    # With a known conductivity, a difference image does not need a calibrated instrument.
    gain = rough.scale if not free_level and measured.reference is not None else 1.0
    level = rough.scale if free_level else 1.0
    impedance = (
        unknowns.background.impedance * level + rough.resistance / gain * mesh.electrode_areas
    )
    if settings.contact_impedance is not None:
        impedance = problem.by_electrode(settings.contact_impedance, "[model] contact_impedance")
    unknowns = unknowns.at(Background(unknowns.background.conductivity / level, impedance))
    doubt = np.zeros(mesh.electrode_count)
    if free_level or free_contacts:
        # What a background cannot explain counts as noise here.
        share = max(rough.residual, 1e-3) / (1 if measured.reference is not None else 3)
        noise = Noise.proportional(protocol.voltages(values) * rough.scale / gain, share / 4, share)
        free = _Freedom(free_level, free_contacts, measured.reference is None)
        unknowns, doubt = _calibrate(
            model, unknowns, Likelihood(protocol, noise), frame / gain, free, journal
        )

    model = unknowns.model(model)
    voltages = protocol.voltages(model.at(keep=True).values)
    gain = (np.vdot(voltages, frame) / np.vdot(voltages, voltages)).item()
    residual = np.linalg.norm(frame - gain * voltages) / np.linalg.norm(frame)
    return BackgroundFit(
        model, unknowns, voltages, signs, gain, float(residual), reciprocal_basis(protocol), doubt
    )


class _Freedom(NamedTuple):
    level: bool
    contacts: bool
    objects: bool


def _calibrate(
    like: ForwardModel,
    unknowns: Unknowns,
    likelihood: Likelihood,
    frame: Array,
    free: _Freedom,
    journal: Journal | None,
) -> tuple[Unknowns, Array]:
    body, model = unknowns.body, unknowns.model(like)
    clusters = body.clusters
    regions = [unknowns.moduli[clusters.regions == tag] for tag in np.unique(clusters.regions)]
    groups: list[tuple[Array, float]] = []
    if free.level:
        groups += [(unknowns.moduli, 3.0), (unknowns.phases, 0.5)]
        groups += [(region, 1.0) for region in regions if len(regions) > 1]
    if free.contacts:
        groups += [(unknowns.strengths, 2.0), (unknowns.contact_phases, 0.5)]
    together, deviations = zip(*groups, strict=True)
    # To a homogeneous fit, a conductor in the middle looks like poor contacts all round. Objects
    # are kept off the wall here, where they could not be told from the contacts.
    reach = _OBJECT_SIZE * body_size(body)
    fading = np.minimum(clusters.depths(body.mesh) / (2 * reach), 1)
    objects = JointPrior(
        SmoothPrior(clusters.centres, 0.5 * fading, reach),
        IndependentPrior(np.zeros(model.size - len(clusters))),
    )
    each = unknowns.strengths if free.contacts else unknowns.strengths[:0]
    few = calibration_prior(model.size, together, each, np.array(deviations), 1.0)
    inversion = Inversion(model, likelihood, SumPrior(few, objects) if free.objects else few)
    posterior = inversion.posterior(inversion.reconstruct(frame, "map", journal), relinearise=True)
    parameters = posterior.mean.copy()
    for region in regions:
        parameters[region] = np.median(parameters[region]) * free.level
    return unknowns.at(unknowns.physical(parameters)), posterior.deviations[unknowns.strengths]
