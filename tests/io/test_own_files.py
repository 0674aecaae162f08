"""Outputs do no harm: to input, on a full disk, or by outliving their run."""

import os
import resource
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from made_up import made_up_result, unit_box
from running import program

import eit_fenicsx as eit
from eit_fenicsx.io import own_files
from eit_fenicsx.io.fields import write_series
from eit_fenicsx.io.result_file import save

TANK = """
mesh = { shape = "disk", radius = 0.1, size = 0.02, electrode_size = 0.008 }
electrodes = { count = 8, width = 0.03 }
protocol = { drive = "adjacent" }
simulation = { conductivity = 0.2, contact_impedance = 1e-3 }
data = { file = "%s" }
"""


@pytest.fixture(scope="module")
def film():
    return made_up_result(unit_box(2, 6), frames=3)


@pytest.fixture
def said():
    lines = []
    eit.report_progress(lines.append)
    yield lines
    eit.report_progress()


def names(folder):
    return {path.name for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("command", "name", "ranks"),
    [
        ("forward", "voltages.csv", 2),
        ("segment", "labels.npz", 1),
        ("reconstruct", "frames.csv", 1),
    ],
)
def test_no_command_replaces_its_input(tmp_path, command, name, ranks):
    (tmp_path / "link").symlink_to(tmp_path)
    (tmp_path / "p.toml").write_text(TANK % name)
    eit.write_voltages(tmp_path / name, eit.standard_protocol(8), np.ones((2, 64)))
    before = (tmp_path / name).read_bytes()
    errors = program(command, "p.toml", "--out", "link", cwd=tmp_path, status=2, ranks=ranks)[1]
    assert f"link/{name}: the problem reads this file" in errors
    assert (tmp_path / name).read_bytes() == before


def test_simulate_replaces_only_what_it_wrote(tmp_path):
    (tmp_path / "p.toml").write_text(TANK % "voltages.csv")
    for command, status in ("simulate", 0), ("simulate", 0), ("forward", 2):
        program(command, "p.toml", "--out", ".", cwd=tmp_path, status=status)
    (tmp_path / "voltages.csv").write_text("measured")
    program("simulate", "p.toml", "--out", ".", cwd=tmp_path, status=2)


def test_an_earlier_releases_voltages_are_known_by_their_time(tmp_path):
    data = tmp_path / "voltages.csv"
    data.write_text("1")
    (tmp_path / "summary.json").write_text('{"command": "simulate"}')
    own_files.spare_inputs("simulate", tmp_path, [data.name], [data])
    os.utime(data, (0, data.stat().st_mtime + 3600))
    with pytest.raises(eit.InputError, match="reads this file"):
        own_files.spare_inputs("simulate", tmp_path, [data.name], [data])


def test_write_spares_the_data_of_its_result(tmp_path, film):
    (tmp_path / "frames.csv").write_text("measured")
    with pytest.raises(eit.InputError, match="reads this file"):
        eit.write(replace(film, settings={"data": {"file": str(tmp_path / "f*.csv")}}), tmp_path)
    assert names(tmp_path) == {"frames.csv"}


def test_an_earlier_runs_files_go_and_others_are_named(tmp_path, film, said):
    still = made_up_result(film.mesh)
    eit.write(replace(film, settings={"reconstruction": {"grid": 16}}), tmp_path)
    assert np.load(tmp_path / "grid.npz")["conductivity"].shape == (16, 16)
    assert names(tmp_path) == {*own_files.ALWAYS["reconstruct"], *own_files.optional_names(3, 16)}
    eit.write(still, tmp_path)
    assert names(tmp_path) == set(own_files.ALWAYS["reconstruct"])
    assert said.pop().endswith("left: frames.csv, grid.npz, image_series.h5, image_series.xdmf")
    for name in "frames.csv", "image_series.h5", "labels.csv":
        (tmp_path / name).write_text("frame,voltage")
    eit.write(still, tmp_path)
    assert said[0].endswith("not from this run: frames.csv, image_series.h5, labels.csv")
    assert (tmp_path / "frames.csv").exists()


@contextmanager
def room_for(size):
    """Refuse longer files, as a full disk would."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("share", [0, 0.3, 0.99])
@pytest.mark.parametrize("name", ["result.h5", "series.h5"])
def test_a_full_disk_leaves_the_earlier_file(tmp_path, film, name, share):
    path, steps = tmp_path / name, [(0.0, {"a": film.mesh.cell_volumes})] * 3

    def write():
        if name == "result.h5":
            save(film, path)
        else:
            write_series(path.with_suffix(".xdmf"), film.mesh, steps)

    write()
    before, listed = path.read_bytes(), names(tmp_path)
    refused = pytest.raises(
        eit.InputError, match=r"\.(h5|xdmf): cannot be written: File too large$"
    )
    with refused, room_for(int(share * len(before))):
        write()
    assert path.read_bytes() == before and names(tmp_path) == listed


@pytest.mark.parametrize("source", ["f", "f/*.csv", "*/*.csv", "**/*.csv"])
def test_no_output_joins_the_data(tmp_path, film, source):
    (tmp_path / "f").mkdir()
    eit.write_voltages(tmp_path / "f/v1.csv", eit.standard_protocol(8), np.ones(64))
    if source == "f":
        (tmp_path / "p.toml").write_text(TANK % source)
        errors = program("reconstruct", "p.toml", "--out", "f", cwd=tmp_path, status=2)[1]
        assert "among the data" in errors
    settings = {"data": {"file": str(tmp_path / source)}}
    with pytest.raises(eit.InputError, match="among the data"):
        eit.write(replace(film, settings=settings), tmp_path / "f")
    with pytest.raises(eit.InputError, match="among the data"):
        own_files.stay_out_of_data("forward", tmp_path / "f", ["voltages.csv"], settings)
    assert names(tmp_path / "f") == {"v1.csv"}
    own_files.stay_out_of_data("check", tmp_path / "f", ["body.png", "summary.json"], settings)
    (tmp_path / "f/v1.csv").unlink()
    own_files.stay_out_of_data("forward", tmp_path / "f", ["voltages.csv"], settings)
