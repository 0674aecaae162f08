"""Errors that the program reports in one message, without a traceback."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from difflib import get_close_matches
from typing import Any


class EitError(Exception):
    """A failure that the message explains in full. Exit status 1."""


class InputError(EitError, ValueError):
    """Bad input. The message reads "file: place: cause". Exit status 2."""


class SolverError(EitError):
    """The linear system could not be solved. Raised on all ranks together."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that names the closest choice, or lists them all."""
    known = {choice.lower(): choice for choice in choices}
    if close := get_close_matches(word.lower(), known, n=1):
        return f"Did you mean '{known[close[0]]}'?"
    return f"Choose from: {', '.join(known.values())}."


def shorten(value: object, length: int = 40) -> str:
    """Return a user's value, quoted and cut to fit a message."""
    text = str(value)
    return repr(text if len(text) <= length else text[:length] + "...")


def described[T](kind: type[T], given: Any, argument: str) -> T:
    """Return the dataclass that a user's argument describes: itself, a dictionary or None."""
    if isinstance(given, kind):
        return given
    if not isinstance(given, Mapping | None):
        raise InputError(f"{argument}: expected a dictionary, not {shorten(given)}")
    known = [item.name for item in fields(kind)]  # type: ignore[arg-type]
    for key in given or ():
        if key not in known:
            advice = did_you_mean(str(key), known)
            raise InputError(f"{argument}: {shorten(key)} is an unknown key. {advice}")
    return kind(**(given or {}))


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put `source` in front of the message of an input error that does not start with it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{source}: "):
            raise
        error.args = (f"{source}: {error}",)  # The same error, so that it keeps its kind.
        raise
