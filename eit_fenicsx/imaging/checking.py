"""Looking at a problem before imaging it."""

from dataclasses import dataclass, field

import numpy as np

from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.imaging import diagnosis
from eit_fenicsx.imaging.fitting import WrongSign, base_frame, first_model, fit_background
from eit_fenicsx.imaging.reconstruction import make_body
from eit_fenicsx.imaging.unknowns import Unknowns
from eit_fenicsx.problem.problem import Problem


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What `check` found, in the reference frame or else the mean one. None means unknown.

    Attributes:
        reciprocity_error: The share of the data that no linear, reciprocal body can produce.
        conductivity: The mean of the fitted background, in S/m.
        contact_impedance: The median of the fitted contacts' moduli, in Ohm m².
        homogeneous_misfit: The share of the data that this background leaves unexplained.
        suspect_electrodes: Numbers from 1, each with the reason.
        warnings: Everything that deserves a look, such as an order or a unit that fits better.
    """

    reciprocity_error: float | None = None
    conductivity: complex | None = None
    contact_impedance: float | None = None
    homogeneous_misfit: float | None = None
    suspect_electrodes: dict[int, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def check(problem: Problem) -> Findings:
    """Test the measurements against reciprocity and a homogeneous body. Collective."""
    model, unknowns = first_model(problem, make_body(problem))
    found = model.on_root(lambda: _findings(problem, model, unknowns))
    model.close()
    return found


def _findings(problem: Problem, model: ForwardModel, unknowns: Unknowns) -> Findings:
    measured, values = problem.measurements, model.at().values
    signs = np.sign(measured.protocol.voltages(values).real) if measured.magnitudes else 1
    reciprocity = diagnosis.reciprocity_error(measured.protocol, base_frame(problem) * signs)
    try:
        fit = fit_background(problem, model, unknowns)
    except WrongSign:
        advice = diagnosis.convention_advice(problem, values) or [
            "No positive conductivity fits the data."
        ]
        return Findings(reciprocity_error=reciprocity, warnings=(*measured.notes, *advice))
    background = fit.unknowns.background
    return Findings(
        reciprocity_error=reciprocity,
        conductivity=(
            np.average(background.conductivity, weights=model.body.clusters.volumes) / fit.gain
        ).item(),
        contact_impedance=float(np.median(np.abs(background.impedance * fit.gain))),
        homogeneous_misfit=fit.residual,
        suspect_electrodes=diagnosis.suspect_electrodes(problem, fit),
        warnings=(*measured.notes, *diagnosis.doubts(problem, fit, values)),
    )
