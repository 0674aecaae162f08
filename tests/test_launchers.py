"""Launchers, played by their variables. scripts/check-cluster.sh tries the real ones."""

import os
import subprocess
import sys

import pytest
from running import PROGRAM, python

from eit_fenicsx import launchers, mpich

HYDRA_ON_ONE = "PMI_SIZE=4 MPI_LOCALNRANKS=4"
HYDRA_ON_TWO = "PMI_SIZE=4 MPI_LOCALNRANKS=2"
STEP = "SLURM_STEP_ID=0 SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=2"
SHELL = f"{STEP} SLURM_PTY_PORT=1 SLURM_TASK_PID=1"


def variables(text):
    return dict(word.split("=") for word in text.split())


@pytest.fixture
def launch(monkeypatch, tmp_path):
    """Give this process only these variables, the wheel of MPICH, and no running MPI."""
    library = tmp_path / "lib/mpich/libucs.so.0"
    library.parent.mkdir(parents=True)
    monkeypatch.setattr(mpich, "wheel_files", lambda: [str(library)])
    monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)
    return lambda text: monkeypatch.setattr(os, "environ", variables(text))


@pytest.mark.parametrize(
    ("given", "added"),
    [
        ("", ""),
        (HYDRA_ON_ONE, ""),
        (f"{HYDRA_ON_ONE} SLURM_STEP_NUM_NODES=2", ""),
        ("PMI_SIZE=4 SLURM_STEP_NUM_NODES=1", ""),
        (HYDRA_ON_TWO, "UCX_RNDV_THRESH=0"),
        (f"{HYDRA_ON_TWO} SLURM_STEP_NUM_NODES=1", "UCX_RNDV_THRESH=0"),
        ("PMI_SIZE=4 SLURM_STEP_NUM_NODES=2", "UCX_RNDV_THRESH=0"),
        (f"{HYDRA_ON_TWO} UCX_TLS=rc,sm", "UCX_RNDV_THRESH=0"),
        (f"{HYDRA_ON_TWO} UCX_RNDV_THRESH=auto", ""),
        (f"{HYDRA_ON_TWO} MPIR_CVAR_CH4_NETMOD=ofi FI_PROVIDER=verbs", ""),
    ],
)
def test_only_several_hosts_get_a_setting_and_it_picks_no_network(launch, given, added):
    launch(given)
    launchers.prepare()
    assert os.environ == variables(f"{given} {added}")


def test_another_mpi_library_is_left_alone(launch, monkeypatch):
    monkeypatch.setattr(mpich, "wheel_files", list)
    launch(given := f"{HYDRA_ON_TWO} {STEP} PMIX_RANK=0 OMPI_COMM_WORLD_SIZE=4")
    launchers.prepare()
    assert os.environ == variables(given)


def test_the_wheel_does_not_see_slurms_pmix(launch):
    launch(f"{STEP} PMIX_RANK=0 PMIX_NAMESPACE=a")
    launchers.prepare()
    assert os.environ == variables(STEP)


@pytest.mark.parametrize(
    "given",
    [
        "SLURM_NTASKS=8 SLURM_ARRAY_TASK_ID=3",
        "SLURM_NTASKS=8 SLURM_STEP_NUM_TASKS=1",
        f"{STEP} PMI_SIZE=1 MPI_LOCALNRANKS=1",
        SHELL,
    ],
    ids=["a batch script", "srun -n 1", "mpirun -n 1 on two nodes", "srun's shell"],
)
def test_one_rank_may_run_in_an_allocation(launch, given, capsys):
    launch(given)
    launchers.prepare()
    launchers.refuse_separate_jobs()
    assert os.environ == variables(given) and not capsys.readouterr().err


@pytest.mark.parametrize(
    ("given", "advice"),
    [("OMPI_COMM_WORLD_SIZE=2", "Open MPI's"), ("PMI_SIZE=2", "2 separate"), (STEP, "--mpi=pmi2")],
)
def test_commands_and_scripts_get_the_same_line_under_a_foreign_launcher(given, advice):
    _, line = python(*PROGRAM, "--version", env=variables(given), status=2)
    assert line.startswith("error: ") and advice in line and line.count("\n") == 1
    script = "import eit_fenicsx as eit; eit.abort_on_failure"
    assert python("-c", script, env=variables(given), status=2)[1] == line


@pytest.mark.parametrize(
    ("cores", "crowded"),
    [("0 1", False), ("01 01", False), ("01 01 01", True), ("0 1 0", True), ("0 0 123", True)],
)
def test_ranks_are_crowded_when_they_outnumber_their_cores(cores, crowded):
    assert mpich.are_crowded([frozenset(map(int, own)) for own in cores.split()]) == crowded


BOUND = """
import ctypes, os, sys
os.environ.pop("MPIR_CVAR_ENABLE_HEAVY_YIELD")
cores = sorted(os.sched_getaffinity(0))[: int(sys.argv[1])]
os.sched_setaffinity(0, [cores[int(os.environ["PMI_RANK"]) % len(cores)]])
from eit_fenicsx.launch import start_mpi
start_mpi()
from eit_fenicsx.parallel import MPI, WORLD

mpi, handle = ctypes.CDLL(MPI.__file__), ctypes.c_void_p()
number, value = ctypes.c_int(), ctypes.c_int()
assert not mpi.MPI_T_init_thread(0, ctypes.byref(value))
assert not mpi.MPI_T_cvar_get_index(b"MPIR_CVAR_ENABLE_HEAVY_YIELD", ctypes.byref(number))
assert not mpi.MPI_T_cvar_handle_alloc(number, None, ctypes.byref(handle), ctypes.byref(value))
assert not mpi.MPI_T_cvar_read(handle, ctypes.byref(value))
assert value.value == (len(cores) == 1)
shared = [line for line in open("/proc/self/maps") if "mpich_shm" in line]
assert shared and all("(deleted)" in line for line in shared)
"""


@pytest.mark.skipif(not mpich.wheel_files(), reason="needs the wheel of MPICH")
@pytest.mark.parametrize("cores", [1, 2])
def test_bound_ranks_yield_only_if_crowded_and_could_leave_no_shared_memory(cores):
    python("-c", BOUND, cores, ranks=2, timeout=60)


SCRIPT = "import eit_fenicsx as eit\n{}\nwith eit.abort_on_failure():\n    eit.Body; print(1)"


@pytest.mark.parametrize(
    "arguments",
    [(*PROGRAM, "--version"), ("-c", SCRIPT.format("")), ("-c", SCRIPT.format("eit.Body"))],
    ids=["the command", "a script", "a script that has loaded PETSc"],
)
def test_a_closed_pipe_ends_a_run_quietly(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, *arguments],
        stdout=writer,
        stderr=subprocess.PIPE,
        env={name: os.environ[name] for name in os.environ if name != "PYTHONUNBUFFERED"},
        timeout=60,
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")
