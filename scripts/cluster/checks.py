"""The checks of check-cluster.sh, which runs them on the cluster of hosts.sh."""

import json
import os
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

PARTS = Path(__file__).parent
CLUSTER = Path(os.environ["CLUSTER"])
SHELL = shlex.quote(str(PARTS / "remote-shell.sh"))
WILDCARD = shlex.quote(str(PARTS / "wildcard.py"))
JOB_SCRIPT = shlex.quote(str(PARTS.parent / "slurm.sh"))
TWO_HOSTS = f"mpirun -launcher ssh -launcher-exec {SHELL} -localhost head -hosts node1,node2 -n 2"
OWN_CACHES = f"env EIT_FENICSX_CACHE={CLUSTER}/private/cache"
SIZE = "python -c 'import eit_fenicsx.parallel as p; print(f\"ranks {p.WORLD.size}\")'"
SECONDS = 180

EXAMPLE = "example"
RECONSTRUCT = f"reconstruct {CLUSTER}/tank.toml"
STUDY = "study statistics --case C1 --method 1 --samples 6"
_COSTS = re.compile("seconds|timings|memory|ranks|factorizations|block_solves|jacobians")


def start(command: str, **options) -> subprocess.Popen[str]:
    limited = ["timeout", "--signal", "KILL", str(SECONDS), *shlex.split(command)]
    return subprocess.Popen(limited, text=True, **options)


def run(command: str, status: int = 0) -> str:
    process = start(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    output = process.communicate(timeout=SECONDS + 10)[0]
    assert process.returncode == status, output
    return output


def wait_until(condition, seconds: float = SECONDS) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def cluster(function: str) -> None:
    subprocess.run(["bash", "-ec", f'source "$0"; {function}', PARTS / "hosts.sh"], check=True)


def submit(arguments: str, prefix: str = "") -> str:
    return run(f"{prefix} sbatch --parsable --time 30 --open-mode append {arguments}").strip()


def field(job: str, name: str) -> str:
    return re.findall(rf"\b{name}=(\S+)", run(f"scontrol show job {job}"))[0]


def log(job: str) -> str:
    path = Path(f"slurm-{job}.out")
    return path.read_text() if path.exists() else ""


def finish(job: str, exit_code: str = "0:0") -> str:
    wait_until(lambda: field(job, "JobState") not in ("PENDING", "RUNNING", "COMPLETING"))
    assert field(job, "ExitCode") == exit_code, log(job)
    return log(job)


def numbers(content, name: str = "") -> dict[str, float]:
    """The numbers in a summary, without those that tell what the run cost."""
    if isinstance(content, dict | list):
        items = content.items() if isinstance(content, dict) else enumerate(content)
        return {k: v for key, item in items for k, v in numbers(item, f"{name}/{key}").items()}
    return {name: content} if isinstance(content, int | float) and not _COSTS.search(name) else {}


def images(folder: Path) -> dict[str, np.ndarray]:
    with h5py.File(folder / "result.h5") as file:
        names: list[str] = []
        file.visit(names.append)
        arrays = {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}
        return {k: v[()] for k, v in arrays.items() if v.dtype.kind == "f" and not _COSTS.search(k)}


def assert_as_on_one_rank(command: str, ranks: int, folder: str = "out") -> None:
    serial = CLUSTER / f"serial-{command.split()[0]}"
    if not serial.exists():
        run(f"eit-fenicsx {command} --out {serial}")
    found, expected = (json.loads(Path(f, "summary.json").read_text()) for f in (folder, serial))
    assert (found["ranks"], expected["ranks"]) == (ranks, 1)
    assert len(numbers(expected)) > 10
    assert numbers(found) == pytest.approx(numbers(expected), rel=1e-6, abs=1e-9)
    if command == RECONSTRUCT:
        stored = images(Path(folder))
        assert stored
        for name, values in images(serial).items():
            scale = np.abs(np.nan_to_num(values)).max(initial=0)
            np.testing.assert_allclose(stored[name], values, 0, 1e-6 * scale, err_msg=name)


@pytest.fixture(scope="session", autouse=True)
def tank():
    os.chdir(CLUSTER)
    run("eit-fenicsx init tank.toml")
    run("eit-fenicsx simulate tank.toml")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    run("scancel --user root")
    for path in [*tmp_path.glob("slurm-*.out"), *CLUSTER.glob("slurm*.log")]:
        print(path.name, path.read_text()[-2000:], sep="\n")  # pytest shows it after a failure


@pytest.mark.parametrize("command", [EXAMPLE, RECONSTRUCT, STUDY], ids=lambda c: c.split()[0])
def test_two_hosts_with_their_own_caches(command):
    run(f"{OWN_CACHES} {TWO_HOSTS} eit-fenicsx {command} --out out")
    assert_as_on_one_rank(command, 2)


@pytest.mark.parametrize("launcher", [TWO_HOSTS, "srun --mpi=pmi2 -N 2"], ids=["mpirun", "srun"])
@pytest.mark.parametrize("choice", ["", "UCX_TLS=tcp,self", "MPIR_CVAR_CH4_NETMOD=ofi"])
def test_a_script_receives_from_any_source_on_the_users_network(launcher, choice):
    script = "import eit_fenicsx, runpy, sys; runpy.run_path(sys.argv[1])"
    output = run(f"env {choice} {launcher} python -c '{script}' {WILDCARD}")
    assert "received" in output.split()


def test_a_script_that_starts_mpi_first_works_or_is_told():
    script = "from mpi4py import MPI; import eit_fenicsx, runpy, sys; runpy.run_path(sys.argv[1])"
    command = f"{TWO_HOSTS} python -c '{script}' {WILDCARD}"
    if Path(sys.prefix, "lib/etc/ucx/ucx.conf").exists():
        assert "received" in run(command).split()
    else:
        assert run(command, status=2).count("Import eit_fenicsx before mpi4py") == 1


def test_plain_srun_is_refused_for_commands_and_scripts():
    job = submit(f"--ntasks 2 {JOB_SCRIPT} {RECONSTRUCT} --out out", "env EIT_LAUNCH=srun")
    (message,) = re.findall("^error: .*", finish(job, "2:0"), re.MULTILINE)
    assert "--mpi=pmi2" in message and not Path("out").exists()
    assert run(f"srun --nodes 2 {SIZE}", status=2).count(message) == 1


def test_other_ways_to_start_in_an_allocation_work():
    ways = [SIZE, f"srun -N 1 -n 1 {SIZE}", f"mpirun -n 1 {SIZE}", f"mpirun {SIZE}"]
    job = submit(f"--nodes 2 --wrap {shlex.quote(' && '.join(ways))}")
    assert re.findall(r"ranks (\d)", finish(job)) == list("11122")


@pytest.mark.parametrize("interface", ["none", "pmi2"])
def test_python_works_in_the_shell_of_srun(interface):
    keyboard, terminal = os.openpty()
    os.write(keyboard, f"{SIZE} >>sizes; {SIZE} >>sizes; exit\n".encode())
    command = f"setsid --ctty --wait srun --mpi={interface} -n 2 --pty bash --norc"
    assert start(command, stdin=terminal, stdout=terminal).wait() == 0
    assert Path("sizes").read_text() == 2 * "ranks 1\n"


def test_a_job_that_cannot_resume_keeps_its_nodes_and_runs_on():
    job = submit(f"--nodes 2 {JOB_SCRIPT} {RECONSTRUCT} --out out")
    wait_until(lambda: field(job, "Requeue") == "0")
    run(f"scancel --batch --signal USR1 {job}")
    assert "cannot resume" in finish(job)
    assert field(job, "Restarts") == "0"
    assert_as_on_one_rank(RECONSTRUCT, 2)


def test_a_requeued_job_resumes_under_pmi2():
    where = "--nodelist node1 --ntasks 2 --array 0"  # one host, whose shared memory it meets again
    prefix = "env EIT_LAUNCH='srun --mpi=pmi2'"
    job = submit(f"{where} {JOB_SCRIPT} {EXAMPLE} --checkpoint --out out", prefix) + "_0"
    wait_until(lambda: any(Path("out/checkpoint").glob("*-0*.bp")))
    run(f"scancel --batch --signal USR1 {job}")
    wait_until(lambda: field(job, "JobState") == "PENDING")
    # Slurm refuses a job that starts in the second in which it was stopped.
    run(f"scontrol update JobId={job} StartTime=now+3")
    assert "resuming after" in finish(job)
    assert field(job, "Restarts") == "1"
    assert_as_on_one_rank(EXAMPLE, 2)


def test_a_host_that_dies_ends_the_job_and_the_same_command_resumes():
    """Last, as the host comes back without Slurm. It has lost its cache too."""
    launch = f"{OWN_CACHES} EIT_FENICSX_HOST_TIMEOUT=6 {TWO_HOSTS}"
    command = f"{launch} eit-fenicsx {EXAMPLE} --checkpoint --out out"
    job = start(command, stderr=subprocess.PIPE)
    wait_until(lambda: any(Path("out/checkpoint").glob("*-0*.bp")))
    cluster("kill_host 2")
    assert "host node2 no longer answers" in job.communicate(timeout=60)[1]
    assert job.returncode == 1
    wait_until(lambda: subprocess.run(["pgrep", "eit-fenicsx"]).returncode == 1, 10)
    assert not Path("out/summary.json").exists()
    cluster("start_host 2")
    assert "resuming after" in run(command)
    assert_as_on_one_rank(EXAMPLE, 2)
