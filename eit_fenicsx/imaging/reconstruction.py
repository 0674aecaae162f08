"""From a problem to its images."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from eit_fenicsx.estimation.accuracy import MeshError
from eit_fenicsx.estimation.assessment import Assessment, assess
from eit_fenicsx.estimation.frames import MANY_FRAMES
from eit_fenicsx.estimation.preparation import Preparation
from eit_fenicsx.estimation.preparing import Announce, prepare
from eit_fenicsx.estimation.regularisation import Regularisation
from eit_fenicsx.estimation.sizing import regularise
from eit_fenicsx.estimation.tails import Tails
from eit_fenicsx.estimation.unusable import UnusableData
from eit_fenicsx.files import plain
from eit_fenicsx.findings import worst_first
from eit_fenicsx.imaging.bodies import estimated_geometry, in_estimated_body
from eit_fenicsx.imaging.budget import check_budget
from eit_fenicsx.imaging.images import Imager, Outcome
from eit_fenicsx.imaging.models import first_model, given_by, make_body, stand_in
from eit_fenicsx.imaging.records import describe_estimates, discounted_values, method_findings
from eit_fenicsx.inverse.estimate import LARGE_MISFIT, Journal
from eit_fenicsx.inverse.methods import method_name
from eit_fenicsx.inverse.progress import Stages, Ticker
from eit_fenicsx.inverse.total_variation import TotalVariation
from eit_fenicsx.ledger import Cost
from eit_fenicsx.parallel import on_root, root_only
from eit_fenicsx.problem.problem import Problem
from eit_fenicsx.result import Image, Result
from eit_fenicsx.team import enlist

if TYPE_CHECKING:
    from eit_fenicsx.io.checkpoint import Checkpoint

_LARGEST_CONTRAST = 50  # data hardly tell this from any larger one


def reconstruct(problem: Problem, methods: Sequence[str | int] | str | int = ()) -> Result:
    """Return the problem's images on all ranks. Collective.

    The image is a difference from the data's reference if there is one, and absolute otherwise.

    Args:
        problem: The body, the measurements and the settings.
        methods: Such as "3", "1,1", "resummed", "map" or "tv". By default those of the settings,
            or else "1" for many frames, and for a few "resummed", with "map" if that fits poorly
            or finds an extreme contrast.
    """
    methods = [methods] if isinstance(methods, str | int) else methods
    imaging = Imaging(problem, methods, announce=Stages())
    return imaging.on_root(imaging.run)


class Imaging:
    """One reconstruction. Creating it is collective; `run` is for rank 0, inside `on_root`.

    Attributes:
        finest: The model of the problem's own discretisation.
        model: The one that is estimated on: the same, or a cheaper one that stands in for it.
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
        enlist(problem.comm)
        budget = check_budget(problem, len(self._methods) or 1)
        if budget.is_long:
            announce("meshes", f"The inversion will take {budget.text}")
        self.body = make_body(problem, checkpoint)
        self.finest, unknowns = first_model(problem, self.body)
        self.model, self.unknowns = self.finest, unknowns
        self._mesh_error = MeshError(self.body, unknowns)
        self._given = root_only(lambda: given_by(problem, self.body), problem.comm)
        # With nothing to estimate, the finest costs only the methods' own factorisations.
        if not problem.comm.bcast(self._given and self._given.fixes_everything):
            self.model, self.unknowns = stand_in(self.finest, unknowns)
        self.costs: dict[str, Cost] = {}

    def on_root[R](self, task: Callable[[], R]) -> R:
        """Run `task` on rank 0, and then free the factors. Collective."""
        result = on_root(task, self.problem.comm)
        self.close()
        return result

    def close(self) -> None:
        """Free the factors. Collective."""
        self.model.close()
        self.finest.close()

    def whole_cost(self) -> tuple[Cost, Cost]:
        """Return all that has been spent so far, and the part of it on the finest level."""
        finest = self.finest.ledger.total
        whole = finest if self.model is self.finest else finest + self.model.ledger.total
        return whole + self._mesh_error.cost, finest

    def prepare(self) -> Preparation:
        """Screen the data, and fit the background and the instrument."""
        problem, given, announce = self.problem, self._given, self._announce
        assert given is not None
        data, journal = (problem.recording, problem.measurements), self._journal("baseline")
        try:
            return prepare(
                self.model, self.unknowns, *data, given, journal, announce, self._mesh_error
            )
        except UnusableData as error:
            raise UnusableData(f"{problem.data_source}: {error}", error.findings) from None

    def regularise(self, prepared: Preparation) -> Regularisation:
        self._announce("regularisation", "Sizing the noise and the prior")
        return regularise(prepared, self._journal(_label("smooth-estimate", prepared)))

    def run(self) -> Result:
        chosen = self.regularise(self.prepare())
        return self.image(chosen, Tails(chosen))

    def image(self, chosen: Regularisation, tails: Tails, keeps_frames: bool = False) -> Result:
        """Assess the data, and run the methods. Unless it `keeps_frames`, that uses `chosen` up."""
        assessment = assess(self.problem.recording, chosen)
        tails.mend()
        outcomes = self._images(chosen, tails, keeps_frames)
        self.costs = {method: outcome.cost for method, outcome in outcomes.items()}
        return in_estimated_body(self._result(chosen, tails, assessment, outcomes))

    def _journal(self, label: str) -> Journal | None:
        return self._checkpoint.journal(label) if self._checkpoint else None

    def _images(
        self, chosen: Regularisation, tails: Tails, keeps_frames: bool
    ) -> dict[str, Outcome]:
        count = len(chosen.prepared.screened.kept)
        methods = self._methods or ["1" if count > MANY_FRAMES else "resummed"]
        variation = None
        if "tv" in methods:
            variation = TotalVariation.of_body(self.body, self.problem.settings.prior.tv_strength)

        label = _label("frame" if _is_all_given(chosen.prepared) else "image", chosen.prepared)

        def journal(frame: int) -> Journal | None:
            if steps := self._journal(f"{label}-{frame + 1}"):
                self._announce(
                    "reconstruction", f"Frame {frame + 1}: resuming after {'; '.join(steps)}"
                )
            return steps

        imager = Imager(chosen, tails, variation, journal)

        def image(method: str, is_last: bool) -> Outcome:
            self._announce("reconstruction", f"Method {method}, {count} frame(s)")
            return imager.run(method, Ticker("Frames imaged", count), is_last and not keeps_frames)

        may_add_map = not self._methods and methods == ["resummed"]
        outcomes = {m: image(m, m == methods[-1] and not may_add_map) for m in methods}
        # Contrasts as high as plastic's or metal's can be beyond one factorisation.
        if may_add_map and _is_beyond_reach(outcomes["resummed"].image, chosen.prepared):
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
        findings = worst_first([*assessment.findings, *method_findings(outcomes)])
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
            frame_times=None if data.frame_times is None else data.frame_times[kept],
            frequencies=None if data.frequencies is None else data.frequencies[kept],
            settings=plain(self.problem.settings.model_dump(exclude_defaults=True))
            | {"methods": list(outcomes)},
            estimates=describe_estimates(
                chosen, tails, self.problem.settings.prior.correlation_length
            )
            | {"prediction": asdict(assessment.prediction)},
            warnings=tuple(finding.text for finding in findings),
            findings=findings,
            notes=assessment.notes,
            discounted=discounted_values(prepared),
            geometry=estimated_geometry(prepared),
        )


def _is_beyond_reach(image: Image, prepared: Preparation) -> bool:
    """Whether a reversion fits poorly, or overshoots for a contrast whose effect levels off."""
    contrasts = np.abs(image.conductivity / prepared.fit.unknowns.background.conductivity)
    is_extreme = max(contrasts.max(), 1 / contrasts.min()) > _LARGEST_CONTRAST
    return bool(is_extreme or image.misfit.max() > LARGE_MISFIT)


def _label(name: str, prepared: Preparation) -> str:
    """Keep the steps in a moved body apart from those that an earlier release took without."""
    return f"moved-{name}" if prepared.fit.unknowns.displacement else name


def _is_all_given(prepared: Preparation) -> bool:
    """Whether the steps rest on nothing that was estimated, so that any release's are valid."""
    given, baseline = prepared.given, prepared.baseline
    is_as_described = not baseline.findings and prepared.instrument.protocol is baseline.protocol
    is_sound = not any(prepared.screened.found.faults) and not any(baseline.screened.found.faults)
    return given.fixes_everything and is_as_described and is_sound
