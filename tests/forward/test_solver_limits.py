"""Solvers at the limits of memory, disk and integers, and with options that are wrong."""

import gc
import os
import re
import resource
import shutil
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from mpi4py import MPI
from running import ROOT, kill, program, python, start, wait_until
from small_models import complex_model, relative, smooth_model

from eit_fenicsx import leases, memory
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.forward import mumps, solver
from eit_fenicsx.forward.capacity import MemoryShortage
from eit_fenicsx.forward.options import SolverOptions

ON_DISK = {"kind": "out-of-core"}
TANK = """
mesh = { shape = "disk", radius = 0.1, size = 0.02, electrode_size = 0.008, refine = 2 }
electrodes = { count = 8, width = 0.03 }
protocol = { drive = "adjacent" }
model = { conductivity = 0.2, contact_impedance = 1e-3 }
"""


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (tmp_path / "p.toml").write_text(TANK)
    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    return tmp_path / "scratch"


def forward_on_disk(scratch):
    return "forward", scratch.parent / "p.toml", "--solver", "out-of-core"


def test_a_missing_scratch_folder_is_named_with_its_host(ball, scratch, monkeypatch):
    scratch.rmdir()
    for name, count in ("PMI_SIZE", "2"), ("MPI_LOCALNRANKS", "1"):
        monkeypatch.setenv(name, count)
    with pytest.raises(SolverError, match=rf"scratch: .*No such.*\(on {os.uname().nodename}\)"):
        smooth_model(ball, solver=ON_DISK).at()


def test_a_factors_size_on_disk_is_foreseen(ball, scratch, monkeypatch):
    model = smooth_model(ball, solver=ON_DISK)
    model.at()
    size = sum(path.stat().st_size for path in scratch.glob("*/*"))
    model.close()
    assert not list(scratch.iterdir())

    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1.3 * size))
    smooth_model(ball, solver=ON_DISK).at()
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=0.9 * size))
    for options in ON_DISK, {"petsc": {"mat_mumps_icntl_22": 1}}:
        with pytest.raises(MemoryShortage, match=rf"^{scratch}: .* MiB of space, and .* are free"):
            smooth_model(ball, solver=options).at()
    gc.collect()
    leases.release_empty()
    assert not list(scratch.iterdir())


def test_a_script_that_closes_no_model_ends_quietly(scratch):
    script = (
        "import made_up, small_models\n"
        "for _ in range(2):\n"
        f"    point = small_models.smooth_model(made_up.unit_box(2, 6), 4, solver={ON_DISK}).at()"
    )
    assert python("-c", script, cwd=ROOT / "tests", env={"TMPDIR": str(scratch)})[1] == ""
    assert not list(scratch.glob("*/*"))


def test_a_folder_that_is_removed_is_named(disk, scratch, monkeypatch):
    monkeypatch.setattr(solver.Solver, "_check_room", lambda self: self._scratch.path.rmdir())
    with pytest.raises(MemoryShortage, match=rf"^{scratch}: .* was removed"):
        smooth_model(disk, solver=ON_DISK).at()


def test_a_limit_on_files_is_foreseen(ball, scratch):
    model, before = smooth_model(ball, solver=ON_DISK), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, before[1]))
    try:
        with pytest.raises(MemoryShortage, match=r"ulimit -f allows 0\.1"):
            model.at()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_disk_that_fills_up_is_named_and_cannot_hang(scratch, shim):
    """A write that fails late finds the factorisation waiting for it."""
    env = shim | {"SHIM_DELAY_MS": "500", "TMPDIR": str(scratch)}
    errors = program(*forward_on_disk(scratch), env=env, status=1, timeout=90)[1]
    assert errors.startswith(
        f"error: {scratch}: the out-of-core factor cannot be written: no space"
    )
    assert not list(scratch.iterdir())


def test_the_next_run_removes_a_killed_runs_factor_and_no_live_ones(disk, scratch, shim):
    env = shim | {"SHIM_DELAY_MS": "100000", "TMPDIR": str(scratch)}
    process = start("-m", "eit_fenicsx.run", *forward_on_disk(scratch), env=env)
    try:
        wait_until(lambda: list(scratch.glob("*/*_mumps_*")), process)
        (factor,) = scratch.glob("*/*_mumps_*")
        smooth_model(disk, solver=ON_DISK).at()
    finally:
        kill(process)
    assert factor.exists()
    far = scratch / "eit-mumps.1.1.00000000.far"
    far.mkdir()
    smooth_model(disk, solver=ON_DISK).at()
    assert not factor.exists() and far.exists()


@pytest.mark.parametrize(
    ("status", "kind", "words"),
    [
        (-5, MemoryShortage, "out of memory"),
        (-9, MemoryShortage, "out of workspace"),
        (-10, SolverError, "singular"),
        (-51, SolverError, "32-bit"),
        (-38, InputError, "parallel analysis"),
        (-53, SolverError, "error -53"),
    ],
)
def test_only_a_singular_matrix_is_called_so(status, kind, words):
    error = mumps.error_of(status, 0, SolverOptions(petsc={"ksp_view": None}))
    assert isinstance(error, kind) and words in str(error)
    assert ("singular" in str(error)) == (status == -10)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mat_mumps_icntl_23": 1}, "more memory than mat_mumps_icntl_23 allows"),
        ({"mat_mumps_icntl_31": 1}, "discard the factor"),  # which only the solve finds
        ({"mat_mumps_icntl_7": "x"}, "no integer"),
    ],
)
def test_options_that_cannot_work_are_bad_input(ball, options, words):
    with pytest.raises(InputError, match=words):
        smooth_model(ball, solver={"petsc": options}).at()


def test_an_unknown_type_exits_with_2_and_one_line(scratch):
    arguments = "forward", scratch.parent / "p.toml", "--petsc", "-pc_type nonsense"
    errors = program(*arguments, ranks=2, status=2)[1]
    assert "-pc_type nonsense" in errors and errors.count("\n") == 1


def test_each_unused_option_is_named_once(scratch):
    file = scratch.parent / "p.toml"
    file.write_text(TANK + "solver.petsc = { in_file = 1, mat_mumps_icntl_14 = 30 }")
    env = {"PETSC_OPTIONS": "-eit_mat_mumps_icntl_7 0 -eit_typo -ksp_type cg -malloc_debug 0"}
    flags = "--petsc", "-ksp_view -in_flags 3 -mat_mumps_cntl_1 0.1"
    output, errors = program("simulate", file, *flags, env=env, ranks=2)[:2]
    named = re.findall(r"^warning: the PETSc option -(\w+) was not used", errors, re.MULTILINE)
    assert sorted(named) == ["eit_typo", "in_file", "in_flags", "ksp_type"]
    assert errors.count("\n") == 4 and "WARNING" not in output


@pytest.mark.parametrize("make", [smooth_model, complex_model])
def test_columns_go_in_batches_below_the_limit(disk, make, monkeypatch):
    model = make(disk)
    expected, sizes, solve = model.at().values, [], solver.Solver._solve

    def counting(self, right, solutions):
        sizes.append(right.getSize()[1])
        solve(self, right, solutions)

    (first,) = model.system.solvers.values()
    monkeypatch.setattr(solver, "_MOST_ENTRIES", 4 * first.matrix.order - 1)
    monkeypatch.setattr(solver.Solver, "_solve", counting)
    assert relative(make(disk).at().values, expected) < 1e-12 and sizes == [3, 3, 1]


def test_cg_fails_if_any_column_does(disk):
    model = smooth_model(disk, solver={"kind": "cg"})
    used = model.system.solvers[model.at().slot]
    used._ksp.setTolerances(max_it=2)
    loads = np.zeros((used.numbering.size, 2))
    loads[0, 0] = 1  # the last column is zero, and so converges at once
    with pytest.raises(SolverError, match="did not converge"):
        used.solve(loads)


def test_groups_share_their_node():
    script = (
        "from mpi4py import MPI; from eit_fenicsx.memory import GIB, available_per_rank\n"
        "world = MPI.COMM_WORLD\n"
        "for comm in MPI.COMM_SELF, world.Split(world.rank // 2), world:\n"
        "    assert 0.9 < available_per_rank(comm) / GIB < 1"
    )
    python("-c", script, ranks=3, env={"EIT_FENICSX_MEMORY": "3"})


def test_a_group_keeps_its_share_while_the_others_take_theirs(monkeypatch):
    monkeypatch.setattr(MPI, "COMM_WORLD", SimpleNamespace(size=10))
    monkeypatch.setattr(memory, "_first_looks", {})
    monkeypatch.setattr(memory, "_control_group_room", list)
    monkeypatch.setenv("SLURM_STEP_TASKS_PER_NODE", "3(x2),4")
    monkeypatch.setenv("SLURM_NODEID", "2")
    for free, expected in (8e9, 2e9), (3e9, 2e9), (1e9, 1e9):
        monkeypatch.setattr(psutil, "virtual_memory", lambda n=free: SimpleNamespace(available=n))
        assert memory.available_per_rank(MPI.COMM_SELF) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_what_is_offered_under_a_ulimit_can_be_had(kind):
    script = (
        "import mmap, resource; from mpi4py import MPI; from eit_fenicsx import memory\n"
        f"resource.setrlimit(resource.{kind}, (2**30, 2**30))\n"
        "room = memory.available_per_rank(MPI.COMM_WORLD)\n"
        "assert 2**28 < room < 2**30 and memory.available_on_node(MPI.COMM_WORLD)[0] < 2**30\n"
        "mmap.mmap(-1, int(0.99 * room), mmap.MAP_PRIVATE)"
    )
    python("-c", script)
