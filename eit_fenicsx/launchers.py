"""What started this process, by its variables, and whether MPI can work under that."""

import os
import socket
import sys
import time
from pathlib import Path
from typing import NoReturn

from eit_fenicsx import mpich


def _count(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0


def _forget(prefix: str) -> None:
    for name in [name for name in os.environ if name.startswith(prefix)]:
        del os.environ[name]


def _refuse(rank_variable: str, message: str) -> NoReturn:
    if _count(rank_variable) == 0:
        print(f"error: {message}", file=sys.stderr, flush=True)
    else:
        time.sleep(1)  # the launcher ends all ranks with the first, which might not have spoken
    raise SystemExit(2)


def _own_mpirun() -> Path | str:
    own = Path(sys.executable).with_name("mpirun")
    return own if own.exists() else "the mpirun of the MPI library that DOLFINx was built with"


def _spans_hosts() -> bool:
    """The innermost launcher counts: an mpirun in a Slurm job inherits Slurm's variables."""
    if local := _count("MPI_LOCALNRANKS"):
        return _count("PMI_SIZE") > local
    return _count("PMI_SIZE") > 1 and _count("SLURM_STEP_NUM_NODES") != 1


def on_host() -> str:
    """Return a clause that names this host, for an error in a job on several."""
    return f" (on {socket.gethostname()})" if _spans_hosts() else ""


def is_mpirun_alone_on_hosts() -> bool:
    """Whether MPICH's mpirun spans hosts with no Slurm, which would notice a dead one itself."""
    is_hydra = _count("MPI_LOCALNRANKS") > 0 and "PMI_FD" in os.environ
    return is_hydra and _spans_hosts() and "SLURM_JOB_ID" not in os.environ


def _comes_from_srun_shell() -> bool:
    """Whether the shell of `srun --pty` started this, and so no other task runs it."""
    return (
        "SLURM_PTY_PORT" in os.environ
        and _count("SLURM_PROCID") == 0
        and _count("SLURM_TASK_PID") != os.getpgrp()
    )


def prepare() -> None:
    """Before MPI starts: set what this launch needs, or exit with one message."""
    if _count("OMPI_COMM_WORLD_SIZE") and mpich.wheel_files():
        _refuse(
            "OMPI_COMM_WORLD_RANK",
            f"mpirun: it is Open MPI's, but this program uses MPICH. Use {_own_mpirun()}.",
        )
    # The wheel aborts at the sight of PMIx, which many a Slurm offers to every step.
    if "PMIX_RANK" in os.environ and "SLURM_STEP_ID" in os.environ and mpich.wheel_files():
        _forget("PMIX_")
    is_typed = _comes_from_srun_shell() and os.getsid(0) == _count("SLURM_TASK_PID")
    if is_typed and not _count("MPI_LOCALNRANKS"):
        _forget("PMI_")  # they are the shell's, and MPI would wait for its other tasks
    if _spans_hosts() and not mpich.avoid_hang_between_hosts():
        _refuse(
            "PMI_RANK",
            "MPI has started with a setting that hangs on several hosts. Import eit_fenicsx "
            f"before mpi4py, or set {mpich.RENDEZVOUS}=0.",
        )


def refuse_separate_jobs() -> None:
    """For a process that MPI finds alone: exit with one message if it was meant to have peers."""
    for size, rank in ("PMI_SIZE", "PMI_RANK"), ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"):
        if _count(size) > 1:
            _refuse(
                rank,
                f"mpirun: it started {_count(size)} separate jobs, as it belongs to another MPI "
                f"library. Use {_own_mpirun()}.",
            )
        if _count(size):
            return
    if (tasks := _count("SLURM_STEP_NUM_TASKS")) > 1 and not _comes_from_srun_shell():
        _refuse(
            "SLURM_PROCID",
            f"srun: it started {tasks} separate jobs, which MPI cannot join. "
            f"Use srun --mpi=pmi2, or {_own_mpirun()}.",
        )
