"""Compiling forms, with a cache that survives a killed run."""

import errno
import fcntl
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from eit_fenicsx.errors import EitError
from eit_fenicsx.files import cache_directory, writing
from eit_fenicsx.parallel import on_root

_ROOM_BYTES = 2**18
"""With less room than this left in the cache, a compiler's failure is put down to that."""


@contextmanager
def _repaired_cache() -> Iterator[Path]:
    """Hold the cache's lock. A source without its marker is then left from a killed compiler."""
    folder = cache_directory("forms")
    with (
        writing(f"{folder} (the cache; set EIT_FENICSX_CACHE)"),
        (folder / "lock").open("a") as lock,
    ):
        with suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        for source in folder.glob("*.c"):
            if not source.with_suffix(".c.cached").exists():
                source.unlink(missing_ok=True)
        try:
            yield folder
        except Exception:
            if shutil.disk_usage(folder).free < _ROOM_BYTES:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from None
            raise


def compiled[F](compile_form: Callable[[MPI.Comm, dict[str, Any]], F], comm: MPI.Comm) -> F:
    """Call `compile_form(comm, jit_options)` on each rank for itself, rank 0 first. Collective.

    The ranks may share one cache or have one on each node.
    """

    def attempt() -> F:
        with _repaired_cache() as folder:
            options = {"cache_dir": folder, "timeout": 600}
            try:
                return compile_form(MPI.COMM_SELF, options)
            except ImportError:  # a library was cut short or removed
                for stale in folder.glob("libffcx*"):
                    stale.unlink(missing_ok=True)
                return compile_form(MPI.COMM_SELF, options)

    def explained() -> F:
        try:
            return attempt()
        except Exception as error:
            if type(error).__name__ != "VerificationError":
                raise
            raise EitError(
                f"the C compiler could not build a form: {error}. "
                "On Debian, install gcc, libc6-dev and libpython3-dev."
            ) from None

    first: list[F] = []
    on_root(lambda: first.append(explained()), comm)
    return first[0] if first else explained()
