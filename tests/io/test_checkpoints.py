import signal

import numpy as np
import pytest
from running import PROGRAM, kill, needs_adios, program, python, start, summary, wait_until

import eit_fenicsx as eit

PROBLEM = """
[mesh]
shape = "cylinder"
radius = 1
height = 1
size = 0.4
electrode_size = 0.2
refine = 1
[electrodes]
count = 8
width = 0.4
[protocol]
drive = "adjacent"
[data]
file = "results/simulate/voltages.csv"
[model]
conductivity = 1
contact_impedance = 0.1
calibrate = true
clusters = 60
[prior]
deviation = 0.5
correlation_length = 0.4
[noise]
of_largest = 1e-3
[simulation]
inclusions = [{ centre = [0.4, 0, 0.5], radius = 0.4, conductivity = 0.1 }]
[reconstruction]
methods = ["map", "2,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1", "tv"]
"""


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    file = tmp_path_factory.mktemp("checkpoints") / "p.toml"
    file.write_text(PROBLEM)
    program("simulate", file)
    program("reconstruct", file)
    return file, eit.load(file.parent / "results/reconstruct/result.h5")


@needs_adios
@pytest.mark.slow
def test_a_run_stopped_again_and_again_ends_with_the_same_result(uninterrupted, tmp_path):
    file, expected = uninterrupted
    command, folder = (
        ["reconstruct", file, "--checkpoint", "--out", tmp_path],
        tmp_path / "checkpoint",
    )

    def step():
        return max((int(path.stem[-9:]) for path in folder.glob("image-*.bp")), default=0)

    def stop_when(condition, ranks, number=None):
        job = start(*PROGRAM, *command, ranks=ranks)
        wait_until(condition, job)
        if number is None:
            return kill(job)
        job.send_signal(number)
        errors = job.communicate(timeout=60)[1]
        assert job.returncode != 0 and "PETSC ERROR" not in errors
        assert ranks > 1 or (job.returncode, errors) == (1, f"stopped by {number.name}\n")

    stop_when(lambda: any(folder.glob("*body.bp")), 2)  # as its write begins
    stop_when(lambda: step() >= 1 and (folder / "partial-state.bp").exists(), 2)
    assert (folder / "body.bp").exists()
    for ranks, number in (3, signal.SIGTERM), (1, signal.SIGTERM), (2, signal.SIGUSR1):
        before = step()
        stop_when(lambda before=before: step() > before, ranks, number)
    assert not (tmp_path / "result.h5").exists()

    output, _ = program(*command, ranks=3)
    assert "resuming after" in output
    assert not list(folder.glob("partial-*"))
    for method, image in eit.load(tmp_path / "result.h5").images.items():
        np.testing.assert_allclose(
            image.conductivity, expected.images[method].conductivity, rtol=1e-7
        )

    other = file.with_name("other.toml")
    other.write_text(PROBLEM.replace("deviation = 0.5", "deviation = 0.4"))
    _, errors = program("reconstruct", other, *command[2:], status=2)
    assert "deviation was 0.5, and is now 0.4" in errors
    for part in next(folder.glob("image-*.bp")).iterdir():
        part.unlink()
    assert "is damaged" in program(*command, status=2, ranks=2)[1]


@needs_adios
def test_the_example_goes_on_from_its_steps_on_other_ranks(tmp_path):
    command = ["example", "--case", "C2", "--method"]
    program(*command, "1,1", "--checkpoint", "--out", tmp_path / "resumed", ranks=2)
    output, _ = program(*command, "1,1,3", "--checkpoint", "--out", tmp_path / "resumed")
    assert "resuming after: 1; 1,1" in output
    program(*command, "1,1,3", "--out", tmp_path / "whole")
    resumed, whole = (summary(tmp_path / name)["methods"]["1,1,3"] for name in ("resumed", "whole"))
    for key in "res", "err", "factorizations", "block_solves":
        assert resumed[key] == pytest.approx(whole[key], rel=1e-7)


def test_without_adios_a_checkpoint_says_how_to_get_it(tmp_path):
    hidden = (
        "import sys; sys.modules['adios4dolfinx'] = None; from eit_fenicsx.run import main; main()"
    )
    _, errors = python("-c", hidden, "--checkpoint", "--out", tmp_path, status=2)
    assert "scripts/setup.sh --adios" in errors
