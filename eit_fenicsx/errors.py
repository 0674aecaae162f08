"""Errors that the program reports in one message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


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
