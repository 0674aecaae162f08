"""The verdict, as the terminal shows it."""

from collections.abc import Sequence

from eit_fenicsx.cli.console import say
from eit_fenicsx.findings import Finding, Verdict


def print_verdict(
    verdict: Verdict | None, findings: Sequence[Finding], notes: Sequence[str]
) -> None:
    say(f"\nVerdict: {verdict}")
    for finding in findings:
        say(f"warning: {finding.text}")
    for note in notes:
        say(f"note: {note}")
    say("")
