"""Folders that last as long as the process that made them, as seen from any host.

They need no file locks, which many cluster file systems lack or keep to one host. A lease's name
says whose it is. On its own host that settles whether it lives; other hosts see it being touched.
"""

import atexit
import hashlib
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from eit_fenicsx import keeper

SILENT_SECONDS = 15.0
"""Another host's lease that is watched for so long, and never touched, is a killed run's."""

_ABANDONED_SECONDS = 3600.0
"""The same without watching, by its age. It allows for wrong clocks and suspended jobs."""

_NAME = re.compile(r"(.+?)\.(\d+)\.(\d+)\.([0-9a-f]{8})\.(.*)")

_held: set["Lease"] = set()


def _system() -> str:
    """Return a digest that is the same wherever a process number means the same process."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]


class Lease:
    """A new folder in `parent`. It goes, with all in it, on `release` or when this process ends."""

    def __init__(self, parent: Path, label: str) -> None:
        self.since = time.time_ns()
        name = f"{label}.{self.since}.{os.getpid()}.{_system()}.{socket.gethostname()}"
        self.path = parent.absolute() / name
        self.path.mkdir()
        self._keeper: subprocess.Popen[bytes] | None = None
        # A bare descriptor outlasts Python's objects, and so PETSc's last use of the folder.
        watched, self._lifeline = os.pipe()
        _held.add(self)
        with suppress(OSError):  # without a keeper it still holds on this host
            self._keeper = subprocess.Popen(
                [sys.executable, "-I", "-S", keeper.__file__, self.path],
                stdin=watched,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # a launcher kills the ranks' process groups
            )
        os.close(watched)

    def release(self) -> None:
        if self not in _held:
            return
        shutil.rmtree(self.path, ignore_errors=True)
        _held.discard(self)
        if self._keeper:
            self._keeper.kill()
            self._keeper.wait()
        os.close(self._lifeline)


def release_all() -> None:
    """Remove this process's leases now, before an exit that skips all clean-up."""
    for lease in list(_held):
        lease.release()


@atexit.register
def release_empty(among: Iterable[Lease] = _held) -> None:
    """Leave full leases to their keepers: MUMPS fails as it ends if its files are gone."""
    for lease in _held.intersection(among):
        if not any(lease.path.glob("*")):
            lease.release()


@dataclass(frozen=True)
class Holder:
    """What the name of somebody's lease says. `since` is in nanoseconds, by its own clock."""

    path: Path
    label: str
    since: int
    pid: int
    system: str
    host: str

    def touched(self) -> float | None:
        """Return the time of the last sign of life, or None if the lease is gone."""
        try:
            with suppress(PermissionError):  # opening makes NFS ask its server
                os.close(os.open(self.path, os.O_RDONLY))
            return self.path.stat().st_mtime
        except OSError:
            return None

    def lives(self) -> bool | None:
        """Tell whether its process runs, or return None if only watching can tell."""
        if (touched := self.touched()) is None:
            return False
        if self.system == _system():
            try:
                process = psutil.Process(self.pid)
                if process.status() == psutil.STATUS_ZOMBIE:
                    return False
                if process.create_time() < self.since / 1e9 + 1:  # else the number was reused
                    return True
            except psutil.Error:  # gone, unless the system hides other users' processes
                if not psutil.pid_exists(self.pid):
                    return False
        return False if time.time() - touched > _ABANDONED_SECONDS else None

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)


def holders(parent: Path, prefix: str) -> list[Holder]:
    """Return the leases in `parent` whose labels start with `prefix`."""
    found = filter(None, (_NAME.fullmatch(path.name) for path in parent.glob(f"{prefix}*")))
    return [Holder(parent / m[0], m[1], int(m[2]), int(m[3]), m[4], m[5]) for m in found]


def sweep(parent: Path, prefix: str) -> None:
    """Remove the leases of processes that are known to be dead, without waiting."""
    for holder in holders(parent, prefix):
        if holder.lives() is False:
            holder.remove()


def first_alive(others: Iterable[Holder]) -> Holder | None:
    """Watch leases until one shows life. If none does, remove them all."""
    first_seen = {holder: holder.touched() for holder in others}
    deadline = time.monotonic() + SILENT_SECONDS
    while first_seen:
        is_late = time.monotonic() > deadline
        for holder, before in list(first_seen.items()):
            lives = holder.lives()
            if lives or (lives is None and holder.touched() not in (before, None)):
                return holder
            if lives is False or is_late:
                holder.remove()
                del first_seen[holder]
        time.sleep(keeper.BEAT_SECONDS / 10 if first_seen else 0)
    return None
