"""How much memory a job uses and may still take."""

import math
import os
import re
import resource
import sys
from contextlib import suppress
from pathlib import Path

import psutil
from mpi4py import MPI

from eit_fenicsx.errors import InputError

GIB = 2**30

_LOCAL_SIZES = "MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE", "PALS_LOCAL_SIZE"

_first_looks: dict[float, float] = {}
"""By a group's share of its node: all that it could have had when it first asked."""


def peak_bytes() -> int:
    """The largest resident size of this process so far."""
    with suppress(OSError):  # unlike getrusage, this does not count the parent before exec
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM"):
                return int(line.split()[1]) * 1024
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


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


def _process_room() -> float:
    """What `ulimit -v` and `ulimit -d` leave to this process."""
    usage, room = psutil.Process().memory_info(), math.inf
    for kind, used in (resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data"):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            room = min(room, max(limit - getattr(usage, used, 0), 0))
    return room


def _job_ranks_on_node() -> int:
    """What the launcher says. Asking MPI would need all ranks, and a group works on its own."""
    counts = [os.environ.get(name, "") for name in _LOCAL_SIZES]
    with suppress(LookupError, ValueError):
        runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ["SLURM_STEP_TASKS_PER_NODE"])
        by_node = [tasks for tasks, nodes in runs for _ in range(int(nodes or 1))]
        counts.append(by_node[int(os.environ["SLURM_NODEID"])])
    known = [int(count) for count in counts if count.isdecimal()]
    return min(known[0], MPI.COMM_WORLD.size) if known else 1


def _node_room(comm: MPI.Intracomm) -> tuple[float, int]:
    """The bytes that the ranks of `comm` on this node may still take, and their number."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    used, ranks = node.allreduce(psutil.Process().memory_info().rss), node.size
    node.Free()
    share = 1 if comm.size == MPI.COMM_WORLD.size else min(ranks / _job_ranks_on_node(), 1)
    rooms: list[float] = [psutil.virtual_memory().available, *_control_group_room()]
    if share < 1:  # a share of what is free now would shrink as the other groups take theirs
        _first_looks.setdefault(share, share * min(rooms) + used)
        rooms.append(max(share * min(rooms), _first_looks[share] - used))
    if cap := os.environ.get("EIT_FENICSX_MEMORY"):
        try:
            rooms.append(share * float(cap) * GIB - used)
        except ValueError:
            raise InputError(f"EIT_FENICSX_MEMORY: '{cap}' is not a number of GiB") from None
    return max(min(rooms), 0), ranks


def available_per_rank(comm: MPI.Intracomm) -> float:
    """The bytes that each rank may still take, on the tightest node. Collective."""
    room, ranks = _node_room(comm)
    return comm.allreduce(min(room / ranks, _process_room()), MPI.MIN)


def available_on_node(comm: MPI.Intracomm) -> tuple[float, int]:
    """The bytes that this rank alone may take, and the ranks of `comm` on its node. Collective.

    `$EIT_FENICSX_MEMORY` caps the GiB that the job's ranks use together on one node. A group of
    the job's ranks gets its share of the node.
    """
    room, ranks = _node_room(comm)
    return min(room, _process_room()), ranks
