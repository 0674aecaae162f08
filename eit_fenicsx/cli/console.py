"""Progress and tables, for a terminal or a batch log. Only rank 0's output is shown."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

from eit_fenicsx.inverse.progress import report_progress
from eit_fenicsx.launch import end_loading

_LOG_INTERVAL = 20.0  # seconds between progress lines in a log


def say(text: str) -> None:
    print(text, flush=True)


class Stopwatch:
    """Announces the stages of a run and keeps their seconds."""

    def __init__(self) -> None:
        self._start = self._last = time.perf_counter()
        self._seconds: dict[str, float] = {}
        self._stage = "start"

    def __call__(self, stage: str, text: str) -> None:
        """End the current stage and begin another. The first stage is the loading of modules."""
        if self._stage == "start":
            end_loading()
            report_progress(lambda line: self(self._stage, line))
        self._lap()
        self._stage = stage
        say(f"[{self._last - self._start:6.1f} s] {text}")

    def _lap(self) -> None:
        now = time.perf_counter()
        self._seconds[self._stage] = self._seconds.get(self._stage, 0.0) + now - self._last
        self._last = now

    def timings(self) -> dict[str, float]:
        self._lap()
        return {**self._seconds, "total": self._last - self._start}


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD if sys.stdout.isatty() else box.MARKDOWN, pad_edge=False)
    for number, name in enumerate(header):
        table.add_column(name, justify="right" if number else "left", no_wrap=True)
    for row in rows:
        table.add_row(*map(str, row))
    say(f"\n{title}")
    Console(width=220, markup=False, highlight=False, emoji=False).print(table)


@contextmanager
def progress(label: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the number done. It draws a bar, or in a log prints lines."""
    if sys.stdout.isatty():
        from rich.progress import MofNCompleteColumn, Progress

        with Progress(*Progress.get_default_columns(), MofNCompleteColumn()) as bar:
            task = bar.add_task(label, total=total, completed=done)
            yield lambda count: bar.update(task, completed=count)
        return
    start, printed = time.monotonic(), [-_LOG_INTERVAL, done]

    def update(count: int) -> None:
        elapsed = time.monotonic() - start
        if count > printed[1] and (count == total or elapsed - printed[0] >= _LOG_INTERVAL):
            left = timedelta(seconds=round(elapsed * (total - count) / (count - done)))
            say(f"{label}: {count}/{total}, {left} left")
            printed[:] = elapsed, count

    yield update
