"""Looking at a problem before imaging it."""

from dataclasses import dataclass, field, replace

import numpy as np

from eit_fenicsx.estimation.accuracy import accuracy_note, discretisation_error
from eit_fenicsx.estimation.assessment import assess
from eit_fenicsx.estimation.frames import evenly
from eit_fenicsx.estimation.preparation import Preparation
from eit_fenicsx.estimation.reciprocity import reciprocity_errors, sound_reciprocity_error
from eit_fenicsx.estimation.unknowns import Background, Unknowns
from eit_fenicsx.estimation.unusable import UnusableData
from eit_fenicsx.findings import Finding, Verdict, verdict_of, worst_first
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.imaging.models import first_model, make_body
from eit_fenicsx.imaging.reconstruction import Imaging
from eit_fenicsx.io.mesh.building import missing_area
from eit_fenicsx.ledger import Cost
from eit_fenicsx.measurement.patterns import standard_protocol
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.parallel import on_root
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
        noise: The norm of the data's independent noise, over that of the voltages.
        discretisation_error: The same for the error that the mesh and its elements cause.
        suspect_electrodes: Numbers from 1, each with the reason.
    """

    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()
    reciprocity_error: float | None = None
    conductivity: complex | None = None
    contact_impedance: float | None = None
    homogeneous_misfit: float | None = None
    noise: float | None = None
    discretisation_error: float | None = None
    suspect_electrodes: dict[int, str] = field(default_factory=dict)

    @property
    def verdict(self) -> Verdict:
        return verdict_of(self.findings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The findings' texts."""
        return tuple(finding.text for finding in self.findings)


def check(problem: Problem) -> Checkup:
    """Look for faults in the data and their description, and test the mesh. Collective."""
    return check_with_cost(problem)[0]


def check_with_cost(problem: Problem) -> tuple[Checkup, Cost, Cost]:
    """Also return all that was spent, and the part of it on the problem's own discretisation."""
    if not problem.has_data:
        return _check_body(problem)
    imaging = Imaging(problem)
    found, background = imaging.on_root(lambda: _checkup(imaging))
    protocol, is_difference = on_root(
        lambda: (problem.measurements.protocol, problem.measurements.reference is not None),
        problem.comm,
    )
    unknowns = imaging.unknowns.on(imaging.body, background)
    found, comparison = _with_accuracy(
        found, problem, imaging.finest, unknowns, protocol, is_difference
    )
    whole, finest = imaging.whole_cost()
    return found, whole + comparison, finest


def _check_body(problem: Problem) -> tuple[Checkup, Cost, Cost]:
    """Do the same for a problem without data, which leaves the mesh's accuracy. Collective."""
    body = make_body(problem)
    model, unknowns = first_model(problem, body, on_data=False)
    protocol = on_root(
        lambda: (
            problem.protocol
            if problem.settings.protocol
            else standard_protocol(body.electrode_count)
        ),
        problem.comm,
    )
    found, comparison = _with_accuracy(Checkup(), problem, model, unknowns, protocol, False)
    return found, model.ledger.total + comparison, model.ledger.total


def _with_accuracy(
    found: Checkup,
    problem: Problem,
    model: ForwardModel,
    unknowns: Unknowns,
    protocol: Protocol,
    is_difference: bool,
) -> tuple[Checkup, Cost]:
    accuracy = discretisation_error(model, unknowns, protocol)
    if accuracy is None:
        return found, Cost()
    lack = on_root(lambda: missing_area(problem.mesh, problem.settings.electrodes), problem.comm)
    note = accuracy_note(model.body, accuracy.error, found.noise, is_difference, lack)
    found = replace(found, discretisation_error=accuracy.error, notes=(*found.notes, note))
    return found, accuracy.cost


def _checkup(imaging: Imaging) -> tuple[Checkup, Background]:
    """Return what the data show, and the background that fits them."""
    problem = imaging.problem
    try:
        prepared = imaging.prepare()
    except UnusableData as error:
        return Checkup(
            findings=worst_first(error.findings),
            notes=problem.measurements.notes,
            reciprocity_error=_reciprocity_error(problem, None),
        ), imaging.unknowns.background
    chosen = imaging.regularise(prepared)
    assessment = assess(problem.recording, chosen)
    fit, volumes = prepared.fit, imaging.body.clusters.volumes
    background = fit.unknowns.background
    blamed = {n: f.text for f in reversed(assessment.findings) for n in f.electrodes}
    variance = sum(part.variances[~prepared.baseline.lost].sum() for part in chosen.parts)
    return Checkup(
        findings=assessment.findings,
        notes=assessment.notes,
        reciprocity_error=_reciprocity_error(problem, prepared),
        conductivity=(np.average(background.conductivity, weights=volumes) / fit.gain).item(),
        contact_impedance=float(np.median(np.abs(background.impedance * fit.gain))),
        homogeneous_misfit=fit.residual,
        noise=float(np.sqrt(variance) / np.linalg.norm(fit.voltages[~prepared.baseline.lost])),
        suspect_electrodes=dict(sorted(blamed.items())),
    ), background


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
