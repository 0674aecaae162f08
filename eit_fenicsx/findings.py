"""What is wrong with the data or the model, and how far an image can be trusted."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

type Verdict = Literal["good", "doubtful", "unusable"]

VERDICTS: tuple[Verdict, ...] = get_args(Verdict.__value__)
"""From the best to the worst."""

_MOST_LISTED = 8


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong.

    Attributes:
        kind: A fixed word for programs, such as "spike" or "electrode".
        text: Sentences for the user: what was seen, and what was done about it.
        electrodes: The electrodes at fault, from 1.
        frames: The frames that it is in, as the recording numbers them, from 1.
        data: The data that it spoils, by their place in a recorded frame, from 1.
        verdict: The best verdict that it allows. A small fault that was mended allows "good".
    """

    kind: str
    text: str
    electrodes: tuple[int, ...] = ()
    frames: tuple[int, ...] = ()
    data: tuple[int, ...] = ()
    verdict: Verdict = "doubtful"


def verdict_of(findings: Iterable[Finding]) -> Verdict:
    """Return the worst verdict among the findings."""
    return VERDICTS[max((VERDICTS.index(finding.verdict) for finding in findings), default=0)]


def worst_first(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(findings, key=lambda finding: -VERDICTS.index(finding.verdict)))


def listed(numbers: Iterable[int]) -> str:
    """Return numbers as text such as "1-8, 16-9, 20", in their order. A long list is cut."""
    runs: list[list[int]] = []
    for number in map(int, numbers):
        run = runs[-1] if runs else []
        steps = (1, -1) if len(run) == 1 else (run[1] - run[0],) if run else ()
        if any(number == run[-1] + step for step in steps):
            run.append(number)
        else:
            runs.append([number])
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs]
    if len(texts) > _MOST_LISTED:
        return f"{', '.join(texts[:_MOST_LISTED])}, ... ({sum(map(len, runs))} in all)"
    return ", ".join(texts)
