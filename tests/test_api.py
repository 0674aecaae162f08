"""What a script or a notebook meets: arguments, changed objects, plots and progress."""

import inspect
import io
import re
from dataclasses import replace
from functools import cached_property

import numpy as np
import pytest
import small_tank
from made_up import made_up_result, unit_box
from matplotlib.figure import Figure
from PIL import Image
from running import program, python, summary
from small_models import smooth_model

import eit_fenicsx as eit
from eit_fenicsx.inverse import progress
from eit_fenicsx.result import Geometry

PAIRS = np.eye(4) - np.roll(np.eye(4), 1, axis=0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m: smooth_model(m, solver={"knd": "cg"}), "Did you mean 'kind'"),
        (lambda m: smooth_model(m, solver="cg"), "expected a dictionary"),
        (lambda m: smooth_model(m, solver={"tolerance": "small"}), "tolerance"),
        (lambda m: eit.segment(smooth_model(m), None, {"sise": 1}), "Did you mean 'size'"),
        (lambda m: eit.Body(m, refine=-1), "refine"),
        (lambda m: eit.Problem(m, refine=-1), "refine"),
        (lambda m: eit.Noise(1e-6), "a variance for each datum"),
        (lambda m: eit.Noise([[1, 0, 0], [0, 1, 0]]), "covariance matrix"),
        (lambda m: eit.Protocol(PAIRS, PAIRS, [1, 4], [1, 2]), "no pattern 4; they count from 0"),
        (lambda m: eit.Protocol(PAIRS, PAIRS, [0, 1], [0, -1]), "no channel -1"),
        (lambda m: eit.Protocol(PAIRS, PAIRS, [0.5], [0]), "no pattern 0.5"),
        (lambda m: eit.Protocol(PAIRS, PAIRS, [0, 1], [0]), "a channel for 1"),
        (lambda m: eit.Protocol.from_matrices(PAIRS[0], PAIRS), "a row for each electrode"),
    ],
)
def test_bad_arguments_are_named(disk, make, message):
    with pytest.raises(eit.InputError, match=message):
        make(disk)


def test_a_protocol_acts_beside_measurements(disk):
    own, model = eit.standard_protocol(8), smooth_model(disk)
    volts = model.voltages(own)

    def read(data, protocol):
        found = eit.Problem(disk, data, protocol=protocol).measurements
        for frame in found.voltages[0], found.reference:
            np.testing.assert_allclose(frame, model.voltages(found.protocol))
        return len(found.protocol)

    negated, turned = eit.Measurements(own, -volts, -volts), eit.standard_protocol(8, sign=-1)
    section = {"drive": "adjacent", "sign": -1}
    assert read(negated, {"sign": -1}) == read(negated, section) == read(negated, turned) == 64
    assert read(negated, {"sign": -1, "driven": False}) == 8 * 5
    assert read(replace(negated, protocol=turned), section) == 64  # not turned a second time


def test_a_changed_field_reaches_the_model_and_the_inversion(disk):
    model, protocol = smooth_model(disk), eit.standard_protocol(8)
    data = model.voltages(protocol)
    likelihood = eit.Likelihood(protocol, eit.Noise.proportional(data, 1e-3))
    inversion = eit.Inversion(model, likelihood, [np.ones(model.size)])
    assert not inversion.reconstruct(data, 1).parameters.round(6).any()
    expected = model.voltages(protocol, np.r_[np.full(30, 0.05), np.zeros(model.size - 30)])
    model.parametrization.conductivity.background = 0.5 * np.exp(0.05)
    np.testing.assert_allclose(model.voltages(protocol), expected)
    back = inversion.reconstruct(data, 1).parameters[:30]
    assert np.median(back) == pytest.approx(-0.05, rel=0.2)


def test_a_plot_shows_the_frames_values_in_its_body():
    result = made_up_result(unit_box(2, 6), frames=3)
    points, mesh = result.mesh.points, result.mesh
    moves = {"movement_weights": np.arange(3.0)[:, None], "movement_fields": points[None]}
    geometry = Geometry(
        stated_points=points,
        reference_points=points,
        outline_deviation=points[:, 0],
        electrode_covariance=np.zeros((4, 2, 2)),
    )
    result = replace(result, images={"1": replace(result.image(), **moves)}, geometry=geometry)
    left, right = Figure().subplots(1, 2)
    assert mesh.plot(left) is left and result.plot(right, frame=2) is right
    assert [text.get_text() for text in left.texts] == ["1", "2", "3", "4"]
    change = 100 * (result.image().conductivity[2] / result.reference_conductivity - 1)
    drawn = right.collections[0].get_array()
    np.testing.assert_allclose(drawn, change[result.clusters.labels], atol=1e-9)
    assert right.dataLim.x1 == pytest.approx(3)
    right.figure.savefig(io.BytesIO())


@pytest.mark.parametrize("dim", [2, 3])
def test_meshes_and_results_show_themselves(dim):
    result = made_up_result(unit_box(dim, 3), phase=0.2, difference=False)
    for shown in result, result.mesh:
        assert np.asarray(Image.open(io.BytesIO(shown._repr_png_()))).std() > 10
        assert shown.plot(Figure().subplots()).has_data()
        with pytest.raises(eit.InputError, match="one of Matplotlib's axes"):
            shown.plot(Figure().subplots(2))


def test_data_show_themselves_in_one_line():
    data = eit.Measurements(eit.standard_protocol(4), np.ones((3, 16)), np.ones(16))
    assert repr(data) == "<Measurements: 3 frame(s) of 16 data, with a reference>"
    assert repr(data.protocol) == "<Protocol: 16 data on 4 electrodes>"


def test_only_long_work_reports_progress(monkeypatch):
    data, lines = small_tank.noisy(small_tank.exact(), (1, 0.9)), []
    monkeypatch.setattr(progress, "_listener", lines.append)
    monkeypatch.setattr(progress, "QUIET_SECONDS", np.inf)
    progress.Stages()("stage", "text")
    progress.Ticker("Frames", 2)(1)
    assert not lines
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    small_tank.image(data, "map", prior={"shape_deviation": 0, "electrode_deviation": 0})
    for start in (
        "Frames screened: 1 of 2",
        "Method map",
        "Steps of map: 1",
        "Frames imaged: 1 of 2",
    ):
        assert any(line.startswith(start) for line in lines), start


def test_data_that_say_nothing_leave_the_priors_uncertainty():
    prior = {"deviation": 0.003, "shape_deviation": 0, "electrode_deviation": 0}
    data = small_tank.noisy(small_tank.exact(), (0,))
    result = small_tank.image(data, "1", prior=prior, noise={"of_each": 0.1})
    shares = result.image().deviation / result.conductivity
    assert np.median(shares) == pytest.approx(0.003, rel=0.1)


def returned_types(value):
    """The annotations of what a function returns, or of what a class has and returns."""
    if inspect.isfunction(value):
        return [value.__annotations__.get("return")]
    if isinstance(value, property | cached_property):
        return returned_types(value.fget if isinstance(value, property) else value.func)
    if not inspect.isclass(value):
        return []
    members = [own for name, own in vars(value).items() if name[0] != "_" or name == "__call__"]
    fields = [kind for name, kind in inspect.get_annotations(value).items() if name[0] != "_"]
    return fields + [kind for member in members for kind in returned_types(member)]


def test_what_the_public_names_return_is_public():
    text = str([returned_types(getattr(eit, name)) for name in eit.__all__])
    found = set(re.findall(r"eit_fenicsx(?:\.\w+)*\.(\w+)", text))
    machinery = {"Curving", "Surface", "Linearisation", "FactorPrior", "Ledger", "Progress"}
    machinery |= {"LevelSet", "Phases", "Table", "Sections", "DataSection", "ProtocolSection"}
    assert {"Checkup", "Image"} <= found and found - machinery <= set(eit.__all__)


def test_a_films_misfit_and_wrong_unit_read_alike_in_the_terminal_and_the_report(tmp_path):
    data = small_tank.noisy(small_tank.exact(), (0.5, 1, 0.7))
    frames = np.vstack([data.reference, data.voltages])
    frames[1] *= 1 + 3e-3 * np.random.default_rng(1).standard_normal(frames.shape[1])
    np.save(tmp_path / "v.npy", 2.5e6 * frames)  # as from water of 8e-8 S/m
    sections = small_tank.TANK | {
        "protocol": {"drive": "adjacent"},
        "data": {"file": "v.npy", "reference_frames": 1, "frames": "2-4"},
        "model": {"clusters": 200},
    }
    lines = [
        f"{n}.{key} = {value!r}" for n, keys in sections.items() for key, value in keys.items()
    ]
    (tmp_path / "p.toml").write_text("\n".join(lines))
    printed = program("reconstruct", tmp_path / "p.toml")[0]
    folder = tmp_path / "results/reconstruct"
    page, result = (folder / "report.html").read_text(), eit.load(folder / "result.h5")
    misfits = result.image().misfit
    assert misfits.argmax() != result.frame
    assert f"the misfit of the worst frame is {misfits.max():.3g} times" in printed
    assert f"the largest of all frames is {misfits.max():.3g}<" in page
    for text in printed, page, str(summary(folder)["findings"]):
        assert re.search(r"[78]\S*e-08 S/m, which is unlike any.*Check the unit", text)


def test_matplotlib_loads_only_to_plot():
    script = (
        "import sys, eit_fenicsx as eit\n"
        "[getattr(eit, name) for name in eit.__all__]\n"
        "tank = {'mesh': {'shape': 'disk', 'radius': 1, 'size': 0.2, 'electrode_size': 0.08},\n"
        "        'electrodes': {'count': 8, 'width': 0.3}}\n"
        "truth = {'conductivity': 1, 'contact_impedance': 0.01}\n"
        "known = eit.Problem(**tank, protocol={'drive': 'adjacent'}, simulation=truth)\n"
        "result = eit.reconstruct(eit.Problem(**tank, data=eit.simulate(known)))\n"
        "assert result._repr_png_() and 'matplotlib' not in sys.modules\n"
        "assert result.plot().has_data()\n"
    )
    python("-c", script, env={"MPLBACKEND": "agg"})
