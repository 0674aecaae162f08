"""Compiling forms into a cache that any number of processes and hosts may share.

Each form has a folder. It is built under a private name and then renamed, so there are no locks,
and whatever has its proper name is whole.
"""

import sysconfig
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI  # isort: skip  # must load before DOLFINx

import dolfinx
import ffcx.naming
import ufl
from dolfinx import fem

from eit_fenicsx import leases
from eit_fenicsx.errors import EitError
from eit_fenicsx.files import cache_directory, caching, check_room_to_compile

_BUILDING = "building"


def compiled(form: ufl.Form, comm: MPI.Comm) -> Any:
    """Compile a form on each rank for itself, rank 0 first. Collective.

    The ranks may share one cache or have one on each node. One's failure is raised on all.
    """
    result = None
    for has_turn in comm.rank == 0, comm.rank > 0:
        failure = None
        try:
            result = _from_cache(form) if has_turn else result
        except EitError as error:
            failure = error
        if failure := next(filter(None, comm.allgather(failure)), None):
            raise failure
    return result


def cached_options(form: ufl.Form) -> dict[str, Any]:
    """Return the arguments with which DOLFINx finds a form that has been `compiled`."""
    return {"jit_comm": MPI.COMM_SELF, "jit_options": _jit_options(_folder_of(form))}


def _jit_options(folder: Path) -> dict[str, Any]:
    return {"cache_dir": folder, "timeout": 1}  # nobody else compiles there, so nobody waits


def _folder_of(form: ufl.Form) -> Path:
    build = sysconfig.get_config_vars("SOABI", "CFLAGS")
    options = ffcx.get_options(), dolfinx.jit.get_options(_jit_options(Path()))
    return cache_directory("forms") / ffcx.naming.compute_signature([form], repr((build, options)))


def _load(form: ufl.Form, folder: Path) -> Any:
    return fem.compile_form(MPI.COMM_SELF, form, jit_options=_jit_options(folder))


def _stored(form: ufl.Form, folder: Path) -> Any:
    """Return the form in a folder, or None if it is missing, cut short, or may not run there."""
    if all(any(folder.glob(part)) for part in ("*.c", "*.c.cached")):
        with suppress(ImportError, OSError):
            return _load(form, folder)
    return None


def _from_cache(form: ufl.Form) -> Any:
    folder = _folder_of(form)
    with caching(folder.parent):
        if found := _stored(form, folder):
            return found
        leases.sweep(folder.parent, _BUILDING)
        private = leases.Lease(folder.parent, _BUILDING)
        try:
            result = _build(form, private.path / "new")
            with suppress(OSError):  # another process was first
                if folder.exists() and not _stored(form, folder):
                    folder.rename(private.path / "damaged")
                (private.path / "new").rename(folder)
            return result
        finally:
            private.release()


def _build(form: ufl.Form, folder: Path) -> Any:
    check_room_to_compile(folder.parent)  # beforehand, as the compiler's own complaints are long
    try:
        return _load(form, folder)
    except ImportError as error:
        raise OSError(str(error)) from None
    except Exception as error:
        if type(error).__name__ != "VerificationError":
            raise
        check_room_to_compile(folder.parent)
        raise EitError(
            f"the C compiler could not build a form: {error}. "
            "On Debian, install gcc, libc6-dev and libpython3-dev."
        ) from None
