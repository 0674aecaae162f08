"""From a problem to its images."""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from eit_fenicsx.arrays import Mask
from eit_fenicsx.estimation.assessment import Assessment, assess
from eit_fenicsx.estimation.baseline import UnusableData
from eit_fenicsx.estimation.preparation import Preparation, prepare
from eit_fenicsx.estimation.regularisation import Regularisation, regularise
from eit_fenicsx.estimation.screening import by_faults
from eit_fenicsx.estimation.tails import Tails
from eit_fenicsx.files import plain
from eit_fenicsx.findings import Finding, Verdict, worst_first
from eit_fenicsx.imaging.budget import check_budget
from eit_fenicsx.imaging.images import MANY_FRAMES, Imager, Outcome
from eit_fenicsx.imaging.models import first_model, given_by, make_body
from eit_fenicsx.inverse.estimate import LARGE_MISFIT, Journal
from eit_fenicsx.inverse.methods import method_name
from eit_fenicsx.inverse.total_variation import TotalVariation
from eit_fenicsx.ledger import Cost
from eit_fenicsx.parallel import on_root
from eit_fenicsx.problem.problem import Problem
from eit_fenicsx.result import Result

if TYPE_CHECKING:
    from eit_fenicsx.io.checkpoint import Checkpoint

_POOR_MISFIT = 3.0  # noise deviations
_PROGRESS_SECONDS = 10.0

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
        budget = check_budget(problem, len(self._methods) or 1)
        if budget.is_long:
            announce("meshes", f"The inversion will take {budget.text}")
        self.body = make_body(problem, checkpoint)
        self.model, self._unknowns = first_model(problem, self.body)
        self.costs: dict[str, Cost] = {}

    def on_root[R](self, task: Callable[[], R]) -> R:
        """Run `task` on rank 0, and then free the factors. Collective."""
        result = on_root(task, self.problem.comm)
        self.model.close()
        return result

    def prepare(self) -> Preparation:
        """Screen the data, and fit the background and the instrument."""
        problem, given = self.problem, given_by(self.problem, self.body)
        data, journal = (problem.recording, problem.measurements), self._journal("baseline")
        try:
            return prepare(self.model, self._unknowns, *data, given, journal, self._announce)
        except UnusableData as error:
            raise UnusableData(f"{problem.data_source}: {error}", error.findings) from None

    def regularise(self, prepared: Preparation) -> Regularisation:
        self._announce("regularisation", "Sizing the noise and the prior")
        return regularise(prepared, self._journal("smooth-estimate"))

    def run(self) -> Result:
        chosen = self.regularise(self.prepare())
        assessment = assess(self.problem.recording, chosen)
        tails = Tails(chosen)
        outcomes = self._images(chosen, tails)
        self.costs = {method: outcome.cost for method, outcome in outcomes.items()}
        return self._result(chosen, tails, assessment, outcomes)

    def _journal(self, label: str) -> Journal | None:
        return self._checkpoint.journal(label) if self._checkpoint else None

    def _images(self, chosen: Regularisation, tails: Tails) -> dict[str, Outcome]:
        count = len(chosen.prepared.screened.kept)
        methods = self._methods or ["1" if count > MANY_FRAMES else "resummed"]
        variation = None
        if "tv" in methods:
            variation = TotalVariation.of_body(self.body, self.problem.settings.prior.tv_strength)

        label = "frame" if _is_all_given(chosen.prepared) else "image"

        def journal(frame: int) -> Journal | None:
            if steps := self._journal(f"{label}-{frame + 1}"):
                self._announce(
                    "reconstruction", f"Frame {frame + 1}: resuming after {'; '.join(steps)}"
                )
            return steps

        imager = Imager(chosen, tails, variation, journal)

        def image(method: str, is_last: bool) -> Outcome:
            self._announce("reconstruction", f"Method {method}, {count} frame(s)")
            return imager.run(method, _Progress(self._announce, count), is_last)

        may_add_map = not self._methods and methods == ["resummed"]
        outcomes = {m: image(m, m == methods[-1] and not may_add_map) for m in methods}
        # Contrasts as high as plastic's or metal's can be beyond one factorisation.
        if may_add_map and outcomes["resummed"].image.misfit.max() > LARGE_MISFIT:
            outcomes = {"map": image("map", True)} | outcomes
        return outcomes

    def _result(
        self,
        chosen: Regularisation,
        tails: Tails,
        assessment: Assessment,
        outcomes: dict[str, Outcome],
    ) -> Result:
        prepared = chosen.prepared
        data, kept = prepared.data, prepared.screened.kept
        findings = worst_first([*assessment.findings, *_method_findings(outcomes)])
        return Result(
            mesh=self.body.mesh,
            clusters=self.body.clusters,
            protocol=prepared.baseline.protocol,
            measured=data.voltages if len(kept) == len(data.voltages) else data.voltages[kept],
            reference=prepared.reference,
            noise=chosen.noise_deviations,
            reference_conductivity=prepared.fit.unknowns.background.conductivity,
            images={method: outcome.image for method, outcome in outcomes.items()},
            frame_rate=data.frame_rate,
            frame_numbers=data.frame_numbers[kept],
            settings=plain(self.problem.settings.model_dump(exclude_defaults=True))
            | {"methods": list(outcomes)},
            estimates=_estimates(chosen, tails, self.problem.settings.prior.correlation_length)
            | {"prediction": asdict(assessment.prediction)},
            warnings=tuple(finding.text for finding in findings),
            findings=findings,
            notes=assessment.notes,
            discounted=_discounted(prepared),
        )


class _Progress:
    """Says now and then how many frames are done."""

    def __init__(self, announce: Announce, total: int) -> None:
        self._announce, self._total = announce, total
        self._start = self._said = time.monotonic()

    def __call__(self, done: int) -> None:
        now = time.monotonic()
        if now - self._said > _PROGRESS_SECONDS and done < self._total:
            left = timedelta(seconds=round((now - self._start) * (self._total / done - 1)))
            self._announce("reconstruction", f"{done} of {self._total} frames, {left} left")
            self._said = now


def _is_all_given(prepared: Preparation) -> bool:
    """Whether the steps rest on nothing that was estimated, so that any release's are valid."""
    given, baseline = prepared.given, prepared.baseline
    is_as_described = not baseline.findings and prepared.instrument.protocol is baseline.protocol
    is_sound = not any(prepared.screened.found.faults) and not any(baseline.screened.found.faults)
    is_fixed = given.fixes_level and given.fixes_contacts and given.fixes_regularisation
    return is_fixed and is_as_described and is_sound


def _method_findings(outcomes: dict[str, Outcome]) -> list[Finding]:
    """Report what went wrong in the main method. What the others say stays in their notes."""
    method, outcome = next(iter(outcomes.items()))
    warnings, misfit = list(outcome.warnings), outcome.image.misfit.max()
    if misfit > _POOR_MISFIT and not any("misfit" in warning for warning in warnings):
        warnings.append(f"the misfit is up to {misfit:.3g} times the noise level; try map")
    verdict: Verdict = "doubtful" if misfit > _POOR_MISFIT else "good"
    return [Finding("method", f"Method {method}: {text}.", verdict=verdict) for text in warnings]


def _discounted(prepared: Preparation) -> Mask | None:
    faults = prepared.screened.found.faults
    if not any(faults):
        return None
    discounted = np.zeros(prepared.screened.changes.shape, bool)
    for own, frames in by_faults(faults, range(len(faults))).items():
        for fault in own:
            if fault.kind != "current":  # that touches all data, and spoils none
                discounted[np.ix_(frames, fault.rows)] = True
    return discounted


def _estimates(chosen: Regularisation, tails: Tails, given_length: object) -> dict[str, Any]:
    prepared = chosen.prepared
    fit, places = prepared.fit, prepared.variation.places
    unknowns, found = fit.unknowns, prepared.screened.found
    background = unknowns.background
    noise = {
        f"{fault.kind}_error_at_electrode_{fault.number + 1}": float(found.harms[fault].size)
        for fault in prepared.lasting
        if fault.kind in ("reading", "current")
    }
    prior: dict[str, Any] = {}
    for prefix, part in zip(("", "imaginary_"), chosen.parts, strict=False):
        noise |= {prefix + name: size for name, size in part.errors.items()}
        prior |= {prefix + name: size for name, size in asdict(part.prior).items()}
    prior.pop("imaginary_margin_m", None)
    if unknowns.smooth:
        prior["position_deviation"] = prepared.given.prior.position_deviation
    if tails.gain is not None:
        prior["evidence_for_heavy_tails"] = tails.gain
    length = given_length or places.correlation_length
    return {
        "background": {
            "conductivity_S_per_m": np.average(
                background.conductivity, weights=places.clusters.volumes
            ).item(),
            "contact_impedance_ohm_m2": np.median(np.abs(background.impedance)).item(),
            "gain": np.asarray(fit.gain).item(),
            "relative_misfit": fit.residual,
        },
        "noise": noise,
        "prior": prior
        | {"correlation_length_m": length, "tails": "heavy" if tails.is_heavy else "gaussian"},
    }
