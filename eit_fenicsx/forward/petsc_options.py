"""Users' options in PETSc's database: setting them, blaming them, and naming the unused."""

import atexit
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from mpi4py import MPI  # isort: skip  # must load before PETSc

from petsc4py import PETSc

from eit_fenicsx.errors import InputError, SolverError, shorten
from eit_fenicsx.forward.options import PREFIX

type Options = Mapping[str, object]

_READ_AT_EXIT = "options_", "log_", "malloc_", "citations", "get_total_flops", "mpidump"
"""The beginnings of PETSc's own options that it may read only as it ends."""

_offered: set[str] = set()  # users' options, by their full names, that a finished solve has seen
_read: set[str] = set()


class OptionError(InputError, SolverError):
    """A user's PETSc options cannot work. Raised on all ranks together."""


def _database() -> dict[str, object]:
    """Return all options. Unlike asking for one, this does not mark it as used."""
    return {name.lower(): value for name, value in PETSc.Options().getAll().items()}


def _prefixed(options: Options) -> dict[str, object]:
    return {PREFIX + str(key).lower().removeprefix("-"): value for key, value in options.items()}


def _of_user(chosen: Options) -> dict[str, object]:
    given = _database() | _prefixed(chosen)
    return {name: value for name, value in given.items() if name.startswith(PREFIX)}


def users_value(key: str, chosen: Options) -> str | None:
    """Return what the user has set an option to, among the `chosen` or in PETSC_OPTIONS."""
    value = _prefixed(chosen).get(PREFIX + key, PETSc.Options(PREFIX).getString(key, ""))
    return None if value in (None, "") else str(value)


def blamed(failure: str, chosen: Options) -> SolverError:
    """Return the error for a failure that options cause. It is bad input if the user gave any."""
    words = " ".join(
        f"-{name.removeprefix(PREFIX)} {'' if value is None else value}".strip()
        for name, value in _of_user(chosen).items()
    )
    if not words:
        return SolverError(failure)
    return OptionError(f"solver: with the PETSc options {shorten(words, 200)}: {failure}")


@contextmanager
def applied(defaults: Options, chosen: Options) -> Iterator[None]:
    """Put options in the database for a while. Those already there beat the defaults."""
    database, present = PETSc.Options(), _database()
    wanted = {name: value for name, value in _prefixed(defaults).items() if name not in present}
    wanted |= _prefixed(chosen)
    before = {name: database.getString(name, "") for name in wanted if name in present}
    for name, value in wanted.items():
        database[name] = value
    try:
        yield
    finally:
        _read.update(filter(database.used, _of_user(chosen)))
        for name in wanted:
            del database[name]
        for name, value in before.items():
            database[name] = value or None


def note_solve(chosen: Options) -> None:
    """Note that PETSc has had its chance to read the user's options."""
    _offered.update(_database(), _prefixed(chosen))


@atexit.register
def _warn_of_unused() -> None:
    """Name each option that nothing has read. Only the end can tell, as solvers differ by mesh."""
    if not _offered - _read or MPI.Is_finalized() or MPI.COMM_WORLD.rank:
        return
    words, database = os.environ.get("PETSC_OPTIONS", "").lower().split(), PETSc.Options()
    for name in sorted(_offered - _read):
        if name.startswith(PREFIX):
            advice = "It is unknown, or belongs to another solver."
        elif f"-{name}" in words and not (name.startswith(_READ_AT_EXIT) or database.used(name)):
            advice = f"In PETSC_OPTIONS, the solver's options take the prefix {PREFIX}."
        else:
            continue
        shown = name if f"-{name}" in words else name.removeprefix(PREFIX)
        print(f"warning: the PETSc option -{shown} was not used. {advice}", file=sys.stderr)
        del database[name]  # or PETSc would say it again
