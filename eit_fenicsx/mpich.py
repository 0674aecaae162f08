"""Ways around MPICH's faults, and its one setting that depends on the cores."""

import ctypes
import os
import sys
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

RENDEZVOUS = "UCX_RNDV_THRESH"
_HEAVY_YIELD = "MPIR_CVAR_ENABLE_HEAVY_YIELD"


def wheel_files() -> list[str]:
    """The files of PyPI's MPICH, if that is installed."""
    from importlib import metadata

    try:
        return [str(file.locate()) for file in metadata.files("mpich") or []]
    except metadata.PackageNotFoundError:
        return []


def avoid_hang_between_hosts() -> bool:
    """Make UCX announce each message before it sends it. Return False if it is too late for that.

    MPICH 5.0 on UCX never completes a receive from any source whose data has already arrived from
    another host. PETSc and MUMPS post such receives. Announced data arrives only after the receive.
    This changes no choice of network, so hosts need not agree on anything. MPICH's other layer,
    OFI, has no such fault, but would pick a network for each host alone, and TCP on some fast ones.
    """
    if RENDEZVOUS in os.environ or os.environ.get("MPIR_CVAR_CH4_NETMOD", "").lower() == "ofi":
        return True
    libraries = [Path(file) for file in wheel_files() if file.endswith("/libucs.so.0")]
    # UCX reads scripts/ucx.conf by itself, if that was installed into the same environment.
    if all((library.parent / "../etc/ucx/ucx.conf").exists() for library in libraries):
        return True
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized():
        return False
    os.environ[RENDEZVOUS] = "0"
    return True


def unlink_shared_memory() -> None:
    """Remove the name of a host's shared memory, which all its ranks hold once MPI has started.

    A killed job would leave the file. Slurm's PMI gives a requeued job the same name, and MPICH
    then takes the old contents for its own and hangs.
    """
    with suppress(OSError):
        for line in Path("/proc/self/maps").read_bytes().splitlines():
            if (path := line.split()[-1]).startswith(b"/dev/shm/mpich_shm_"):
                Path(os.fsdecode(path)).unlink()


def are_crowded(cores_of_ranks: Collection[frozenset[int]]) -> bool:
    """Tell whether some ranks of a host outnumber the cores that they may use."""
    groups = {*cores_of_ranks, frozenset().union(*cores_of_ranks)}
    return any(sum(cores <= group for cores in cores_of_ranks) > len(group) for group in groups)


def yield_if_crowded() -> None:
    """Let waiting ranks sleep where they outnumber the cores. Elsewhere it is slow. Collective."""
    from mpi4py import MPI

    if MPI.COMM_WORLD.size == 1 or MPI.get_vendor()[0] != "MPICH":
        return
    # A bound rank sees only its own core, so this can be told only once the ranks can talk.
    own = os.sched_getaffinity(0) if sys.platform == "linux" else range(os.cpu_count() or 1)
    host = MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED)
    crowded = are_crowded(host.allgather(frozenset(own)))
    host.Free()
    if crowded and _HEAVY_YIELD not in os.environ:
        os.environ[_HEAVY_YIELD] = "1"
        _switch_on(ctypes.CDLL(MPI.__file__), _HEAVY_YIELD)


def _switch_on(mpi: ctypes.CDLL, name: str) -> None:
    """Set a control variable of a running MPI, if it has it. mpi4py has no call for this."""
    number, handle, unused = ctypes.c_int(), ctypes.c_void_p(), ctypes.byref(ctypes.c_int())
    _ = (  # each returns 0 on success
        mpi.MPI_T_init_thread(0, unused)
        or mpi.MPI_T_cvar_get_index(name.encode(), ctypes.byref(number))
        or mpi.MPI_T_cvar_handle_alloc(number, None, ctypes.byref(handle), unused)
        or mpi.MPI_T_cvar_write(handle, ctypes.byref(ctypes.c_int(1)))
    )
