"""The names, problem files and outputs of release 571ca27 still work."""

import inspect
import json
import pkgutil

import h5py
import numpy as np
import pytest
from running import DATA, summary

import eit_fenicsx as eit
from eit_fenicsx.cli import problems

RELEASE = DATA / "release_571ca27"
NAMES = json.loads((RELEASE / "public_names.json").read_text())


def broken_calls(function, released):
    """Say how a call that suited the released parameters could now fail, or mean something else."""
    if hasattr(function, "model_rebuild"):  # a pydantic section has no signature until it is built
        function.model_rebuild()
    today = inspect.signature(function).parameters
    by_position = [name for name, item in today.items() if item.kind.name.startswith("POSITIONAL")]
    for position, (name, kind, has_default) in enumerate(released):
        if kind.startswith("VAR_"):
            if kind not in [item.kind.name for item in today.values()]:
                yield f"*{name} is gone"
        elif name not in today or today[name].kind.name not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and by_position.index(name) != position:
            yield f"{name} has moved"
        elif has_default and today[name].default is inspect.Parameter.empty:
            yield f"{name} has lost its default"
    known = [name for name, _, _ in released]
    for name, item in today.items():
        is_required = item.default is item.empty and not item.kind.name.startswith("VAR_")
        if is_required and name not in known:
            yield f"{name} is new and has no default"


def test_every_released_name_takes_its_released_arguments():
    broken = []
    for place, released in NAMES.items():
        try:
            item = pkgutil.resolve_name(place)
        except (ImportError, AttributeError):
            broken.append(f"{place} is gone")
            continue
        if released is not None:
            broken += [f"{place}: {cause}" for cause in broken_calls(item, released)]
    assert broken == []
    public = [place.partition(":")[2] for place in NAMES if place.startswith("eit_fenicsx:")]
    assert {name for name in public if "." not in name} <= set(eit.__all__)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda a, b=1, c=2: 0, None),
        (lambda a, c=1: 0, "b is gone"),
        (lambda a, *, b=1: 0, "b is gone"),
        (lambda a, c=2, b=1: 0, "b has moved"),
        (lambda a, b: 0, "b has lost its default"),
        (lambda a, b=1, *, c: 0, "c is new and has no default"),
    ],
)
def test_a_changed_signature_is_noticed(function, cause):
    released = [("a", "POSITIONAL_OR_KEYWORD", False), ("b", "POSITIONAL_OR_KEYWORD", True)]
    assert next(broken_calls(function, released), None) == cause


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_the_problem_file_gives_the_released_body_and_data():
    problem = eit.Problem.read(RELEASE / "estimated.toml")
    data, released = problem.measurements, eit.load(RELEASE / "reconstruct/result.h5")
    np.testing.assert_array_equal(data.voltages[0], table(RELEASE / "voltages.csv")["voltage"])
    np.testing.assert_array_equal(data.reference, table(RELEASE / "reference.csv")["voltage"])
    np.testing.assert_array_equal(problem.mesh.points, released.mesh.points)
    np.testing.assert_allclose(eit.simulate(problem).voltages, data.voltages, rtol=1e-8)


def test_the_result_opens_whole():
    path = RELEASE / "reconstruct/result.h5"
    result, places = eit.load(path), []
    with h5py.File(path) as file:
        file.visit(places.append)
        arrays = {key: file[key][()] for key in places if isinstance(file[key], h5py.Dataset)}
    description = json.loads(arrays.pop("description").tobytes())
    holders = {f"images/{number}": image for number, image in enumerate(result.images.values())}
    holders |= {"": result, "mesh": result.mesh, "clusters": result.clusters}
    holders |= {"protocol": result.protocol}
    assert len(arrays) > 25
    for place, values in arrays.items():
        group, _, name = place.rpartition("/")
        np.testing.assert_array_equal(getattr(holders[group], name), values, err_msg=place)
    assert list(result.images) == ["resummed", "map"]
    assert result.estimates == summary(RELEASE / "reconstruct")["estimates"]
    assert (result.settings, list(result.warnings)) == (
        description["settings"],
        description["warnings"],
    )


def test_the_result_is_written_with_the_released_grid_and_columns(tmp_path):
    folder = RELEASE / "reconstruct"
    eit.write(eit.load(folder / "result.h5"), tmp_path, grid=12)
    with np.load(folder / "grid.npz") as released, np.load(tmp_path / "grid.npz") as today:
        for key in released:
            np.testing.assert_allclose(today[key], released[key], rtol=1e-12, err_msg=key)
    for name in "image.csv", "contacts.csv":
        released, today = table(folder / name), table(tmp_path / name)
        for column in released.dtype.names:
            np.testing.assert_allclose(today[column], released[column], rtol=1e-9, err_msg=column)


def missing_entries(released, today, place=""):
    """List the released entries that today's summary lacks, or holds as another type."""
    if type(released) is not type(today):
        return [f"{place} is {today!r}"]
    # What a run is timed by, and which sizes it estimates, are not part of the format.
    is_open = place.endswith((".timings", ".stage_seconds", ".noise", ".prior"))
    if is_open or not isinstance(released, dict):
        return []
    missing = [f"{place}.{key}" for key in released if key not in today]
    for key in released.keys() & today.keys():
        missing += missing_entries(released[key], today[key], f"{place}.{key}")
    return missing


@pytest.mark.parametrize("command", ["check", "reconstruct"])
def test_a_summary_has_the_released_entries(command, tmp_path):
    getattr(problems, command)(RELEASE / "estimated.toml", out=tmp_path)
    assert missing_entries(summary(RELEASE / command), summary(tmp_path)) == []
