"""The prior and the noise model of an image, sized by the evidence unless they are set."""

from dataclasses import dataclass, replace

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.imaging.faults import extended, find_faults
from eit_fenicsx.imaging.fitting import BackgroundFit, body_size
from eit_fenicsx.inverse.estimate import Journal
from eit_fenicsx.inverse.evidence import Source, most_probable_sizes
from eit_fenicsx.inverse.gauss_newton import LARGE_MISFIT
from eit_fenicsx.inverse.inversion import Inversion
from eit_fenicsx.inverse.likelihood import Likelihood
from eit_fenicsx.inverse.prior import (
    FactorPrior,
    IndependentPrior,
    JointPrior,
    Prior,
    SmoothPrior,
    SumPrior,
)
from eit_fenicsx.measurement.noise import Noise, real_form
from eit_fenicsx.measurement.protocol import pack
from eit_fenicsx.problem.problem import Problem
from eit_fenicsx.problem.sections.imaging import NoiseSection

CORRELATION = 0.08
"""The default correlation length, in body diameters."""

_FRAMES_FOR_EVIDENCE = 64
_LEAST_NOISE = 1e-6  # of the largest voltage
_LARGEST_DEVIATION = 2.0
_MARGINS = 1, 2, 3  # correlation lengths, over which the prior may fade towards the surface


def noise_variances(section: NoiseSection, voltages: Array) -> Array:
    sizes = np.abs(voltages)
    return (
        section.volts**2 + (section.of_largest * sizes.max()) ** 2 + (section.of_each * sizes) ** 2
    )


@dataclass(frozen=True, eq=False)
class Regularisation:
    """A noise model and a prior, with the sizes of their parts for the report."""

    likelihood: Likelihood
    prior: Prior
    noise_deviations: Array
    sizes: dict[str, float]


class Regulariser:
    """Splits what the data show between the image, the contacts, noise and modelling error.

    Data that violate reciprocity reveal the instrument's noise, but a model's errors are
    reciprocal, and would pass for image. So they get sources of their own, which end up in the
    noise: changes in the clusters at the surface, which stand for misplaced electrodes and a
    wrong shape; a resistance of either sign at each electrode; and a reciprocal error that is
    proportional to each voltage.
    """

    def __init__(self, problem: Problem, fit: BackgroundFit, scales: Array, changes: Array) -> None:
        """`scales` have taken the measured voltages to the model's, from which they differ by
        `changes` (data, frames)."""
        self.problem, self.fit, self.unknowns, self._scales = problem, fit, fit.unknowns, scales
        self.protocol, self.settings = problem.measurements.protocol, problem.settings.prior
        self.is_absolute = problem.measurements.reference is None
        self._basis, self._values = fit.basis, fit.model.at(keep=True).values.real
        self._faults = {}
        if not problem.settings.noise.is_set:
            parts = real_form(changes.T).T
            self._faults = find_faults(self.protocol, self._values, self._basis, parts)
        for effects in self._faults.values():
            self._basis = extended(self._basis, effects)
        self._operator = (self.protocol.matrix.T @ self._basis).T
        clusters, deviation = fit.model.body.clusters, self.settings.deviation
        self.correlation_length = CORRELATION * body_size(fit.model.body)
        self._lengths = problem.by_region(
            self.settings.correlation_length or self.correlation_length,
            clusters.regions,
            "[prior] correlation_length",
            self.correlation_length,
        )
        self._shape = np.ones(len(clusters))
        if isinstance(deviation, dict):
            self._shape = problem.by_region(deviation, clusters.regions, "[prior] deviation")

        mesh = fit.model.body.mesh
        self._at_surface = np.unique(clusters.labels[mesh.boundary[1]])
        self._depths = clusters.depths(mesh)
        self._sizes: list[dict[str, float]] = [{}, {}]

    def _smooth(self, size: float, margin: float) -> SmoothPrior:
        clusters = self.fit.model.body.clusters
        fading = np.minimum(self._depths / margin, 1) if margin else 1
        return SmoothPrior(
            clusters.centres, size * self._shape * fading, self._lengths, clusters.regions
        )

    def _noise_sources(self, inside: Array, changes: Array) -> dict[str, Source]:
        sizes, given = np.abs(self.fit.voltages), self.problem.settings.noise
        largest = np.full(len(sizes), sizes.max() ** 2)
        if given.is_set:
            factors = np.abs(self._scales)
            variances = noise_variances(given, sizes / factors) * factors**2
            return {"given": Source.fixed(variances + _LEAST_NOISE**2 * largest, 1.0)}
        order = self.protocol.electrode_count - 1
        own = np.vstack([np.eye(order), np.ones(order)])
        resistors = (
            self._operator @ pack(own[:, :, None] * own[:, None, :]).T * np.median(self._values)
        )
        surface = inside[:, self._at_surface]
        reciprocal, least = (self._basis.T * sizes**2) @ self._basis, _LEAST_NOISE
        if not self.is_absolute:
            # A model that misses the reference by some share misses the change in like measure.
            change = np.linalg.norm(changes) / np.sqrt(changes.shape[1] * np.trace(reciprocal))
            least = max(least, self.fit.residual * change)
        faults = {
            f"{kind}_error_at_electrode_{electrode}": sizes.max() * self._basis.T @ effects
            for (kind, electrode), effects in self._faults.items()
        }
        return {
            name: Source(own @ own.T, 1e-3, _LEAST_NOISE, 1) for name, own in faults.items()
        } | {
            "noise_of_largest": Source(largest, 1e-4, _LEAST_NOISE, 1),
            "noise_of_each": Source(sizes**2, 1e-3, _LEAST_NOISE, 1),
            "model_error_of_each": Source(reciprocal, 1e-3, least, 1),
            "surface_error": Source(surface @ surface.T, 0.01, 1e-5, 3),
            "electrode_error": Source(resistors @ resistors.T, 1e-3, 1e-6, 1),
        }

    def _prior_sources(
        self, jacobian: Array, deviation: float | None, margin: float
    ) -> dict[str, Source]:
        unknowns = self.unknowns
        inside = jacobian[:, unknowns.moduli]
        image, level = self._smooth(1, margin).project(inside), inside @ (self._shape > 0)
        contacts, positions = jacobian[:, unknowns.strengths], jacobian[:, unknowns.positions]
        contact_shape = contacts @ contacts.T
        sources = {
            "deviation": Source(image, 0.1, 1e-4, _LARGEST_DEVIATION),
            "level_deviation": Source(np.outer(level, level), 0.01, 1e-4, 1),
            "contact_deviation": Source(contact_shape, 0.01, 1e-3, 0.3),
        }
        if deviation is not None:
            sources["deviation"] = Source.fixed(image, deviation)
            sources["level_deviation"] = Source.fixed(np.outer(level, level), 0.0)
        if self.is_absolute or self.settings.contact_deviation is not None:
            chosen = self.settings.contact_deviation
            sources["contact_deviation"] = Source.fixed(
                contact_shape, 0.3 if chosen is None else chosen
            )
        if positions.size:
            moves = self.settings.position_deviation
            sources["position_deviation"] = Source.fixed(positions @ positions.T, moves)
        return sources

    def choose(self, changes: Array, jacobian: Array, final: bool = True) -> Regularisation:
        """Size all parts, given frames (data, frames) that are `jacobian` times the unknowns.

        In 3D the `final` choice also tries margins. Most of the surface has no electrodes there,
        and an even prior pulls an object towards it, where a mirror image helps to fit the data.
        """
        unknowns, settings = self.unknowns, self.settings
        # A phase moves the imaginary parts as a log-modulus moves the real ones.
        reduced = self._operator @ jacobian.real
        errors = self._noise_sources(reduced[:, unknowns.moduli], changes)
        given = 1.0 if isinstance(settings.deviation, dict) else settings.deviation

        def evidence(part: int, margin: float) -> tuple[dict[str, float], float]:
            frames, deviation = (
                (changes.imag, settings.phase_deviation) if part else (changes.real, given)
            )
            sources = errors | self._prior_sources(reduced, deviation, margin)
            self._sizes[part], value = most_probable_sizes(
                self._basis, sources, frames, self._sizes[part]
            )
            return self._sizes[part] | {"margin_m": margin}, value

        best = evidence(0, settings.margin or 0.0)
        # No margin may win by passing an object at the wall off as an error.
        if surface := errors.get("surface_error"):
            errors["surface_error"] = replace(surface, highest=best[0]["surface_error"])
        is_open = final and settings.margin is None and unknowns.body.dim == 3
        for margin in _MARGINS if is_open else ():
            if (trial := evidence(0, margin * self.correlation_length))[1] <= best[1]:
                break
            best = trial
        sizes = [
            best[0],
            *(evidence(1, best[0]["margin_m"])[0] for _ in range(unknowns.is_complex)),
        ]
        noises = [self._noise(errors, own) for own in sizes]
        real, electrodes = sizes[0], len(unknowns.strengths)
        prior = JointPrior(
            *map(self._body_prior, sizes),
            IndependentPrior(np.full(electrodes, real["contact_deviation"])),
            IndependentPrior(np.full(len(unknowns.positions), settings.position_deviation)),
            IndependentPrior(
                np.full(len(unknowns.contact_phases), sizes[-1]["contact_deviation"] / 2)
            ),
        )
        deviations = [np.sqrt(noise.variances) / np.abs(self._scales) for noise in noises]
        report = real | {
            f"imaginary_{name}": size for own in sizes[1:] for name, size in own.items()
        }
        return Regularisation(
            Likelihood(self.protocol, *noises),
            prior,
            deviations[0] + 1j * deviations[1] if unknowns.is_complex else deviations[0],
            {
                name: size
                for name, size in report.items()
                if not name.endswith(("given", "imaginary_margin_m"))
            },
        )

    def _body_prior(self, sizes: dict[str, float]) -> Prior:
        level = FactorPrior(sizes["level_deviation"] * (self._shape > 0)[:, None])
        return SumPrior(self._smooth(sizes["deviation"], sizes["margin_m"]), level)

    def _noise(self, errors: dict[str, Source], sizes: dict[str, float]) -> Noise:
        parts = [sizes[name] ** 2 * source.shape for name, source in errors.items()]
        variances = np.sum([part for part in parts if part.ndim == 1], axis=0)
        if not (shared := [part for part in parts if part.ndim == 2]):
            return Noise(variances)
        return Noise(np.diag(variances) + self._basis @ np.sum(shared, axis=0) @ self._basis.T)


def regularise(
    problem: Problem, fit: BackgroundFit, scales: Array, frames: Array, journal: Journal | None
) -> tuple[Regulariser, Regularisation]:
    """Choose the noise and the prior for frames (frames, data) that compare with the model's."""
    sample = frames[:: -(-len(frames) // _FRAMES_FOR_EVIDENCE)]
    changes, jacobian = (sample - fit.voltages).T, fit.model.at(keep=True).jacobian()
    regulariser = Regulariser(problem, fit, scales, changes)
    is_set = problem.settings.noise.is_set and problem.settings.prior.deviation is not None
    final = is_set or len(frames) > 1
    chosen = regulariser.choose(changes, jacobian, final)
    if not final:
        # So far the model's nonlinearity has counted as error. Linearise anew, nearer the truth.
        inversion = Inversion(fit.model, chosen.likelihood, chosen.prior)
        for method in "resummed", "map":
            point = fit.model.at(inversion.reconstruct(frames[0], method, journal).parameters)
            if chosen.likelihood.misfit(frames[0], point.values) <= LARGE_MISFIT:
                break
        jacobian = point.jacobian()
        changes = (
            frames - regulariser.protocol.voltages(point.values - jacobian @ point.parameters)
        ).T
        chosen = regulariser.choose(changes, jacobian)
    return regulariser, chosen
