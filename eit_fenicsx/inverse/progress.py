"""Telling the user how long work is getting on. Short work says nothing."""

import sys
import time
from collections.abc import Callable
from datetime import timedelta

from eit_fenicsx.errors import InputError, shorten
from eit_fenicsx.parallel import WORLD

type Listener = Callable[[str], object]

QUIET_SECONDS = 5.0
"""Before the first line, and between two counts. Less would fill a batch job's log."""


def _to_standard_error(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


_listener: Listener | None = _to_standard_error


def report_progress(listener: Listener | None = _to_standard_error) -> None:
    """Give each further line of progress to `listener`, on rank 0. None silences them."""
    global _listener
    if listener is not None and not callable(listener):
        raise InputError(f"report_progress: expected a function or None, not {shorten(listener)}")
    _listener = listener


def say(text: str) -> None:
    if _listener and WORLD.rank == 0:
        _listener(text)


class Stages:
    """Announces the stages of a call, once it has proved long."""

    def __init__(self) -> None:
        self._start = time.monotonic()

    def __call__(self, stage: str, text: str) -> None:
        if time.monotonic() - self._start >= QUIET_SECONDS:
            say(text)


class Ticker:
    """Says now and then how many things are done, and how long the rest of a `total` will take."""

    def __init__(self, things: str, total: int | None = None) -> None:
        self._things, self._total, self._done = things, total, 0
        self._start = self._said = time.monotonic()

    def advance(self) -> None:
        """Count one more."""
        self(self._done + 1)

    def __call__(self, done: int) -> None:
        self._done, now = done, time.monotonic()
        if now - self._said < QUIET_SECONDS or done == self._total:
            return
        self._said = now
        if self._total is None:
            say(f"{self._things}: {done}")
        else:
            left = timedelta(seconds=round((now - self._start) * (self._total / done - 1)))
            say(f"{self._things}: {done} of {self._total}, {left} left")
