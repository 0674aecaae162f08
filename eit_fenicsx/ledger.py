"""Counts and times of the stages of a computation."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Cost:
    """How often each stage ran, and its seconds on this rank."""

    counts: Counter[str] = field(default_factory=Counter)
    stage_seconds: dict[str, float] = field(default_factory=dict)

    @property
    def seconds(self) -> float:
        return sum(self.stage_seconds.values())

    @property
    def factorizations(self) -> int:
        return self.counts["factor"]

    @property
    def block_solves(self) -> int:
        return self.counts["solve"]

    def __add__(self, other: "Cost") -> "Cost":
        seconds = {
            stage: self.stage_seconds.get(stage, 0.0) + other.stage_seconds.get(stage, 0.0)
            for stage in self.stage_seconds | other.stage_seconds
        }
        return Cost(self.counts + other.counts, seconds)

    def __sub__(self, part: "Cost") -> "Cost":
        seconds = {
            stage: own - part.stage_seconds.get(stage, 0.0)
            for stage, own in self.stage_seconds.items()
        }
        return Cost(self.counts - part.counts, seconds)

    def book(self, stage: str, seconds: float) -> None:
        """Add one run of a stage."""
        self.counts[stage] += 1
        self.stage_seconds[stage] = self.stage_seconds.get(stage, 0.0) + seconds


class Ledger:
    """Books each stage to every open account. An inner stage's time is not counted twice."""

    def __init__(self) -> None:
        self._accounts: list[Cost] = []
        self._booked = 0.0

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start, booked = time.perf_counter(), self._booked
        try:
            yield
        finally:
            own = time.perf_counter() - start - (self._booked - booked)
            self._booked += own
            for account in self._accounts:
                account.book(name, own)

    @contextmanager
    def account(self) -> Iterator[Cost]:
        """Yield a cost that collects what the enclosed code does."""
        self._accounts.append(Cost())
        try:
            with self.stage("other"):
                yield self._accounts[-1]
        finally:
            self._accounts.pop()
