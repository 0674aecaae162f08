"""How often the verdict is right, on seeded problems whose truth is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eit_fenicsx.estimation.unusable import UnusableData
from eit_fenicsx.findings import VERDICTS, Verdict
from eit_fenicsx.imaging.reconstruction import reconstruct
from eit_fenicsx.studies.mishaps import MISHAPS, Mishap
from eit_fenicsx.studies.tanks import draw_tank

CLEAN = "clean"
BADLY_WRONG = 0.8
"""An image error from which little of the truth is left. A blank image has 1, a good one 0.4."""


@dataclass(frozen=True)
class Trial:
    """One problem, and what `reconstruct` made of it.

    Attributes:
        mishap: What went wrong, or CLEAN.
        error: The image's, or None if the data were refused.
        findings: Their kinds.
        blames_wrongly: Whether a finding names an electrode that is sound.
    """

    mishap: str
    tank: str
    verdict: Verdict
    error: float | None
    findings: tuple[str, ...]
    blames_wrongly: bool


def trial(seed: int, number: int) -> Trial:
    """Run a problem on this rank alone. Even numbers are clean, and odd ones take turns."""
    generator = np.random.default_rng([seed, number])
    tank, name = draw_tank(generator), list(MISHAPS)[number // 2 % len(MISHAPS)]
    if number % 2:
        mishap = MISHAPS[name](tank, generator)
    else:
        mishap, name = Mishap(tank, tank.measure(generator)), CLEAN
    try:
        result = reconstruct(mishap.tank.problem(mishap.data))
    except UnusableData as refusal:
        kinds = tuple(finding.kind for finding in refusal.findings)
        return Trial(name, mishap.tank.name, "unusable", None, kinds, False)
    assert result.verdict and result.findings is not None
    blamed = {number for finding in result.findings for number in finding.electrodes}
    return Trial(
        name,
        mishap.tank.name,
        result.verdict,
        mishap.tank.error(result),
        tuple(finding.kind for finding in result.findings),
        not blamed <= set(mishap.electrodes),
    )


def tally(trials: Sequence[Trial]) -> dict[str, Any]:
    """Count the verdicts, the badly wrong images, and those of them that passed as good."""
    errors = [trial.error for trial in trials if trial.error is not None]
    wrong = [trial for trial in trials if (trial.error or 0) > BADLY_WRONG]
    return {
        "problems": len(trials),
        **{verdict: sum(trial.verdict == verdict for trial in trials) for verdict in VERDICTS},
        "median_error": float(np.median(errors)) if errors else None,
        "badly_wrong": len(wrong),
        "badly_wrong_but_good": sum(trial.verdict == "good" for trial in wrong),
        "sound_electrode_blamed": sum(trial.blames_wrongly for trial in trials),
    }
