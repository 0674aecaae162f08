"""Tests of whether objects of two kinds describe what the data show."""

from eit_fenicsx.findings import Finding
from eit_fenicsx.segmentation.objects import BACKGROUND, Segmentation

POOR_MISFIT = 3.0
"""Above this misfit the labels are doubtful. Sound data give up to 2."""

_LEAST_LABELLED = 1 / 3
"""The share of the objects' expected volume that must get a label. Plastic and metal reach 0.6 to
0.9, contrasts of 2 about 0.2, and smooth changes nearly nothing."""

_NEGLIGIBLE = 0.02
"""So much of the body may be left undecided, as where few currents reach."""


def doubts(found: Segmentation) -> list[Finding]:
    """Return the findings on the labels themselves."""
    shares = found.mesh.cell_volumes / found.mesh.cell_volumes.sum()
    expected = shares * (1 - found.cell_probabilities[:, BACKGROUND])
    labelled = expected[found.cell_labels != BACKGROUND].sum() / expected.sum()
    findings = []
    if found.misfit > POOR_MISFIT:
        text = (
            f"Objects of two kinds in an even background leave a misfit of {found.misfit:.3g} "
            "times the expected error. Check the body's shape and the electrodes' places."
        )
        findings.append(Finding("misfit", text))
    if expected.sum() > _NEGLIGIBLE and labelled < _LEAST_LABELLED:
        text = (
            f"Only {labelled:.0%} of the objects' expected volume is sure enough to get a label. "
            "The objects may have less contrast than [segmentation] states, the data may be too "
            "few or too noisy, or the body may have changed smoothly, as `reconstruct` would show."
        )
        findings.append(Finding("undecided", text))
    return findings
