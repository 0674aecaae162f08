"""The folder of a factor on disk: its room, its failures, and its removal."""

import ctypes
import math
import os
import resource
import shutil
import sys
import tempfile
import threading
import time
import weakref
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI  # isort: skip  # must load before PETSc

from petsc4py import PETSc

from eit_fenicsx import leases
from eit_fenicsx.forward.capacity import MemoryShortage
from eit_fenicsx.forward.mumps import SCRATCH
from eit_fenicsx.launchers import on_host
from eit_fenicsx.limits import MIB

_LABEL = "eit-mumps"

_LARGEST_FILE = 1_879_048_192
"""Bytes, after which MUMPS begins another file."""

_STUCK_SECONDS = 5
"""For so long MUMPS must wait for a writer that is gone, before the run is ended."""

_dropped: weakref.WeakSet[leases.Lease] = weakref.WeakSet()
"""Of solvers that were never closed. PETSc frees their factors when it sees fit."""


def _file_limit() -> float:
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


class Scratch:
    """A folder for each rank, in `parent` or else the temporary one. All methods are collective."""

    def __init__(self, parent: str | None, comm: MPI.Intracomm) -> None:
        # Python's own choice would pass over a full or missing $TMPDIR, without a word.
        self._parent = Path(parent or os.environ.get("TMPDIR") or tempfile.gettempdir())
        self._setting = f"the PETSc option {SCRATCH}" if parent else "TMPDIR"
        self._comm, failure = comm, None
        leases.release_empty(_dropped)
        try:
            leases.sweep(self._parent, _LABEL)
            self._lease = leases.Lease(self._parent, _LABEL)
        except OSError as error:
            failure = self._sentence(str(error.strerror))
        if failure := self._first(failure):
            with suppress(AttributeError):  # this rank has none
                self.close()
            raise MemoryShortage(failure)
        self.path = self._lease.path
        weakref.finalize(self, _dropped.add, self._lease)

    def _sentence(self, cause: str) -> str:
        return (
            f"{self._parent}: the out-of-core factor cannot be written: {cause}{on_host()}. Set "
            f"{self._setting} to a folder with enough room, or use the solver multigrid or cg."
        )

    def _first(self, failure: str | None) -> str | None:
        return next(filter(None, self._comm.allgather(failure)), None)

    def shortage(self, own_bytes: float) -> str | None:
        """Say why there is no room for a factor of which this rank writes so much, if so."""
        # The ranks whose folders this one can see write to the same disk.
        parts = self._comm.allgather((self.path.name, own_bytes))
        visible = {path.name for path in self.path.parent.glob(f"{_LABEL}*")}
        needed = sum(size for name, size in parts if name in visible)
        free, limit, cause = shutil.disk_usage(self.path).free, _file_limit(), None
        if needed > free:
            cause = self._sentence(
                f"it needs about {needed / MIB:,.1f} MiB of space, and {free / MIB:,.1f} are free"
            )
        elif (size := min(own_bytes, _LARGEST_FILE)) > limit:
            cause = (
                f"{self._parent}: the out-of-core factor needs space for a file of about "
                f"{size / MIB:,.1f} MiB, and ulimit -f allows {limit / MIB:,.1f}. Raise that limit."
            )
        return self._first(cause)

    def error(self) -> MemoryShortage:
        """Return the error for MUMPS's failure on this disk, whose cause it does not tell."""
        return MemoryShortage(self._comm.bcast(self._failure(), self._fullest_rank()))

    def _fullest_rank(self) -> int:
        free = 0
        with suppress(OSError):
            free = shutil.disk_usage(self.path).free
        return self._comm.allreduce((free, self._comm.rank), MPI.MINLOC)[1]

    def _failure(self) -> str:
        if not self.path.exists():
            return f"{self._parent}: the out-of-core factor was removed while it was in use"
        return self._sentence("no space is left on the disk, in its quota or under ulimit -f")

    def set_up(self, ksp: PETSc.KSP) -> None:
        """Factor, and end the job if MUMPS hangs.

        Its writing thread ends when a write fails, and the factorisation may wait for it for ever.
        """
        done = threading.Event()
        arguments = threading.get_native_id(), _threads(), done
        watcher = threading.Thread(target=self._watch, args=arguments, daemon=True)
        watcher.start()
        try:  # through ctypes, as petsc4py would keep the watcher from running
            code = ctypes.CDLL(PETSc.__file__).KSPSetUp(ctypes.c_void_p(ksp.handle))
        finally:
            done.set()
            watcher.join()
        if code:
            raise PETSc.Error(code)

    def _watch(self, worker: int, before: set[str], done: threading.Event) -> None:
        known, stuck = before | {str(threading.get_native_id())}, 0
        while not done.wait(1):
            is_stuck = False
            with suppress(OSError):
                is_waiting = "futex" in Path(f"/proc/self/task/{worker}/wchan").read_text()
                is_stuck = is_waiting and _threads() <= known and any(self.path.iterdir())
            stuck = stuck + 1 if is_stuck else 0
            if stuck >= _STUCK_SECONDS:
                self._give_up()

    def _give_up(self) -> None:
        time.sleep(2 * math.log2(1 + MPI.COMM_WORLD.rank))  # the lowest speaks, and ends the rest
        print(f"error: {self._failure()}", file=sys.stderr, flush=True)
        leases.release_all()
        if MPI.COMM_WORLD.size > 1:
            time.sleep(0.1)  # the launcher drops output that is still on its way
            MPI.COMM_WORLD.Abort(1)
        os._exit(1)

    def close(self) -> None:
        self._lease.release()


def _threads() -> set[str]:
    return {path.name for path in Path("/proc/self/task").glob("*")}
