"""From a problem to its images."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.files import plain
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.clustering import cluster_interfaces, make_clusters
from eit_fenicsx.imaging.diagnosis import doubts
from eit_fenicsx.imaging.fitting import BackgroundFit, base_frame, first_model, fit_background
from eit_fenicsx.imaging.regularisation import Regularisation, Regulariser, regularise
from eit_fenicsx.imaging.unknowns import Unknowns
from eit_fenicsx.inverse.estimate import Estimate, Journal, admit
from eit_fenicsx.inverse.gauss_newton import LARGE_MISFIT
from eit_fenicsx.inverse.inversion import Inversion
from eit_fenicsx.inverse.methods import method_name
from eit_fenicsx.inverse.total_variation import TotalVariation
from eit_fenicsx.ledger import Cost
from eit_fenicsx.limits import VALUES, check_count
from eit_fenicsx.parallel import on_root, root_only
from eit_fenicsx.problem.problem import Problem
from eit_fenicsx.result import Image, Result

if TYPE_CHECKING:
    from eit_fenicsx.io.checkpoint import Checkpoint

DEFAULT_CLUSTERS = {2: 1500, 3: 3000}
MANY_FRAMES = 10
"""Beyond this, the default method is "1", and its predicted data are the linearised model's."""

_POOR_FIT = 3.0  # noise deviations

type Announce = Callable[[str, str], None]


def reconstruct(problem: Problem, methods: Sequence[str | int] | str | int = ()) -> Result:
    """Return the problem's images on all ranks. Collective.

    The image is a difference from the data's reference if there is one, and absolute otherwise.

    Args:
        problem: The body, the measurements and the settings.
        methods: Such as "3", "1,1", "resummed", "map" or "tv". By default those of the settings,
            or else "1" for many frames, and for a few "resummed", with "map" if that fits poorly.
    """
    imaging = Imaging(problem, [methods] if isinstance(methods, str | int) else methods)
    return imaging.on_root(imaging.run)


def make_body(problem: Problem, checkpoint: "Checkpoint | None" = None) -> Body:
    """Return the problem's body with its clusters. Collective."""

    def whole() -> tuple[Any, Any]:
        mesh = problem.mesh
        count = problem.settings.model.clusters or DEFAULT_CLUSTERS[mesh.dim]
        check_count(
            len(problem.measurements.voltages) * count,
            VALUES,
            "frames times clusters",
            problem.source,
        )
        return mesh, make_clusters(mesh, count)

    mesh, clusters = root_only(whole, problem.comm) or (None, None)
    if checkpoint:
        return checkpoint.body(mesh, clusters, problem.refine)
    return Body(mesh, clusters, refine=problem.refine, comm=problem.comm)


class Imaging:
    """One reconstruction. Creating it is collective; `run` is for rank 0, inside `on_root`.

    Attributes:
        costs: After `run`, each method's cost for all frames.
    """

    def __init__(
        self,
        problem: Problem,
        methods: Sequence[str | int] = (),
        checkpoint: "Checkpoint | None" = None,
        announce: Announce = lambda stage, text: None,
    ) -> None:
        self.problem, self._checkpoint, self._announce = problem, checkpoint, announce
        self._methods = (
            list(dict.fromkeys(map(method_name, methods)))
            or problem.settings.reconstruction.methods
        )
        self.body = make_body(problem, checkpoint)
        self._first: tuple[ForwardModel, Unknowns] = first_model(problem, self.body)
        self.costs: dict[str, Cost] = {}

    def on_root[R](self, task: Callable[[], R]) -> R:
        """Run `task` on rank 0, and then free the factors. Collective."""
        result = on_root(task, self.problem.comm)
        self._first[0].close()
        return result

    def run(self) -> Result:
        problem, measured = self.problem, self.problem.measurements
        methods = self._methods or ["1" if len(measured.voltages) > MANY_FRAMES else "resummed"]
        self._announce("background", "Fitting the background and the contacts")
        first_values = self._first[0].at().values
        fit = fit_background(problem, *self._first, self._journal("background"))
        warnings = [*measured.notes, *doubts(problem, fit, first_values)]

        scales = _scales(problem, fit)
        start = 0 if measured.reference is None else measured.reference
        offset = 0 if measured.reference is None else fit.voltages
        frames = offset + scales * (measured.voltages - start)

        self._announce("regularisation", "Sizing the noise and the prior")
        regulariser, chosen = regularise(
            problem, fit, scales, frames, self._journal("first-estimate")
        )
        inversion = Inversion(fit.model, chosen.likelihood, chosen.prior)
        if "tv" in methods:
            interfaces = cluster_interfaces(self.body.mesh, self.body.clusters)
            inversion.variation = TotalVariation(*interfaces, problem.settings.prior.tv_strength)

        def image(method: str) -> tuple[Image, list[str]]:
            self._announce("reconstruction", f"Method {method}, {len(frames)} frame(s)")
            parameters, values, estimates = self._estimate(inversion, frames, method)
            misfit = np.array(list(map(chosen.likelihood.misfit, frames, values)))
            predicted = start + (measured.protocol.voltages(values.T).T - offset) / scales
            notes = [estimate.outcome for estimate in estimates[:MANY_FRAMES] if estimate.outcome]
            found = [warning for estimate in estimates for warning in estimate.warnings]
            if misfit.max() > _POOR_FIT and method not in ("map", "tv"):
                found.append(f"the misfit is {misfit.max():.3g} times the noise level; try map")
            found = [f"Method {method}: {warning}." for warning in list(dict.fromkeys(found))[:5]]
            return _image(inversion, fit, parameters, predicted, misfit, notes), found

        images = {method: image(method) for method in methods}
        if not self._methods and "resummed" in images:
            # Contrasts as high as plastic's or metal's can be beyond one factorisation.
            reverted = images["resummed"][0]
            if reverted.misfit.max() > LARGE_MISFIT:
                images = {"map": image("map"), "resummed": (reverted, [])}
        warnings += [warning for _, found in images.values() for warning in found]

        return Result(
            mesh=self.body.mesh,
            clusters=self.body.clusters,
            protocol=measured.protocol,
            measured=measured.voltages,
            reference=measured.reference,
            noise=chosen.noise_deviations,
            reference_conductivity=fit.unknowns.background.conductivity,
            images={method: image for method, (image, _) in images.items()},
            frame_rate=measured.frame_rate,
            frame_numbers=measured.frame_numbers,
            settings=plain(problem.settings.model_dump(exclude_defaults=True))
            | {"methods": list(images)},
            estimates=_estimates(fit, chosen, regulariser),
            warnings=tuple(warnings),
        )

    def _journal(self, label: str) -> Journal | None:
        return self._checkpoint.journal(label) if self._checkpoint else None

    def _estimate(
        self, inversion: Inversion, frames: Array, method: str
    ) -> tuple[Array, Array, list[Estimate]]:
        """Return each frame's parameters and model values."""
        model, base = inversion.model, inversion.base
        if method == "1" and len(frames) > MANY_FRAMES:
            with model.ledger.account() as cost:
                free = inversion.first_order(frames)
            self.costs[method] = base.cost + cost
            estimates = [
                Estimate(parameters=cut, warnings=warnings)
                for cut, warnings in (admit(model, row) for row in free)
            ]
            parameters = np.array([estimate.parameters for estimate in estimates])
            return parameters, base.point.values + parameters @ base.jacobian.T, estimates
        estimates, values = [], []
        for number, frame in enumerate(frames, 1):
            journal = self._journal(f"frame-{number}")
            if journal:
                self._announce(
                    "reconstruction", f"Frame {number}: resuming after {'; '.join(journal)}"
                )
            estimates.append(replace(inversion.reconstruct(frame, method, journal), terms=()))
            values.append(model.at(estimates[-1].parameters).values)
        self.costs[method] = sum((estimate.cost - base.cost for estimate in estimates), base.cost)
        return (
            np.array([estimate.parameters for estimate in estimates]),
            np.array(values),
            estimates,
        )


def _scales(problem: Problem, fit: BackgroundFit) -> Array:
    """Return the factors that take measured voltages, or their changes, to the model's.

    For a difference, each datum is scaled by the model's reference value over the measured one.
    That cancels the channels' gains and much of a wrong shape. Values near zero, whose ratio
    means little, take the common gain.
    """
    if problem.measurements.reference is None:
        return fit.signs
    reference = base_frame(problem) * fit.signs
    sizes = np.abs(reference)
    small = max(0.3 * np.median(sizes), 1e-3 * sizes.max()) ** 2
    ratio = (fit.voltages * reference.conj() * fit.gain + small) / (sizes**2 + small)
    ratio = np.clip(np.abs(ratio), 0.2, 5) * np.where(ratio.real > 0, np.sign(ratio), 1)
    return fit.signs * ratio / fit.gain


def _image(
    inversion: Inversion,
    fit: BackgroundFit,
    parameters: Array,
    predicted: Array,
    misfit: Array,
    notes: list[str],
) -> Image:
    unknowns = fit.unknowns
    found, spread = unknowns.physical(parameters), inversion.base.inverse.deviations
    typical = found.conductivity.mean(axis=0)
    deviation = np.abs(typical) * spread[unknowns.moduli]
    if unknowns.is_complex:
        moduli, phases = spread[unknowns.moduli], spread[unknowns.phases]
        deviation = np.hypot(typical.real * moduli, typical.imag * phases) + 1j * np.hypot(
            typical.imag * moduli, typical.real * phases
        )
    return Image(
        conductivity=found.conductivity,
        deviation=deviation,
        contact_impedance=found.impedance,
        contact_deviation=np.hypot(spread[unknowns.strengths], fit.contact_deviations),
        contact_positions=unknowns.contact_positions(parameters),
        predicted=predicted,
        misfit=misfit,
        notes=tuple(dict.fromkeys(notes)),
    )


def _estimates(
    fit: BackgroundFit, chosen: Regularisation, regulariser: Regulariser
) -> dict[str, Any]:
    background, clusters = fit.unknowns.background, fit.model.body.clusters
    prior = {
        name: size for name, size in chosen.sizes.items() if name.endswith(("deviation", "_m"))
    }
    length = regulariser.settings.correlation_length or regulariser.correlation_length
    return {
        "background": {
            "conductivity_S_per_m": np.average(
                background.conductivity, weights=clusters.volumes
            ).item(),
            "contact_impedance_ohm_m2": np.median(np.abs(background.impedance)).item(),
            "gain": np.asarray(fit.gain).item(),
            "relative_misfit": fit.residual,
        },
        "noise": {name: size for name, size in chosen.sizes.items() if name not in prior},
        "prior": prior | {"correlation_length_m": length},
    }
