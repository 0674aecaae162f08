"""How much memory a job uses and may still take."""

import os
import resource
from contextlib import suppress
from pathlib import Path

import psutil
from mpi4py import MPI

from eit_fenicsx.errors import InputError

GIB = 2**30


def peak_bytes() -> int:
    """The largest resident size of this process so far."""
    with suppress(OSError):  # unlike getrusage, this does not count the parent before exec
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM"):
                return int(line.split()[1]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def reset_peak() -> None:
    """Let `peak_bytes` start again from the present size, where the system allows it."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def _control_group_room() -> list[int]:
    """What the limits of a container or a batch job leave, not counting the file cache."""
    layouts = {
        "": ("memory.max", "anon"),
        "memory": ("memory.limit_in_bytes", "total_rss"),
    }
    rooms = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            if controller not in layouts:
                continue
            limit, used = layouts[controller]
            for level in (Path(group), *Path(group).parents):
                folder = Path("/sys/fs/cgroup", controller, *level.parts[1:])
                with suppress(OSError, ValueError, KeyError):  # no such file, or "max"
                    rows = (folder / "memory.stat").read_text().splitlines()
                    usage = dict(row.split() for row in rows)
                    rooms.append(int((folder / limit).read_text()) - int(usage[used]))
    return rooms


def available_per_rank(comm: MPI.Intracomm) -> float:
    """The bytes that each rank may still take, on the tightest node. Collective."""
    room, ranks = available_on_node(comm)
    return comm.allreduce(room / ranks, MPI.MIN)


def available_on_node(comm: MPI.Intracomm) -> tuple[float, int]:
    """The bytes that are left on this rank's node, and how many ranks share them. Collective.

    `$EIT_FENICSX_MEMORY` caps the GiB that the job's ranks use together on one node.
    """
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    used, ranks = node.allreduce(psutil.Process().memory_info().rss), node.size
    node.Free()
    rooms: list[float] = [psutil.virtual_memory().available, *_control_group_room()]
    if cap := os.environ.get("EIT_FENICSX_MEMORY"):
        try:
            rooms.append(float(cap) * GIB - used)
        except ValueError:
            raise InputError(f"EIT_FENICSX_MEMORY: '{cap}' is not a number of GiB") from None
    return max(min(rooms), 0), ranks
