"""Each demo runs as a user would run it, and its files are held to the data sets' own facts."""

import ast
import re

import numpy as np
import pytest
from running import ROOT, python

import eit_fenicsx as eit
from eit_fenicsx.geometry.clusters import Clusters


@pytest.fixture
def demo(public_data, tmp_path):
    return lambda name: python(ROOT / f"demos/{name}.py", "--data", public_data, "--out", tmp_path)[
        0
    ]


def distances(folder, sign, places, as_stated=False):
    """Return in cm how far each place is from the strongest change of that sign on its side."""
    result = eit.load(folder / "result.h5")
    change = sign * np.log(result.conductivity / result.reference_conductivity)
    centres = result.clusters.centres
    if as_stated:  # the places were measured in the body as it is described
        centres = Clusters.from_labels(result.stated_mesh, result.clusters.labels).centres
    apart = np.linalg.norm(100 * centres[:, None] - np.array(places), axis=2)
    sides = [np.where(apart.argmin(axis=1) == k, change, 0) for k in range(len(places))]
    return [apart[side.argmax(), k] for k, side in enumerate(sides)]


def test_kit4(demo, tmp_path):
    demo("kit4")
    for case, sign, places in [
        ("1_1", -1, [(-0.5, 7)]),
        ("1_2", +1, [(-0.5, 4)]),
        ("1_4", +1, [(-1, 4.5)]),
        ("2_1", -1, [(-6, -2.5), (5.5, 2.5)]),
        ("4_4", -1, [(2, -6.5)]),
        ("4_4", +1, [(6.5, -1)]),
    ]:
        for kind in "difference", "absolute":
            assert max(distances(tmp_path / f"{case}-{kind}", sign, places)) < 2, (case, kind)
            result = eit.load(tmp_path / f"{case}-{kind}/result.h5")
            assert result.verdict == "good" and not any(f.electrodes for f in result.findings)


def test_pail(demo, tmp_path):
    demo("pail")
    assert max(distances(tmp_path / "vvAvg1", -1, [(0, 0, 15)], True)) < 4
    assert max(distances(tmp_path / "vvAvg3", -1, [(7, 0, 10), (0, 7, 10)], True)) < 4
    assert max(distances(tmp_path / "vvAvg4", -1, [(7, 0, 10), (0, 7, 20)], True)) < 4


def test_chest_phantom(demo, tmp_path):
    found = [complex(value) for value in re.findall(r"found (\S+) S/m", demo("chest_phantom"))]
    result = eit.load(tmp_path / "result.h5")
    assert result.reference is None and result.conductivity.imag.any()
    # Against the saline, the uncertain depth cancels. Each part must be nearest its own material.
    stated = np.array([0.24, 0.24, 0.75, 0.424])
    errors = np.log(np.real(found) / found[3].real)[:, None] - np.log(stated / stated[3])
    assert stated[np.abs(errors).argmin(axis=1)].tolist() == stated.tolist()
    assert np.abs(errors.diagonal()).max() < np.log(stated[3] / stated[0])
    assert max(found[0].real, found[1].real) < 0.7 * found[3].real < 0.5 * found[2].real


def test_neonate(demo, tmp_path):
    rate, tidal = re.search(
        r"(\d+) a minute; tidal change down to (\S+)%", demo("neonate")
    ).groups()
    assert int(rate) == pytest.approx(35, abs=2) and float(tidal) < -2
    result = eit.load(tmp_path / "result.h5")
    voltages = (result.measured / result.reference).mean(axis=1)
    assert np.corrcoef(voltages, result.mean_conductivity())[0, 1] < -0.9


def test_lesions(demo, tmp_path):
    demo("lesions")
    assert distances(tmp_path / "thorax", +1, [(8, 7, 21)])[0] < 3  # the lesions' radii
    assert distances(tmp_path / "head", +1, [(2.5, 4, 2.5)])[0] < 1.5


def test_wrong_geometry(demo, tmp_path):
    output = demo("wrong_geometry")
    tanks, rings = (
        np.array(re.findall(rf"(\S+) {unit} off the \w+, then (\S+)", output), float)
        for unit in ("mm", "radii")
    )
    assert len(tanks) == len(rings) == 2 and tanks[:, 0].min() > 12 and tanks[:, 1].max() < 4
    assert (rings[:, 1] < rings[:, 0] / 2).all()
    assert max(distances(tmp_path / "kit4-2_1", -1, [(-6, -2.5), (5.5, 2.5)])) < 2
    assert distances(tmp_path / "kit4-4_4", +1, [(6.5, -1)])[0] < 2
    true, wrong, estimated = map(float, re.findall(r"scatter (\S+)", output))
    assert estimated < 2 * true < wrong


def test_own_parametrization():
    errors = [
        float(line.split()[-1])
        for line in python(ROOT / "demos/own_parametrization.py", ranks=2)[0].splitlines()
    ]
    assert errors == sorted(errors, reverse=True) and errors[-1] < 0.01 * errors[0]


def test_scipy_optimize():
    output = python(ROOT / "demos/scipy_optimize.py")[0]
    misfit, lowest, x, y = map(float, re.findall(r"-?\d+\.\d+", re.sub("rod:.*", "", output)))
    assert misfit < 1.5 and 0.05 < lowest < 0.2 and np.hypot(x - 0.04, y - 0.02) < 0.025


@pytest.mark.parametrize("path", sorted(ROOT.glob("demos/*.py")), ids=lambda path: path.name)
def test_no_demo_imports_a_submodule(path):
    for node in ast.walk(ast.parse(path.read_text())):
        used = []
        if isinstance(node, ast.Import):
            used = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            used = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            used = [ast.unparse(node)]
        for package, _, name in (each.partition(".") for each in used):
            if package in ("eit", "eit_fenicsx") and name:
                assert name in eit.__all__
