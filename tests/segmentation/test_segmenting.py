"""The segmentation of a problem, from Python and from the command line."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from running import program, summary
from small_tank import uses

import eit_fenicsx as eit
from eit_fenicsx.io.data.lists import write_voltages

TANK = """
[mesh]
shape = "disk"
radius = 0.1
size = 0.01
electrode_size = 0.004
[electrodes]
count = 16
width = 0.015
"""
SECTIONS = tomllib.loads(TANK)
PLACES = [(0.04, 0.02), (-0.03, -0.04)]


@pytest.fixture(scope="module")
def data():
    inclusions = [
        {"centre": PLACES[0], "radius": 0.025, "conductivity": 0.002},
        {"centre": PLACES[1], "radius": 0.02, "conductivity": 20},
    ]
    truth = {"conductivity": 0.2, "contact_impedance": 1e-3, "inclusions": inclusions, "refine": 1}
    return eit.simulate(eit.Problem(**SECTIONS, protocol={"drive": "adjacent"}, simulation=truth))


def test_the_command_on_two_ranks_is_python_on_one_and_heeds_dead_electrodes(data, tmp_path):
    protocol = data.protocol
    is_dead = protocol.currents[9, protocol.pattern] != 0
    is_dead |= protocol.measurements[9, protocol.channel] != 0
    write_voltages(tmp_path / "v.csv", protocol, np.where(is_dead, 0, data.voltages[0]))
    write_voltages(tmp_path / "<b>r.csv", protocol, data.reference)
    sections = '[protocol]\ndrive = "adjacent"\n'
    sections += '[data]\nfile = "v.csv"\nreference = "<b>r.csv"\ndead_electrodes = [10]\n'
    (tmp_path / "p.toml").write_text(f"{TANK}{sections}[segmentation]\nsize = 0.35\n")
    output = program("segment", tmp_path / "p.toml", "--grid", 40, ranks=2)[0]
    folder = tmp_path / "results/segment"
    written = summary(folder)
    assert "Verdict: good" in output and (written["verdict"], written["findings"]) == ("good", [])
    assert written["cost"]["factorizations"] > 20
    assert written["background_conductivity"] == pytest.approx(0.2, rel=0.05)
    assert [item["kind"] for item in written["objects"]] == ["resistive", "conductive"]
    centres = np.array([item["centre"] for item in written["objects"]])
    assert centres == pytest.approx(np.array(PLACES), abs=0.003)
    page = (folder / "report.html").read_text()
    assert "Verdict: good" in page and "&lt;b&gt;r.csv" in page and "<b>r.csv" not in page

    found = eit.segment(eit.Problem.read(tmp_path / "p.toml"))
    assert found.level_set.prior.size == 0.35
    table = np.genfromtxt(folder / "labels.csv", delimiter=",", names=True)
    points = np.column_stack([table["x"], table["y"]])
    assert (table["label"] == found.labels(points)).mean() > 0.999
    chances = found.probabilities(points)
    assert table["probability_conductive"] == pytest.approx(chances[:, 2], abs=0.01)
    with np.load(folder / "labels.npz") as grid:
        assert grid["format"] == 1 and grid["probabilities"].shape == (40, 40, 3)
        pixels = [(abs(grid["x"] - x).argmin(), abs(grid["y"] - y).argmin()) for x, y in PLACES]
        assert [grid["labels"][pixel] for pixel in [*pixels, (0, 0)]] == [1, 2, -1]
    paths = eit.write(found, tmp_path / "again", grid=8)
    assert {path.name for path in paths} | {"summary.json"} == {p.name for p in folder.iterdir()}


def test_a_model_with_a_problems_measurements_heeds_dead_electrodes(data, tmp_path):
    frames = np.where(uses(data.protocol, 10), 1.0, [data.reference, data.voltages[0]])
    np.save(tmp_path / "v.npy", frames)
    keys = {"file": tmp_path / "v.npy", "reference_frames": 1, "frames": 2, "dead_electrodes": [10]}
    problem = eit.Problem(**SECTIONS, protocol={"drive": "adjacent"}, data=keys)
    assert not uses(problem.measurements.protocol, 10).any()
    body = eit.Body(problem.mesh)
    model = eit.ForwardModel(body, eit.LogConductivity(body, 0.2), eit.ConstantContacts(body, 1e-3))
    found = eit.segment(model, problem.measurements)
    assert found.verdict == "good" and found.labels(PLACES).tolist() == [1, 2]


def test_the_frame_with_the_largest_change_is_labelled_but_no_stuck_one(data):
    change = data.voltages[0] - data.reference
    frames = data.reference + np.outer([0.6, 0.8, 0, 1, 0.9], change)
    frames[2] = 0
    problem = eit.Problem(**SECTIONS, data=replace(data, voltages=frames))
    found = eit.segment(problem)
    assert found.frame_number == 4 and "`frames` in [data]" in found.notes[0]
    assert [finding.frames for finding in found.findings] == [(3,)]
    assert found.labels(PLACES).tolist() == [1, 2]


def test_bad_input_names_its_place(data):
    with pytest.raises(eit.InputError, match=r"\[segmentation\] sise.*Did you mean 'size'"):
        eit.Problem(**SECTIONS, segmentation={"sise": 0.2})
    with pytest.raises(eit.InputError, match=r"\[segmentation\] share.*from 0.001 to 0.4"):
        eit.Problem(**SECTIONS, segmentation={"share": 4})
    with pytest.raises(eit.InputError, match="data: segmentation needs a reference"):
        eit.segment(eit.Problem(**SECTIONS, data=replace(data, reference=None)))
    with pytest.raises(eit.InputError, match="takes no other argument"):
        eit.segment(eit.Problem(**SECTIONS, data=data), prior={"size": 0.2})
