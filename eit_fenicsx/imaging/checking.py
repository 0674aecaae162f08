"""Looking at a problem before imaging it."""

from dataclasses import dataclass, field

import numpy as np

from eit_fenicsx.estimation.assessment import assess
from eit_fenicsx.estimation.baseline import UnusableData
from eit_fenicsx.estimation.frames import evenly
from eit_fenicsx.estimation.preparation import Preparation
from eit_fenicsx.estimation.reciprocity import reciprocity_errors, sound_reciprocity_error
from eit_fenicsx.findings import Finding, Verdict, verdict_of, worst_first
from eit_fenicsx.imaging.reconstruction import Imaging
from eit_fenicsx.ledger import Cost
from eit_fenicsx.problem.problem import Problem

_FRAMES_TESTED = 15  # for reciprocity


@dataclass(frozen=True, kw_only=True)
class Checkup:
    """What `check` found. None means unknown.

    Attributes:
        findings: What is wrong, the worst first.
        notes: Routine remarks on what was assumed.
        reciprocity_error: The share of the sound data that no linear, reciprocal body can
            produce: that of a typical frame or of the reference, whichever is larger.
        conductivity: The mean of the fitted background, in S/m.
        contact_impedance: The median of the fitted contacts' moduli, in Ohm m².
        homogeneous_misfit: The share of the reference, or else of the mean frame, that this
            background leaves unexplained. Faulty data do not count.
        suspect_electrodes: Numbers from 1, each with the reason.
    """

    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()
    reciprocity_error: float | None = None
    conductivity: complex | None = None
    contact_impedance: float | None = None
    homogeneous_misfit: float | None = None
    suspect_electrodes: dict[int, str] = field(default_factory=dict)

    @property
    def verdict(self) -> Verdict:
        return verdict_of(self.findings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The findings' texts."""
        return tuple(finding.text for finding in self.findings)


def check(problem: Problem) -> Checkup:
    """Look for faults in every frame and the reference, and test their description. Collective."""
    return check_with_cost(problem)[0]


def check_with_cost(problem: Problem) -> tuple[Checkup, Cost]:
    imaging = Imaging(problem)
    return imaging.on_root(lambda: (_checkup(imaging), imaging.model.ledger.total))


def _checkup(imaging: Imaging) -> Checkup:
    problem = imaging.problem
    try:
        prepared = imaging.prepare()
    except UnusableData as error:
        return Checkup(
            findings=worst_first(error.findings),
            notes=problem.measurements.notes,
            reciprocity_error=_reciprocity_error(problem, None),
        )
    assessment = assess(problem.recording, imaging.regularise(prepared))
    fit, volumes = prepared.fit, imaging.body.clusters.volumes
    background = fit.unknowns.background
    blamed = {n: f.text for f in reversed(assessment.findings) for n in f.electrodes}
    return Checkup(
        findings=assessment.findings,
        notes=assessment.notes,
        reciprocity_error=_reciprocity_error(problem, prepared),
        conductivity=(np.average(background.conductivity, weights=volumes) / fit.gain).item(),
        contact_impedance=float(np.median(np.abs(background.impedance * fit.gain))),
        homogeneous_misfit=fit.residual,
        suspect_electrodes=dict(sorted(blamed.items())),
    )


def _reciprocity_error(problem: Problem, prepared: Preparation | None) -> float | None:
    data = problem.measurements
    if prepared is not None:
        return sound_reciprocity_error(prepared, _FRAMES_TESTED)
    if data.magnitudes:
        return None
    frames = data.voltages[evenly(np.arange(len(data.voltages)), _FRAMES_TESTED)]
    count = len(frames)
    if data.reference is not None:
        frames = np.vstack([frames, data.reference])
    errors = reciprocity_errors(data.protocol, frames)
    return None if errors is None else float(max([np.median(errors[:count]), *errors[count:]]))
