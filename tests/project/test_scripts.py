"""The shell scripts, with stand-ins for Slurm and pip so that nothing is installed."""

import os
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[2]


def executable(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/usr/bin/env bash\n{body}\n")
    path.chmod(0o755)


def requirements(*options):
    command = [sys.executable, ROOT / "scripts/requirements.py", *options]
    return [Requirement(line) for line in subprocess.check_output(command, text=True).splitlines()]


def test_every_dependency_has_a_pin_that_fits():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pairs = [line.split("==") for line in lines if not line.startswith("#")]
    pins = {canonicalize_name(name): version for name, version in pairs}
    for requirement in requirements("--test"):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_site_route_leaves_out_only_the_dolfinx_wheel():
    left_out = set(requirements()) - set(requirements("--site"))
    assert [requirement.name for requirement in left_out] == ["dolfinx-solver-real"]


def test_every_dependency_has_one_lowest_version():
    lowest = {requirement.name: requirement.specifier for requirement in requirements("--lowest")}
    for requirement in requirements():
        (pin,) = lowest[requirement.name]
        assert pin.operator == "==" and pin.version in requirement.specifier, requirement


def test_the_conda_environment_has_the_same_dependencies():
    *conda, from_pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    names = {"gmsh": "python-gmsh", "lazy-loader": "lazy_loader", "matplotlib": "matplotlib-base"}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (wheel,) = set(requirements()) - set(requirements("--site"))
    release = ".".join(str(wheel.specifier).lstrip("=").split(".")[:2])
    expected = {f"{names.get(r.name, r.name)}{r.specifier}" for r in requirements("--site")}
    expected |= {f"python{project['requires-python']}", f"fenics-dolfinx={release}"}
    expected |= {"pip", "adios2=*=mpi_mpich_*", "c-compiler", "mpich", "petsc=*=real*", "petsc4py"}
    assert {*conda, *from_pip["pip"]} == expected


@pytest.fixture
def clone(tmp_path):
    """A checkout whose Python only notes each pip install, and fails it while `broken` exists."""
    root = tmp_path / "a clone"
    shutil.copytree(ROOT / "scripts", root / "scripts")
    for name in ("pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, root)
    executable(
        root / ".venv/bin/python",
        'case "$*" in\n'
        "*pip*install*) echo >>installs; sleep 0.2; test ! -e broken ;;\n"
        '*eit_fenicsx.run*) printf "%s\\n" "$PWD" "${@: -1}" ;;\n'
        "esac",
    )
    return root


def installs(clone):
    return len((clone / "installs").read_text())


def test_concurrent_runs_install_once_and_keep_folder_and_arguments(clone, tmp_path):
    command = [clone / "scripts/run.sh", "my problem.toml"]
    runs = [subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) for _ in range(3)]
    for run in runs:
        assert run.communicate()[0].decode().splitlines() == [str(tmp_path), "my problem.toml"]
    assert installs(clone) == 1


def test_setup_repeats_only_after_a_change_or_a_failure(clone):
    def setup():
        return subprocess.run([clone / "scripts/setup.sh"]).returncode, installs(clone)

    assert setup() == setup() == (0, 1)
    (clone / "constraints.txt").write_text("numpy==2.0\n")
    (clone / "broken").touch()
    assert setup() == (1, 2)
    (clone / "broken").unlink()
    partial = clone / ".venv/lib/python3.12/site-packages/scipy-1.0.dist-info"
    partial.mkdir(parents=True)
    assert setup() == setup() == (0, 3)
    assert not partial.exists()


def slurm_job(folder, program, restarts=0, arguments="example --checkpoint", **variables):
    executable(folder / "eit-fenicsx", program)
    executable(folder / "scontrol", 'echo scontrol "$@"')
    environment = os.environ | {
        "PATH": f"{folder}:{os.environ['PATH']}",
        "EIT_LAUNCH": "env",
        "EIT_MAX_REQUEUES": "3",
        "SLURM_JOB_ID": "7",
        "SLURM_RESTART_COUNT": str(restarts),
    }
    # An ignored signal would be inherited, and bash cannot trap such a one.
    return subprocess.Popen(
        [ROOT / "scripts/slurm.sh", *arguments.split()],
        env=environment | variables,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGUSR1, signal.SIG_DFL),
    )


@pytest.mark.parametrize("status", [0, 1, 2])
def test_slurm_script_passes_on_the_status_without_requeueing(tmp_path, status):
    job = slurm_job(tmp_path, f"exit {status}")
    assert job.communicate()[0] == ""
    assert job.returncode == status


@pytest.mark.parametrize(
    ("sent", "restarts", "requeued"),
    [(signal.SIGUSR1, 2, True), (signal.SIGUSR1, 3, False), (signal.SIGTERM, 0, False)],
)
def test_slurm_script_requeues_only_when_time_is_up(tmp_path, sent, restarts, requeued):
    program = (
        "trap 'sleep 0.2; echo stopped; exit 1' TERM; echo started\n"
        "for _ in {1..600}; do sleep 0.05; done"
    )
    job = slurm_job(tmp_path, program, restarts)
    assert job.stdout.readline() == "started\n"
    job.send_signal(sent)
    lines = job.communicate()[0].splitlines()
    assert lines[0] == "stopped"
    assert ("scontrol requeue 7" in lines) == requeued
    assert job.returncode == 1


@pytest.mark.parametrize(
    ("arguments", "variables", "expected"),
    [
        ("study statistics", {}, "scontrol requeue 7"),
        ("--checkpoint", {"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "2"}, "requeue 7_2"),
        ("reconstruct tank.toml", {}, "scontrol update JobId=7 Requeue=0"),
        ("study scaling", {}, "scontrol update JobId=7 Requeue=0"),
    ],
)
def test_slurm_script_requeues_only_what_can_resume(tmp_path, arguments, variables, expected):
    program = "kill -USR1 $PPID; for _ in {1..20}; do sleep 0.05; done; exit 3"
    job = slurm_job(tmp_path, program, arguments=arguments, **variables)
    assert job.communicate()[0].endswith(expected + "\n")
    assert job.returncode == (3 if "Requeue=0" in expected else 1)
