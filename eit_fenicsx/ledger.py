"""Counts and times of the stages of a computation."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


class Tally:
    """How often each stage ran, and its seconds on this rank. Sums and differences are costs."""

    counts: Counter[str]
    stage_seconds: dict[str, float]

    @property
    def seconds(self) -> float:
        return sum(self.stage_seconds.values())

    @property
    def factorizations(self) -> int:
        return self.counts["factor"]

    @property
    def block_solves(self) -> int:
        return self.counts["solve"]

    def __add__(self, other: "Tally") -> "Cost":
        seconds = {
            stage: self.stage_seconds.get(stage, 0.0) + other.stage_seconds.get(stage, 0.0)
            for stage in self.stage_seconds | other.stage_seconds
        }
        return Cost(self.counts + other.counts, seconds)

    def __sub__(self, part: "Tally") -> "Cost":
        seconds = {
            stage: own - part.stage_seconds.get(stage, 0.0)
            for stage, own in self.stage_seconds.items()
        }
        return Cost(self.counts - part.counts, seconds)


@dataclass(frozen=True)
class Cost(Tally):
    """The tally of finished work. It does not change."""

    counts: Counter[str] = field(default_factory=Counter)
    stage_seconds: dict[str, float] = field(default_factory=dict)


class Account(Tally):
    """The tally of work under way, which grows with each stage that is booked."""

    def __init__(self) -> None:
        self.counts, self.stage_seconds = Counter(), {}

    @property
    def cost(self) -> Cost:
        """What has been booked so far."""
        return Cost(self.counts.copy(), self.stage_seconds.copy())

    def book(self, stage: str, seconds: float) -> None:
        """Add one run of a stage."""
        self.counts[stage] += 1
        self.stage_seconds[stage] = self.stage_seconds.get(stage, 0.0) + seconds


class Ledger:
    """Books each stage to every open account. An inner stage's time is not counted twice."""

    def __init__(self) -> None:
        self._everything = Account()
        self._open = [self._everything]

    @property
    def total(self) -> Cost:
        """All that has been booked since this ledger was made."""
        return self._everything.cost

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Book the enclosed code as one run of a stage, less the time of the stages within it."""
        start, booked_before = time.perf_counter(), self._everything.seconds
        try:
            yield
        finally:
            inner_seconds = self._everything.seconds - booked_before
            own_seconds = time.perf_counter() - start - inner_seconds
            for account in self._open:
                account.book(name, own_seconds)

    @contextmanager
    def account(self) -> Iterator[Account]:
        """Yield an account of the enclosed code. Time outside all stages is booked as "other"."""
        account = Account()
        self._open.append(account)
        try:
            with self.stage("other"):
                yield account
        finally:
            self._open.pop()
