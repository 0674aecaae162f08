"""Two runs into one folder do not mix, whether they overlap or follow each other."""

import json
import os
import subprocess
import sys
import time

import pytest
from made_up import made_up_result, unit_box
from running import ROOT, kill, program, python, start, summary, wait_until

import eit_fenicsx as eit
from eit_fenicsx import leases, outputs
from eit_fenicsx.cli.app import dispatch
from eit_fenicsx.files import write_json, write_text
from eit_fenicsx.io import own_files
from eit_fenicsx.io.run_folder import RunFolder

TANK = """
mesh = { shape = "disk", radius = 0.1, size = 0.02, electrode_size = 0.008 }
electrodes = { count = 8, width = 0.03 }
protocol = { drive = "adjacent" }
"""

# It keeps the interpreter's lock while it holds the folder, as a factorisation does.
HOLDER = """
import ctypes, pathlib, socket, sys
from eit_fenicsx.io.run_folder import RunFolder
folder, host, moment = sys.argv[1:]
socket.gethostname = lambda: host
while not pathlib.Path(moment).exists():
    pathlib.Path(moment + host).touch()
with RunFolder(pathlib.Path(folder), "study scaling"):
    pathlib.Path(folder, host).touch()
    ctypes.PyDLL(None).sleep(120)
"""


def names(folder):
    return {path.name for path in folder.iterdir()}


@pytest.fixture
def hold(tmp_path):
    """Start a process that holds the folder `out` from a host of this name."""
    started = []

    def begin(host, moment=tmp_path):
        started.append(start("-c", HOLDER, tmp_path / "out", host, moment))
        if moment == tmp_path:
            wait_until((tmp_path / "out" / host).exists, started[-1])
        return started[-1]

    yield begin
    for process in started:
        if process.poll() is None:
            kill(process)


def test_every_command_refuses_a_folder_in_use(tmp_path, hold):
    hold(here := os.uname().nodename)
    (file := tmp_path / "p.toml").write_text(TANK)
    before, out = names(tmp_path / "out"), ["--out", str(tmp_path / "out")]
    studies = "statistics", "scaling", "coverage", "complexity", "verdicts", "shapes", "ball"
    commands = [["example"], *(["study", name] for name in studies)]
    commands += [[name, str(file)] for name in ("check", "forward", "simulate", "segment")]
    for command in commands:
        with pytest.raises(eit.InputError, match=rf"another run .*study scaling, .* on {here}"):
            dispatch([*command, *out])
    with pytest.raises(eit.InputError, match="another run"):
        eit.write(made_up_result(unit_box(2, 4)), tmp_path / "out")
    errors = program("reconstruct", file, *out, ranks=2, status=2)[1]
    assert "another run" in errors and errors.count("\n") == 1
    assert names(tmp_path / "out") == before


def test_another_hosts_run_blocks_until_it_is_killed(tmp_path, hold, monkeypatch):
    process, out = hold("far"), tmp_path / "out"
    with pytest.raises(eit.InputError, match="on far"), RunFolder(out, "example"):
        pass
    kill(process)  # and its keeper, as when the host dies
    (out / ".image.0123abcd.partial.png").touch()
    assert len(names(out)) == 3
    monkeypatch.setattr(leases, "SILENT_SECONDS", 0.3)
    with RunFolder(out, "example"):
        pass
    assert names(out) == {"far"}


def test_a_run_killed_on_this_host_is_not_waited_for(tmp_path, hold):
    kill(hold(os.uname().nodename))
    (left,) = leases.holders(tmp_path / "out", ".running")
    assert left.lives() is False


def test_of_runs_that_start_together_one_goes_on(tmp_path, hold):
    runs = {host: hold(host, tmp_path / "go") for host in "abc"}
    for host, process in runs.items():
        wait_until((tmp_path / f"go{host}").exists, process)
    (tmp_path / "go").touch()
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        running = {host for host, process in runs.items() if process.poll() is None}
        if len(running) < 2 and running <= names(tmp_path / "out"):
            break
        time.sleep(0.05)
    assert len(running) == 1 and names(tmp_path / "out") & set(runs) == running


def test_a_run_that_was_taken_for_dead_writes_nothing(tmp_path, hold):
    with RunFolder(tmp_path / "out", "example"):
        leases.holders(tmp_path / "out", ".running")[0].remove()
        hold(os.uname().nodename)
        with pytest.raises(eit.InputError, match="another run"):
            write_text(tmp_path / "out/slices.png", "late")
    assert not list(tmp_path.glob("out/*slices*"))


@pytest.mark.parametrize("has_written", [False, True])
def test_nor_does_it_touch_what_another_run_has_finished_since(tmp_path, has_written):
    with RunFolder(tmp_path, "reconstruct"):
        if has_written:
            write_text(tmp_path / "image.csv", "first")
        leases.holders(tmp_path, ".running")[0].remove()
        for name in "image.csv", "report.html":
            (tmp_path / name).write_text("second")
        with pytest.raises(eit.InputError, match="lost the folder"):
            write_text(tmp_path / "report.html", "late")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["second"] * 2


def test_a_folder_that_is_emptied_during_the_computation_is_used_again(tmp_path):
    with RunFolder(tmp_path, "reconstruct"):
        leases.holders(tmp_path, ".running")[0].remove()
        write_text(tmp_path / "report.html", "whole")
    assert names(tmp_path) == {"report.html"}


def test_a_lease_goes_with_its_process(tmp_path):
    script = "import os, pathlib, sys; from eit_fenicsx.leases import Lease\n"
    script += (
        "(Lease(pathlib.Path(sys.argv[1]), 'x').path / 'file').touch(); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path]).returncode == -9
    deadline = time.monotonic() + 30
    while names(tmp_path) and time.monotonic() < deadline:
        time.sleep(0.01)
    assert not names(tmp_path)


def test_a_failed_write_leaves_the_files_of_one_run(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(28, "No space left on device")

    film = made_up_result(unit_box(2, 6), frames=3)
    eit.write(film, tmp_path)
    earlier = names(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(eit.InputError, match="No space"):
        patch.setattr(os, "fsync", refuse)
        eit.write(made_up_result(film.mesh), tmp_path)
    assert names(tmp_path) == earlier
    monkeypatch.setattr(outputs, "write_report", refuse)
    with pytest.raises(eit.InputError, match="No space"):
        eit.write(made_up_result(film.mesh), tmp_path)
    assert names(tmp_path) == set(own_files.ALWAYS["reconstruct"]) - {"report.html", "image.png"}
    assert eit.load(tmp_path / "result.h5").frame_count == 1


def run(command, folder):
    """Write what a command does, and return its remarks."""
    with RunFolder(folder, command) as held:
        for name in own_files.ALWAYS.get(command, ()):
            write_text(folder / name, command)
        write_json(held.summary, {"command": command})
        return held.remarks()


@pytest.mark.parametrize(
    ("commands", "main", "others"),
    [
        (["reconstruct", "check", "simulate", "check"], "reconstruct", ["check", "simulate"]),
        (["simulate", "check"], "check", ["simulate"]),
        (["check", "reconstruct", "segment", "reconstruct"], "reconstruct", ["check", "segment"]),
    ],
)
def test_no_command_destroys_anothers_summary(tmp_path, commands, main, others):
    for command in commands:
        run(command, tmp_path)
    found = {path.name: json.loads(path.read_text())["command"] for path in tmp_path.glob("*.json")}
    assert found == {"summary.json": main} | {f"summary-{name}.json": name for name in others}


def test_the_studies_and_the_example_name_stale_files(tmp_path):
    assert run("example", tmp_path) == run("example", tmp_path) == []
    (tmp_path / "run-mumps-2.json").touch()
    (said,) = run("study scaling", tmp_path)
    assert all(name in said for name in ("slices.png", "run-mumps-2.json", "summary-example.json"))
    assert "scaling.png" in run("example", tmp_path)[0]
    assert "run-mumps" not in run("study complexity", tmp_path)[0]


def test_check_leaves_a_reconstructions_summary(tmp_path):
    run("reconstruct", tmp_path)
    (tmp_path / "p.toml").write_text(TANK)
    output = program("check", tmp_path / "p.toml", "--out", tmp_path)[0]
    assert summary(tmp_path) == {"command": "reconstruct"} and "not from this run" in output
    assert "verdict" in json.loads((tmp_path / "summary-check.json").read_text())
    assert not list(tmp_path.glob(".*"))


def test_a_result_is_written_and_read_without_locks(tmp_path, shim):
    script = (
        "import sys, made_up, eit_fenicsx as eit\n"
        "eit.write(made_up.made_up_result(made_up.unit_box(2, 4), frames=2), sys.argv[1])\n"
        "print(eit.load(sys.argv[1] + '/result.h5').frame_count)"
    )
    env = shim | {"SHIM_FLOCK": "37"}
    assert python("-c", script, tmp_path, cwd=ROOT / "tests", env=env)[0] == "2\n"
