"""The findings on a problem: its faults, and the tests that its verdict rests on."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.estimation import adequacy
from eit_fenicsx.estimation.descriptions import describe_faults
from eit_fenicsx.estimation.drift import drift_findings
from eit_fenicsx.estimation.geometry_findings import describe_geometry
from eit_fenicsx.estimation.mesh_findings import coarse_mesh
from eit_fenicsx.estimation.outline import outline_findings
from eit_fenicsx.estimation.prediction import (
    Prediction,
    predict_left_out,
    prediction_findings,
    prediction_notes,
)
from eit_fenicsx.estimation.preparation import Preparation
from eit_fenicsx.estimation.regularisation import Regularisation
from eit_fenicsx.estimation.rewiring import rewired_frames
from eit_fenicsx.findings import Finding, verdict_of, worst_first
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import reads_driven


@dataclass(frozen=True)
class Assessment:
    """What is wrong, the worst first; routine notes; and how well left-out data are predicted."""

    findings: tuple[Finding, ...]
    notes: tuple[str, ...]
    prediction: Prediction


def assess(recording: Measurements, chosen: Regularisation) -> Assessment:
    """Describe the faults that were found, and test what is left. Rank 0."""
    prepared = chosen.prepared
    prediction = predict_left_out(chosen)
    of_outline, unexplained = outline_findings(prepared.baseline), prediction_findings(prediction)
    findings, notes = describe_faults(prepared, fits=not of_outline)
    if verdict_of(unexplained) == "unusable":
        # If the other data are unexplained too, nothing singles an electrode out.
        findings = [finding for finding in findings if not finding.electrodes]
    has_failed = unexplained or any(finding.frames for finding in findings)
    if has_failed and (rewired := rewired_frames(prepared)):
        # Sound data look faulty in those frames.
        findings = [f for f in findings if not f.frames or set(f.frames) - set(rewired.frames)]
        findings, notes = [rewired, *findings], []
    of_geometry, remarks = describe_geometry(prepared)
    notes += remarks
    notes += [] if unexplained else prediction_notes(prediction)
    findings += [
        *of_geometry,
        *coarse_mesh(chosen, prediction.change),
        *_drifts(prepared),
        *(adequacy.too_few_data(prepared) or adequacy.twin_places(prepared)),
        *of_outline,
        *unexplained,
        *adequacy.poor_contacts(prepared),
        *adequacy.odd_units(prepared),
    ]
    if any(finding.kind == "order" for finding in prepared.baseline.findings):
        findings, notes = [], []  # in the wrong order, sound data look faulty
    # The file's own notes may quote any word.
    of_gaps = [own for own in prepared.data.notes if "gaps" in own and own not in recording.notes]
    findings += [*prepared.baseline.findings, *_gaps(recording, prepared.data, of_gaps)]
    notes = [*(note for note in prepared.data.notes if note not in of_gaps), *notes]
    if prepared.given.impedance is None and not reads_driven(prepared.data.protocol).any():
        notes.append(
            "No voltage is read on a driven electrode, so the contact impedances are little more "
            "than a guess. The image hardly depends on them."
        )
    return Assessment(worst_first(findings), tuple(notes), prediction)


def _drifts(prepared: Preparation) -> list[Finding]:
    drifts, kept = prepared.screened.drifts, prepared.screened.kept
    if drifts is None:
        return []
    phase = float(np.angle(np.mean(prepared.fit.unknowns.background.conductivity)))
    return drift_findings(drifts[kept], prepared.data.frame_numbers[kept], phase)


def _gaps(recording: Measurements, data: Measurements, texts: list[str]) -> list[Finding]:
    if not texts:
        return []
    frames = np.setdiff1d(recording.frame_numbers, data.frame_numbers)
    lost = np.setdiff1d(recording.datum_numbers, data.datum_numbers)
    return [
        Finding("gaps", " ".join(texts), (), tuple(frames.tolist()), tuple(lost.tolist()), "good")
    ]
