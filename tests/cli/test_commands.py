import csv
import json
import shutil
import zipfile

import numpy as np
import pytest
from running import DATA, ROOT, program, python, summary

import eit_fenicsx as eit

METHODS = "0", "1", "2", "3", "1,1", "1,1,1", "resummed"


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


@pytest.fixture
def eidors_problem(tmp_path):
    eidors = json.loads((DATA / "eidors_cem/cylinder16.json").read_text())
    shutil.copy(DATA / "eidors_cem/cylinder16.msh", tmp_path)
    (tmp_path / "p.toml").write_text(
        f"""
[mesh]
file = "cylinder16.msh"
[electrodes]
tags = {list(range(1, 17))}
[model]
conductivity = {{ 101 = 0.3, 102 = 0.05 }}
contact_impedance = {eidors["contact_impedance"]}
[protocol]
drive = "adjacent"
amplitude = 1e-3
measure = "potentials"
"""
    )
    return tmp_path / "p.toml", np.array(eidors["potentials"])


def test_the_default_run_on_one_rank_and_on_three(tmp_path):
    output, _ = program(cwd=tmp_path)
    program("--out", tmp_path / "three", ranks=3)
    folder = tmp_path / "results/example"
    one, three = summary(folder), summary(tmp_path / "three")
    assert (one["format"], one["ranks"], three["ranks"], one["seed"]) == (1, 1, 3, 0)
    assert [mesh["clusters"] for mesh in one["meshes"].values()] == [4000, 1000]
    assert set(one["methods"]) == set(METHODS)
    for method in METHODS:
        for key in "res", "res_rel", "err", "err_rel":
            assert three["methods"][method][key] == pytest.approx(
                one["methods"][method][key], rel=1e-7
            )
    counts = [
        (one["methods"][m]["factorizations"], one["methods"][m]["block_solves"])
        for m in METHODS[1:6]
    ]
    assert counts == [(1, 1), (1, 2), (1, 2), (2, 2), (3, 3)]
    residuals = [one["methods"][method]["res_rel"] for method in METHODS[:6]]
    assert residuals == sorted(residuals, reverse=True)
    assert all(one["methods"][method]["err_rel"] < 0.5 for method in METHODS[1:])
    assert max(one["peak_memory_mib"]) < 1536
    assert "resummed" in output
    for name in "slices.png", "sections.png", "target.vtu", "reconstruction.vtu":
        assert (folder / name).stat().st_size > 10_000


def test_the_blocks_example_with_variants(tmp_path):
    methods = ["--method", "1", "--method", "1+calibrated", "--method", "map", "--method", "tv"]
    program("example", "--case", "c2", "--target", "blocks", *methods, "--out", tmp_path)
    errors = {name: row["err_rel"] for name, row in summary(tmp_path)["methods"].items()}
    assert errors["tv"] < errors["map"] < min(errors["1"], errors["1+calibrated"]) < 1


@pytest.mark.parametrize("ranks", [1, 2])
def test_forward_writes_the_potentials_of_eidors(eidors_problem, tmp_path, ranks):
    file, expected = eidors_problem
    output, _ = program(
        "forward", file, "--petsc", "-ksp_view", "--out", tmp_path / "out", ranks=ranks
    )
    found = table(tmp_path / "out/voltages.csv")
    assert list(found) == ["pattern", "channel", "voltage"]
    expected = expected[found["pattern"].astype(int) - 1, found["channel"].astype(int) - 1]
    np.testing.assert_allclose(found["voltage"].astype(float), expected, atol=1e-9 * expected.max())
    assert "cholesky" in output and "mumps" in output


def test_a_compiler_cache_left_by_a_killed_run_is_repaired(eidors_problem, tmp_path):
    env = {"EIT_FENICSX_CACHE": str(tmp_path / "cache")}
    program("forward", eidors_problem[0], env=env)
    (marker,) = tmp_path.glob("cache/forms/*/*.c.cached")
    marker.unlink()
    program("forward", eidors_problem[0], env=env, ranks=2, timeout=120)
    assert marker.exists()
    next(tmp_path.glob("cache/forms/*/*.so")).write_bytes(b"")
    program("forward", eidors_problem[0], env=env, timeout=120)


@pytest.mark.slow
def test_from_init_to_an_image(tmp_path):
    file = tmp_path / "my tank/tank.toml"
    program("init", file)
    program("simulate", file)
    output, _ = program("check", file, ranks=2)
    program("reconstruct", file, "--grid", "32")
    program("reconstruct", file, "--out", tmp_path / "two", ranks=2)

    checked, folder = summary(file.parent / "results/check"), file.parent / "results/reconstruct"
    assert checked["conductivity"] == pytest.approx(0.2, rel=0.02)
    assert checked["reciprocity_error"] < 1e-3 and "warning" not in output
    image = table(folder / "image.csv")
    assert list(image)[:5] == ["x", "y", "volume", "conductivity", "reference_conductivity"]
    values, centres = (
        image["conductivity"].astype(float),
        np.array([image["x"], image["y"]], float).T,
    )
    assert np.linalg.norm(centres[values.argmin()] - [0.06, 0.03]) < 0.015
    assert np.linalg.norm(centres[values.argmax()] - [-0.04, -0.06]) < 0.015
    np.testing.assert_allclose(eit.load(folder / "result.h5").conductivity, values, rtol=1e-6)
    np.testing.assert_allclose(eit.load(tmp_path / "two/result.h5").conductivity, values, rtol=1e-5)
    assert np.load(folder / "grid.npz")["conductivity"].shape == (32, 32)
    assert "already exists" in program("init", file, status=2)[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("exampel", "No such command"),
        ("--case C9", "no case 'C9'"),
        ("--method resumed", "Did you mean 'resummed'"),
        ("--method 1+error-model", "needs training"),
        ("--seed -1", "--seed"),
        ("--solver mump", "Did you mean 'mumps'"),
        ("--out p.toml/inside", "p.toml/inside: cannot write"),
        ("study statistics --method 3+fixd", "Did you mean 'fixed'"),
        ("study complexity --size 12", "--size"),
        ("forward missing.toml", "missing.toml: there is no such file"),
        ("reconstruct p.toml", "p.toml: [data]: is missing"),
    ],
)
def test_bad_arguments(arguments, message, eidors_problem, tmp_path):
    _, errors = program(*arguments.split(), status=2, cwd=tmp_path)
    assert message in errors and errors.count("\n") == 1


def test_a_bad_problem_file_gives_one_message_on_three_ranks(eidors_problem):
    file = eidors_problem[0]
    file.write_text(file.read_text().replace("102 =", "103 ="))
    _, errors = program("forward", file, status=2, ranks=3)
    assert errors.startswith(f"error: {file}: [model] conductivity: the mesh has no region '103'")
    assert errors.count("\n") == 1


def test_a_built_wheel_runs_outside_the_checkout(tmp_path):
    source = tmp_path / "source"
    for name in "eit_fenicsx", "scripts":
        shutil.copytree(ROOT / name, source / name)
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, source)
    python(
        "-c",
        f"from setuptools import build_meta as b; b.build_wheel({str(tmp_path)!r})",
        cwd=source,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        packed = set(wheel.namelist())
    files = [
        path for path in (ROOT / "eit_fenicsx").rglob("*.*") if "__pycache__" not in path.parts
    ]
    assert {str(path.relative_to(ROOT)) for path in files} <= packed
    assert any(name.endswith(".data/data/lib/etc/ucx/ucx.conf") for name in packed)
    where = "import eit_fenicsx; print(eit_fenicsx.__file__)"
    assert python("-c", where, cwd=tmp_path / "site")[0].startswith(str(tmp_path))
    program("init", "tank.toml", cwd=tmp_path / "site")
