"""Checkpoints of each format are read, and a run goes on from those of release 571ca27."""

import json
import shutil
from collections import Counter

import meshio
import numpy as np
import pytest
from running import DATA, needs_adios, program, summary

import eit_fenicsx as eit
from eit_fenicsx.inverse.estimate import Estimate, Progress
from eit_fenicsx.io.checkpoint import Checkpoint
from eit_fenicsx.io.claim import claim
from eit_fenicsx.ledger import Cost

RELEASE = DATA / "release_571ca27"

STEPS = {
    "2": Estimate(
        parameters=np.array([3.0, 12.0]),
        terms=(np.array([1.0, 7.0]), np.array([2.0, 8.0])),
        cost=Cost(Counter(factor=1, solve=2), {"factor": 0.5, "solve": 0.25}),
        outcome="order 2",
        warnings=("a step left the admissible set",),
        diverged=True,
    ),
    "map, unfinished": Estimate(
        parameters=np.array([0.5, 12.0]),
        progress=Progress(4, np.array([0.5, 13.0]), np.array([2.0, 52.0])),
    ),
}


def reopened(folder, tmp_path):
    """A copy of a stored checkpoint, opened with its own settings."""
    copy = shutil.copytree(folder, tmp_path / "checkpoint")
    return Checkpoint(copy, json.loads((copy / "settings.json").read_text())["settings"])


def assert_holds_the_steps(journal):
    assert list(journal) == list(STEPS)
    for name, step in STEPS.items():
        np.testing.assert_equal(vars(journal[name]), vars(step))


@needs_adios
def test_steps_come_back_whole_and_under_their_own_label_only(tmp_path):
    journal = Checkpoint(tmp_path, {}).journal("frame-1-heavy")
    for name, step in STEPS.items():
        journal.record(name, step)
    assert_holds_the_steps(Checkpoint(tmp_path, {}).journal("frame-1-heavy"))
    assert not Checkpoint(tmp_path, {}).journal("frame-1")


@needs_adios
def test_format_2_opens_for_good(tmp_path):
    assert_holds_the_steps(reopened(DATA / "newer_formats/checkpoint_2", tmp_path).journal())


@needs_adios
def test_format_1_gives_an_iterations_state_back(tmp_path):
    journal = reopened(RELEASE / "given/checkpoint", tmp_path).journal()
    assert list(journal) == ["resummed", "2", "2,1", "map, unfinished"]
    np.testing.assert_allclose(sum(journal["2"].terms), journal["2"].parameters)
    assert journal["2,1"].cost.factorizations == 2 and journal["2,1"].progress is None

    step = journal["map, unfinished"]
    assert (step.terms, step.progress.steps) == ((), 2)
    np.testing.assert_array_equal(step.progress.offset, step.parameters)
    contacts = slice(-8, None)  # independent, with the default deviation of 0.3
    np.testing.assert_allclose(0.3**2 * step.progress.dual[contacts], step.parameters[contacts])


def test_an_older_folder_takes_the_new_format_and_a_newer_one_is_refused(tmp_path):
    claim(tmp_path, 1, {"seed": 3})
    with pytest.raises(eit.InputError, match="seed was 3"):
        claim(tmp_path, 2, {"seed": 4})
    claim(tmp_path, 1, {"seed": 3})  # a refusal changes nothing
    claim(tmp_path, 2, {"seed": 3})
    with pytest.raises(eit.InputError, match="has format 2, but this release reads 1"):
        claim(tmp_path, 1, {"seed": 3})


@needs_adios
@pytest.mark.parametrize(("name", "ranks"), [("given", 2), ("estimated", 1)])
def test_a_released_run_ends_as_an_uninterrupted_one_does(name, ranks, tmp_path):
    file, out = RELEASE / f"{name}.toml", shutil.copytree(RELEASE / name, tmp_path / name)
    mesh = out / "checkpoint/body.bp/data.0"
    written = mesh.stat().st_mtime_ns
    output, _ = program("reconstruct", file, "--checkpoint", "--out", out, ranks=ranks)
    assert mesh.stat().st_mtime_ns == written
    if name == "given":  # steps that rest on the release's estimates need not be reused
        assert "resuming after resummed; 2; 2,1; map, unfinished" in output

    resumed, whole = eit.load(out / "result.h5"), eit.reconstruct(eit.Problem.read(file))
    assert list(resumed.images) == list(whole.images)
    for method, image in whole.images.items():
        for quantity in "conductivity", "contact_impedance", "deviation", "misfit":
            found = getattr(resumed.images[method], quantity)
            np.testing.assert_allclose(found, getattr(image, quantity), rtol=1e-6)
        assert resumed.images[method].notes == image.notes


@needs_adios
def test_a_released_example_goes_on(tmp_path):
    first = reopened(RELEASE / "example/checkpoint", tmp_path / "copy").journal()["1"]
    shutil.copytree(RELEASE / "example/checkpoint", tmp_path / "checkpoint")
    methods = "--method", "1", "--method", "1,1"
    output, _ = program("example", "--case", "C2", *methods, "--checkpoint", "--out", tmp_path)
    assert "resuming after: 1\n" in output
    fields = meshio.read(tmp_path / "reconstruction.vtu").cell_data
    expected = first.parameters[fields["cluster"][0].astype(int) - 1]
    np.testing.assert_allclose(fields["log_conductivity_1"][0], expected, rtol=1e-6)

    resumed, whole = summary(tmp_path), summary(RELEASE / "example")
    assert resumed.keys() >= whole.keys()
    if resumed["meshes"]["simulation"]["cells"] != whole["meshes"]["simulation"]["cells"]:
        pytest.skip("gmsh makes another mesh here than the release's")
    for method, values in whole["methods"].items():
        assert resumed["methods"][method].keys() >= values.keys()
        for key in "res", "err", "factorizations", "block_solves":
            assert resumed["methods"][method][key] == pytest.approx(values[key], rel=1e-6)


@needs_adios
def test_a_disk_of_many_electrodes_keeps_the_mesh_that_its_checkpoint_began_with(tmp_path):
    from eit_fenicsx.geometry.electrodes import Ring
    from eit_fenicsx.geometry.shapes import disk

    sizes = {"size": 0.2, "electrode_size": 0.08}
    problem = eit.Problem(
        mesh={"shape": "disk", "radius": 1, **sizes}, electrodes={"count": 34, "width": 0.1}
    )
    released = disk(1, Ring(34, 0.1), centre_node=False, **sizes)
    assert len(released.cells) != len(problem.mesh.cells)
    np.testing.assert_array_equal(problem.as_released().mesh.cells, released.cells)


@needs_adios
def test_a_shape_of_default_sizes_resumes_with_the_linear_mesh_of_format_1(tmp_path):
    from eit_fenicsx.geometry.electrodes import Ring
    from eit_fenicsx.geometry.shapes import disk
    from eit_fenicsx.imaging.models import make_body

    file, out = tmp_path / "tank.toml", tmp_path / "out"
    file.write_text(
        '[mesh]\nshape = "disk"\nradius = 1\n[electrodes]\ncount = 8\nwidth = 0.3\n'
        '[protocol]\ndrive = "adjacent"\n[data]\nfile = "v.npy"\n'
        "[model]\nconductivity = 1\ncontact_impedance = 0.1\nclusters = 40\n"
    )
    np.save(tmp_path / "v.npy", eit.predict(eit.Problem.read(file)))
    old = eit.Problem.read(file).as_released()
    assert "degree" not in old.identity()
    make_body(old, Checkpoint(out / "checkpoint", old.identity()))
    program("reconstruct", file, "--checkpoint", "--method", 1, "--out", out)
    mesh = summary(out)["mesh"]
    assert (mesh["degree"], mesh["cells"]) == (1, len(disk(1, Ring(8, 0.3)).cells))

    file.write_text(file.read_text().replace("radius = 1", "radius = 1\ndegree = 2"))
    _, errors = program("reconstruct", file, "--checkpoint", "--out", out, status=2)
    assert "other settings" in errors
