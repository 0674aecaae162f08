"""Running the program, and scripts, as a user would."""

import contextlib
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests/data"
PROGRAM = "-m", "eit_fenicsx.run"

needs_adios = pytest.mark.skipif(
    not (importlib.util.find_spec("adios4dolfinx") or os.environ.get("EIT_REQUIRE_ADIOS")),
    reason="adios4dolfinx is missing; run scripts/setup.sh --adios",
)

# MPI, once started in the test process, leaves variables that would mislead its children.
_ENVIRONMENT = {
    name: value for name, value in os.environ.items() if not name.startswith(("PMI_", "OMPI_"))
} | {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}


def start(*arguments, ranks=1, env=None, cwd=None):
    launcher = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    prefix = [launcher, "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*prefix, sys.executable, *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=_ENVIRONMENT | (env or {}),
        cwd=cwd,
    )


def kill(process):
    """Send SIGKILL to a job and all its ranks."""
    import psutil

    for member in [*psutil.Process(process.pid).children(recursive=True), process]:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.kill()
    process.communicate()


def python(*arguments, status=0, timeout=600, **options):
    """Run to the end, check the exit status, and return (stdout, stderr)."""
    process = start(*arguments, **options)
    try:
        output, errors = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        kill(process)
        raise
    assert process.returncode == status, output + errors
    return output, errors


def program(*arguments, **options):
    return python(*PROGRAM, *arguments, **options)


def wait_until(condition, process, timeout=300):
    deadline = time.monotonic() + timeout
    while not condition():
        assert process.poll() is None, process.communicate()
        if time.monotonic() > deadline:
            kill(process)
            raise TimeoutError
        time.sleep(0.001)


def summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text())
