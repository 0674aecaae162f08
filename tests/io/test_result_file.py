import json
from dataclasses import fields, is_dataclass, replace

import h5py
import numpy as np
import pytest
from made_up import DATA, made_up_result, unit_box

from eit_fenicsx.errors import InputError
from eit_fenicsx.findings import Finding
from eit_fenicsx.io.result_file import VERSION, load, save
from eit_fenicsx.result import Geometry


def assert_same(got, expected):
    assert type(got) is type(expected)
    if is_dataclass(expected):
        for field in fields(expected):
            assert_same(getattr(got, field.name), getattr(expected, field.name))
    elif isinstance(expected, dict):
        assert list(got) == list(expected)
        for key in expected:
            assert_same(got[key], expected[key])
    else:
        np.testing.assert_array_equal(got, expected, strict=True)


@pytest.fixture
def saved(tmp_path):
    save(made_up_result(unit_box(2, 2), frames=2), tmp_path / "result.h5")
    return tmp_path / "result.h5"


@pytest.mark.parametrize(("dim", "phase"), [(2, 0.0), (3, 0.3)])
def test_round_trip(tmp_path, dim, phase):
    mesh = unit_box(dim, 2)
    if dim == 2:
        contact = np.arange(len(mesh.facets)) % 2 == 0
        mesh = replace(mesh, region_names={1: "Lünge"}, thickness=0.07, in_contact=contact)
    result = made_up_result(mesh, dim, phase, dim == 2, methods=("z", "a/b", ".", "1,1"))
    result = replace(result, estimates={"z": 1 - 2j, "worst": np.inf, "ω": [1, 2]})
    save(result, str(tmp_path / "r.h5"))
    assert_same(load(str(tmp_path / "r.h5")), result)


def test_version_1_opens_for_good():
    result = load(DATA / "release_571ca27" / "made_up_result.h5")
    assert list(result.images) == ["resummed", "1,1"]
    assert (result.frame_count, result.frame_rate, result.mesh.thickness) == (2, 13.0, 0.07)
    assert result.mesh.region_names == {1: "saline"}
    assert result.estimates["background"] == 0.3 + 0.1j
    assert result.sample([0.9, 0.1], frame=1) == 3 + 1j
    assert result.sample([0.1, 0.9], frame=0) == 2
    assert (result.verdict, result.findings, result.notes, result.discounted) == (
        None,
        None,
        (),
        None,
    )


def with_findings():
    result = made_up_result(unit_box(2, 2), frames=2)
    findings = (
        Finding("electrode", "Electrode 4 came loose.", (4,), tuple(range(2, 900)), (3, 40)),
        Finding("spike", "One spike.", verdict="good"),
    )
    discounted = np.arange(32).reshape(2, 16) == 18
    return replace(result, findings=findings, notes=("A nöte.",), discounted=discounted)


def test_version_2_opens_for_good():
    result, expected = load(DATA / "newer_formats" / "result_2.h5"), with_findings()
    assert (result.verdict, result.notes) == ("doubtful", ("A nöte.",))
    assert result.findings == expected.findings
    assert np.argwhere(result.discounted).tolist() == [[1, 2]]


def with_geometry():
    result = with_findings()
    points, electrodes = result.mesh.points, result.mesh.electrode_count
    geometry = Geometry(
        stated_points=points / 2,
        reference_points=points,
        outline_deviation=points[:, 0] / 100,
        electrode_covariance=np.tile(np.diag([4.0, 9.0]), (electrodes, 1, 1)),
    )
    moves = {"movement_weights": np.array([[0.1], [0.2]]), "movement_fields": points[None]}
    images = {name: replace(image, **moves) for name, image in result.images.items()}
    return replace(result, geometry=geometry, images=images, frame_times=np.array([0.0, 8.4]))


def test_version_3_opens_for_good():
    result, points = load(DATA / "newer_formats" / "result_3.h5"), with_geometry().mesh.points
    assert result.frame_mesh(frame=1).points == pytest.approx(1.2 * points)
    assert np.array_equal(result.stated_mesh.points, points / 2)
    assert (result.geometry.electrode_deviation == [2, 3]).all()
    assert result.times.tolist() == [0, 8.4]


@pytest.mark.parametrize("findings", [None, (), with_findings().findings])
def test_findings_come_back(tmp_path, findings):
    result = replace(with_findings(), findings=findings)
    save(result, tmp_path / "r.h5")
    assert_same(load(tmp_path / "r.h5"), result)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("verdict", "fine"),
        ("text", 3),
        ("kind", None),
        ("electrodes", [5]),
        ("frames", [0]),
        ("frames", 2),
        ("data", [1.5]),
    ],
)
def test_altered_findings(tmp_path, key, value):
    save(with_findings(), tmp_path / "r.h5")
    with h5py.File(tmp_path / "r.h5", "r+") as file:
        description = json.loads(file["description"][()].tobytes())
        description["findings"][1][key] = value
        del file["description"]
        file["description"] = np.frombuffer(json.dumps(description).encode(), np.uint8)
    with pytest.raises(InputError, match=f"r.h5: description: finding 2: {key}: expected"):
        load(tmp_path / "r.h5")


def test_files_that_are_no_results(tmp_path):
    (tmp_path / "text.h5").write_text("x,y")
    with h5py.File(tmp_path / "foreign.h5", "w") as file:
        file.attrs["format"] = [1, 2]
    causes = {"text.h5": "no HDF5", "foreign.h5": "not a result", "no": "no such", "": "folder"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            load(tmp_path / name)
    with pytest.raises(InputError, match="cannot be written"):
        save(made_up_result(unit_box(2, 1)), tmp_path / "no" / "r.h5")


def test_newer_version(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["version"] = VERSION + 1
    with pytest.raises(InputError, match=r"result.h5: version: .* Upgrade"):
        load(saved)


@pytest.mark.parametrize("how", ["link", "group", "virtual", "raw"])
def test_other_files_are_not_read(saved, how):
    other, raw = saved.with_name("other.h5"), saved.with_name("raw")
    other.write_bytes(saved.read_bytes())
    raw.write_bytes(np.ones(16).tobytes())
    place = "mesh" if how == "group" else "noise"
    with h5py.File(saved, "r+") as file:
        del file[place]
        if how == "virtual":
            layout = h5py.VirtualLayout((16,), float)
            layout[:] = h5py.VirtualSource(other, place, (16,))
            file.create_virtual_dataset(place, layout)
        elif how == "raw":
            file.create_dataset(place, (16,), float, external=[(raw, 0, 128)])
        else:
            file[place] = h5py.ExternalLink(other, place)
    with pytest.raises(InputError, match="links are not followed"):
        load(saved)


@pytest.mark.parametrize(
    ("place", "form", "message"),
    [
        ("noise", None, "noise: is missing"),
        ("noise", {"data": np.ones(3)}, "noise: expected the shape"),
        ("noise", {"data": [b"a"] * 16}, "noise: is not an array"),
        ("noise", {"shape": (10**12,), "dtype": float, "chunks": (8,)}, "claims more"),
        ("noise", {"data": np.ones(16), "compression": "gzip"}, "compressed"),
        ("discounted", {"data": np.ones((2, 16))}, "discounted: is not an array"),
        ("discounted", {"data": np.ones((1, 16), bool)}, "discounted: expected the shape"),
        ("mesh/cells", {"data": np.full((8, 3), 99)}, "mesh/cells: does not agree"),
        ("clusters/labels", {"data": np.full(8, -1)}, "clusters/labels: does not agree"),
        ("description", {"data": np.frombuffer(b"[1]", np.uint8)}, "damaged"),
    ],
)
def test_altered_files(saved, place, form, message):
    save(with_findings(), saved)
    with h5py.File(saved, "r+") as file:
        del file[place]
        if form:
            file.create_dataset(place, **form)
    with pytest.raises(InputError, match=message):
        load(saved)


def test_damage_is_refused_or_harmless(saved):
    content, original, refused = saved.read_bytes(), load(saved), 0
    for place in np.random.default_rng(0).integers(len(content), size=60):
        saved.write_bytes(content[:place] + bytes([content[place] ^ 16]) + content[place + 1 :])
        try:
            assert_same(load(saved), original)
        except InputError:
            refused += 1
        saved.write_bytes(content[:place])
        with pytest.raises(InputError):
            load(saved)
    assert refused > 10
