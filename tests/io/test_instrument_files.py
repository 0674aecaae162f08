"""Devices' files, written here from EIDORS's potentials by the devices' published layouts."""

import re
import struct
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from made_up_files import ADJACENT, ROTATED, U, goe_mf, read, sciospec, swisstom
from made_up_files import assert_means_the_body as assert_means
from running import program, python

import eit_fenicsx as eit
from eit_fenicsx.cli.init import init
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data import formats
from eit_fenicsx.io.data.survey import survey
from eit_fenicsx.measurement.patterns import reads_driven

pytestmark = pytest.mark.usefixtures("in_scratch_folder")


def assert_magnitudes(found, count, gains=(1,)):
    assert_means(found, count, gains, rtol=1e-6, magnitudes=True)


@pytest.mark.parametrize("header", [9, 11, 18])
def test_a_sciospec_folder_is_read_in_numeric_order_with_its_times(header):
    Path("run [1]").mkdir()
    for number in 9, 10, 100:
        Path(f"run [1]/f_{number}.eit").write_text(sciospec([number], number / 20, header))
    for other in "f.setUp", "._f_9.eit", "notes.txt":
        Path("run [1]", other).write_text("no data")
    found = read("run [1]")
    assert_means(found, 224, (9, 10, 100))
    np.testing.assert_allclose(found.times, [0, 0.05, 4.55])
    assert "4.5 s before frame 3" in " ".join(found.notes)
    found = read("run [1]/f_1*.eit", {"driven": True}, reference="run [1]/f_?.eit", frames=2)
    assert_means(found, 256, (100,))
    np.testing.assert_allclose(found.reference, 0.09 * found.voltages[0])
    assert found.times.tolist() == [4.5]


def test_frequencies_give_a_frame_each_or_a_difference():
    Path("v.eit").write_text(sciospec([1, 2j, 3]))
    found = read("v.eit")
    assert_means(found, 224, (1, 2j, 3))
    np.testing.assert_allclose(found.frequencies, [1e3, 1e4, 1e5])
    assert found.frame_numbers.tolist() == [1, 2, 3] and found.times is None
    assert_means(read("v.eit", frequency=1e4), 224, (2j,))
    for keys in {"reference_frequency": 1e3}, {"reference_frames": 1, "frames": "2-3"}:
        found = read("v.eit", **keys)
        assert_means(found, 224, (2j, 3))
        np.testing.assert_allclose(found.reference, found.voltages[1] / 3)
    with pytest.raises(InputError, match=r"v.eit: .* only at 1000, 10000, 100000 Hz"):
        read("v.eit", frequency=2e3)


def test_each_frequency_is_compared_with_its_own_reference():
    Path("1.eit").write_text(sciospec([1, 2j]))
    Path("2.eit").write_text(sciospec([1.1, 2.6j], 1))
    for found in (
        read("2.eit", reference="1.eit"),
        read("*.eit", reference_frames=1, frames=2),
    ):
        np.testing.assert_allclose(found.voltages, np.outer([1.1, 1.3], found.reference))
    found = read("2.eit", reference="1.eit", frequency=1e5)
    assert_means(found, 224, (2.6j,))
    np.testing.assert_allclose(1.3 * found.reference, found.voltages[0])


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        (9, "0", "line 9: '0' is not a current"),
        (14, "2", "line 14: the measuring mode is 2"),
        (19, "1 17", "line 19: '1 17' is not a pair"),
        (22, "0.5 x", "line 22: 'x' is not a number"),
        (50, "0.5 0.5", "line 50: has 2 numbers, but should have 64"),
        (50, "", "line 49: the file is cut off"),
    ],
)
def test_faults_in_a_sciospec_file(line, text, message):
    lines = sciospec([1]).split("\n")
    lines[line - 1] = text
    Path("v.eit").write_text("\n".join(lines))
    with pytest.raises(InputError, match=f"^v.eit: {message}"):
        read("v.eit")


@pytest.mark.parametrize("kept", [0, 30, 5000, -5, "pattern"])
def test_a_folders_last_file_that_is_cut_off_is_left_out(kept):
    def written(gain):
        return re.sub(r"-?\d+\.\d+\S*(?=\t)|(?<=\t)\S+", exponent, sciospec([gain], gain))

    def exponent(number):
        return f"{float(number[0]):+.16E}"

    is_readable = kept == "pattern"
    kept = written(3).index("\n9 10\n") + 1 if is_readable else kept
    Path("run").mkdir()
    for gain in 1, 2, 3:
        Path(f"run/{gain}.eit").write_text(written(gain)[: kept if gain == 3 else None])
    found = read("run")
    assert_means(found, 224, (1, 2))
    assert "cut off, and is left out. run/3.eit" in found.notes[0]
    for files in () if is_readable else ("run/3.eit", ["run/1.eit", "run/3.eit"]):
        with pytest.raises(InputError, match=r"3\.eit"):
            read(files)


def test_folders_and_globs_without_data():
    Path("empty").mkdir()
    for name, message in ("empty", "no files of data"), ("*.eit", "no file matches"):
        with pytest.raises(InputError, match=message):
            read(name)


@pytest.mark.parametrize("skip", [0, 4, 7, 15])
def test_swisstom_shows_its_skip(skip):
    # A disk's potentials under currents on arcs, by its Fourier series.
    orders = np.arange(1, 200)
    waves = np.cos(2 * np.pi / 32 * np.subtract.outer(*[np.arange(32)] * 2)[..., None] * orders)
    matrix = waves @ (np.sinc(orders / 50) ** 2 / orders) * 1e-2
    pairs = np.eye(32) - np.roll(np.eye(32), skip + 1, axis=1)
    turn = np.exp(-1.1j)
    Path("v.eit").write_bytes(swisstom(-5e-3 * turn * pairs @ matrix @ pairs.T, 3)[:-5])
    found = read("v.eit", electrodes=32)
    protocol = found.protocol
    expected = (protocol.currents.T @ matrix @ protocol.measurements)[
        protocol.pattern, protocol.channel
    ]
    np.testing.assert_allclose(found.voltages, [turn * expected] * 2, atol=1e-11)
    assert (found.frame_rate, found.times[1], found.frequencies[0]) == (50, 0.02, 1e5)
    assert "frame 3 is cut off" in " ".join(found.notes)


def test_swisstom_version_4_is_named():
    Path("v.eit").write_bytes(struct.pack("<i", 4) + bytes(20_000))
    with pytest.raises(InputError, match="Swisstom file of version 4"):
        read("v.eit")


@pytest.mark.parametrize("header", [b"", b"---Draeger EIT-Software---\r\n\r\nGain: 1\r\n\r\n\r\n"])
@pytest.mark.parametrize("count", [208, 104])
def test_goe_mf_brings_its_currents(header, count):
    amperes = np.outer([1, 1, 2], np.linspace(4e-3, 5e-3, 16))
    Path("v.get").write_bytes(header + goe_mf(amperes, halved=count == 104))
    found = read("v.get")
    if count == 208:
        assert_magnitudes(found, 208, (1, 1, 1))
    else:  # The last datum is of pattern 14, whose current is not recorded.
        assert found.datum_numbers[[37, 38, -1]].tolist() == [38, 40, 170]
        assert_magnitudes(found.usable([14]), 78, (1, 1, 1))
    np.testing.assert_allclose(found.protocol.currents.max(axis=0)[:13], amperes[0, :13], 1e-6)
    stated = read("v.get", {"amplitude": 1e-3})
    assert stated.protocol.currents.max() == 1e-3 and "records a current of 4." in stated.notes[0]


@pytest.mark.parametrize("halved", [False, True])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    "text", ["a" + "\n" * 5, "a" + "\n" * 7, "\n\n\nab\n\n\n", "\n\n\nabc\n\n\n"]
)
def test_more_empty_lines_in_a_draeger_header_shift_nothing(text, end, halved):
    frames = goe_mf(np.full((3, 16), 5e-3), halved)
    header = f"---Draeger EIT-Software---\n{text}".replace("\n", end)
    Path("v.get").write_bytes(header.encode() + frames)
    found = read("v.get")
    assert_magnitudes(found, 104 if halved else 208, (1, 1, 1))
    assert not any("cut off" in note for note in found.notes)


@pytest.mark.parametrize("halved", [False, True])
@pytest.mark.parametrize("shift", [4, 8, 52, -4, -512])
def test_goe_mf_values_out_of_place_are_refused(shift, halved):
    frames = goe_mf(np.full((3, 16), 5e-3), halved)
    Path("v.get").write_bytes(bytes(shift) + frames if shift > 0 else frames[-shift:])
    with pytest.raises(InputError, match=f"out of place.* starts {shift % 1024} bytes later"):
        read("v.get")


@pytest.mark.parametrize("halved", [False, True])
@pytest.mark.parametrize("lost", [1, 4, 512, -3, -8])
@pytest.mark.parametrize("frame", [3, 8])
def test_goe_mf_frames_after_a_break_are_left_out(frame, lost, halved):
    exact, place = np.frombuffer(goe_mf(np.full((12, 16), 5e-3), halved), "<f4"), 1024 * frame + 800
    whole = (exact * np.random.default_rng(0).normal(1, 1e-3, len(exact))).astype("<f4").tobytes()
    Path("whole.get").write_bytes(whole)
    Path("v.get").write_bytes(whole[:place] + bytes(max(-lost, 0)) + whole[place + max(lost, 0) :])
    found = read("v.get")
    assert frame - 1 <= len(found.voltages) <= frame  # one that may hold the break goes too
    kept = read("whole.get").voltages[: len(found.voltages)]
    np.testing.assert_array_equal(found.voltages, kept)
    assert f"lost or added near frame {len(kept) + 1}" in found.notes[0]


@pytest.mark.parametrize("extra", [1, 2, 3, 4])
def test_a_draeger_header_that_ends_elsewhere_is_named(extra):
    header = b"---Draeger EIT-Software---\n\n\n" + b" " * extra
    Path("v.get").write_bytes(header + goe_mf(np.full((3, 16), 5e-3)))
    with pytest.raises(InputError, match="header seems to end after 29 bytes"):
        read("v.get")


def test_sheffield_is_multiplied_by_its_gains():
    gains = [849, 213, 87, 45, 28, 21, 19, 21, 28, 45, 87, 213, 849]
    places = [(i, j) for i in range(16) for j in range(i + 2, min(i + 15, 16))]
    np.array([abs(ADJACENT[i, j]) / gains[j - i - 2] for i, j in places], "<f4").tofile("v.RAW")
    assert_magnitudes(read("v.RAW"), 104)
    assert not read("v.RAW").has_unit
    np.savetxt("text.raw", ADJACENT.ravel())
    assert_means(read("text.raw", {"drive": "adjacent"}), 256)


@pytest.mark.parametrize("lost", [1, 4, 200, -4])
@pytest.mark.parametrize("frame", [0, 3, 8])
def test_sheffield_frames_after_a_break_are_left_out(frame, lost):
    rng = np.random.default_rng(0)
    whole = (rng.lognormal(7, 0.3, 104) * rng.normal(1, 0.03, (12, 104))).astype("<f4").tobytes()
    Path("whole.raw").write_bytes(whole[:-4])
    assert len(read("whole.raw").voltages) == 11
    place = 416 * (frame + 1) + 200
    Path("v.raw").write_bytes(whole[:place] + bytes(max(-lost, 0)) + whole[place + max(lost, 0) :])
    found = read("v.raw")
    assert frame <= len(found.voltages) <= frame + 1
    np.testing.assert_array_equal(found.voltages, read("whole.raw").voltages[: len(found.voltages)])
    assert "lost or added near frame" in found.notes[1]


@pytest.mark.parametrize("name", ["v.get", "v.raw"])
def test_other_files_do_not_pass_for_a_headerless_format(name):
    counts = np.random.default_rng(0).integers(0, 2**16, 13312).astype("<u2")
    swapped = np.tile(abs(ADJACENT).ravel(), 13).astype(">f4")
    for content in b"<html>Not found</html> " * 200, counts, counts // 16, counts // 2, swapped:
        Path(name).write_bytes(bytes(content))
        with pytest.raises(eit.InputError, match=r"not a .* recording|no rows of numbers"):
            read(name)


def test_a_users_reader_is_recognised_or_named(monkeypatch):
    before = dict(formats.READERS)
    monkeypatch.setattr(formats, "READERS", dict(before))
    protocol = eit.Protocol.from_matrices(
        1e-3 * (np.eye(16) - np.roll(np.eye(16), 1, axis=0)), np.eye(16) - 1 / 16
    )
    reader = SimpleNamespace(
        recognises=lambda file: file.suffix == ".mine",
        read=lambda file: eit.Measurements(protocol, np.fromfile(file.path)),
    )
    eit.add_reader("Mine", reader)
    U.tofile("v.mine")
    U.tofile("v.bin")
    assert_means(read("v.mine"), 256)
    problem = eit.Problem(None, {"file": "v.bin", "format": "MINE"})
    assert_means(read("v.bin", format=problem.settings.data.format), 256)
    with pytest.raises(InputError, match=r"v.mine: holds data of 16 electrodes"):
        read("v.mine", electrodes=8)
    (-1e3 * U).tofile("other.mine")
    assert_means(read("other.mine", {"sign": -1, "driven": False}, unit="mV"), 224)
    reader.read = lambda file: np.fromfile(file.path).reshape(7, 7)
    with pytest.raises(InputError, match=r"v.mine: the reader of 'mine' failed: ValueError"):
        read("v.mine")


def test_an_installed_package_can_add_a_reader():
    Path("mine-1.dist-info").mkdir()
    Path("mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    Path("mine-1.dist-info/entry_points.txt").write_text("[eit_fenicsx.readers]\nmine = mine\n")
    Path("mine.py").write_text("recognises = read = print\n")
    code = "from eit_fenicsx.io.data.formats import *; check_format('mine'); print(*READERS)"
    assert python("-c", code)[0].startswith("mine sciospec")


def test_init_describes_a_devices_folder_and_the_problem_lists_its_files():
    folder = Path('a "run"')
    folder.mkdir()
    for number in 1, 2:
        (folder / f"{number}.eit").write_text(sciospec([number, 5], number))
    assert "at 1000, 100000 Hz" in program("init", "--from", folder, "--out", "to", ranks=2)[0]
    assert "protocol" not in tomllib.loads(Path("to/problem.toml").read_text())
    problem = eit.Problem.read("to/problem.toml")
    assert_means(problem.measurements, 224, (1, 2))
    expected = Path("to/problem.toml"), folder / "1.eit", folder / "2.eit"
    assert [path.resolve() for path in problem.input_files()] == [p.resolve() for p in expected]


def test_the_files_of_a_mesh_and_a_protocol_are_listed():
    Path("m.xdmf").write_text('<Xdmf><DataItem Format="HDF"> m.h5:/points </DataItem></Xdmf>')
    problem = eit.Problem({"file": "m.xdmf"}, {"file": "*.csv"}, protocol={"currents": "c.npy"})
    assert sorted(map(str, problem.input_files())) == ["c.npy", "m.h5", "m.xdmf"]


@pytest.mark.parametrize("values", [ADJACENT, ROTATED, abs(ROTATED)])
def test_init_guesses_the_protocol_of_an_array(values):
    np.save("v.npy", [values.ravel()] * 3)
    init(Path("p.toml"), source=Path("v.npy"))
    found = eit.Problem.read("p.toml").measurements
    assert_means(found, values.size, (1, 1, 1), magnitudes=values.min() > 0)


def ellipse_frame(count, drive, measure, margin, rotate):
    """Rows (a, b, m, n) and their voltages in a body that no disk fits, with point electrodes."""
    angles = 2 * np.pi * np.arange(count) / count
    places = np.exp(1j * (angles + 0.15 * np.sin(2 * angles)))  # conformally, an oval
    potentials = -np.log(np.abs(places[:, None] - places) + 0.1 * np.eye(count))
    rows = [
        (a, (a + drive) % count, (m + a * rotate) % count, (m + a * rotate + measure) % count)
        for a in range(count)
        for m in range(count)
    ]
    apart = [min((i - j) % count for i in row[:2] for j in row[2:]) for row in rows]
    behind = [min((j - i) % count for i in row[:2] for j in row[2:]) for row in rows]
    a, b, m, n = np.array(rows)[np.minimum(apart, behind) > margin].T
    volts = potentials[a, m] - potentials[a, n] - potentials[b, m] + potentials[b, n]
    return eit.four_point_protocol(count, np.column_stack([a, b, m, n]) + 1), volts


@pytest.mark.parametrize(
    ("count", "drive", "measure", "margin", "rotate", "gain"),
    [
        (32, 5, 5, 1, False, -1),
        (32, 5, 5, 0, False, 1j**0.3),
        (32, 5, 5, -1, True, 1),
        (16, 2, 2, -1, True, 1),
        (16, 8, 1, 0, False, 1),
        (16, 3, 3, 0, True, None),
        (16, 1, 1, 1, False, 1),
        (16, 2, 2, 0, False, -1),
    ],
)
def test_init_finds_any_pairs_and_the_rate(count, drive, measure, margin, rotate, gain):
    protocol, volts = ellipse_frame(count, drive, measure, margin, rotate)
    np.savez("v.npz", v=np.transpose([gain * volts if gain else abs(volts)] * 3), FR=5.5)
    init(Path("p.toml"), source=Path("v.npz"))
    found = eit.Problem.read("p.toml").recording
    assert (found.frame_rate, found.magnitudes) == (5.5, gain is None)
    sign = -1 if gain == -1 else 1
    np.testing.assert_allclose(found.protocol.matrix.toarray(), sign * protocol.matrix.toarray())


@pytest.mark.parametrize("held", [-1, 0, 1, "own"])
def test_a_margin_drops_the_channels_beside_the_current(held):
    protocol, volts = ellipse_frame(16, 1, 1, 1, False)
    whole, values = ellipse_frame(16, 1, 1, -1 if held == "own" else held, False)
    np.save("v.npy", values)
    keys = {"driven": False, "driven_margin": 1}
    if held == "own":
        tank = {"mesh": {"shape": "disk", "radius": 1}, "electrodes": {"count": 16, "width": 0.1}}
        found = eit.Problem(**tank, protocol=keys, data=eit.Measurements(whole, values)).recording
    else:
        found = read("v.npy", keys | {"drive": "adjacent"})
    np.testing.assert_allclose(found.voltages, [volts])
    np.testing.assert_allclose(found.protocol.matrix.toarray(), protocol.matrix.toarray())
    with pytest.raises(InputError, match="driven_margin needs driven = false"):
        eit.Problem(protocol={"driven_margin": 1}, mesh={"file": "m.msh"})


def test_init_finds_pairs_although_the_driven_channels_are_wrong():
    protocol, volts = ellipse_frame(16, 4, 4, -1, False)
    np.save("v.npy", np.where(reads_driven(protocol), 3.0, volts))
    assert {"skip": 3, "measure": "skip"}.items() <= survey(Path("v.npy")).protocol.items()


def test_init_finds_the_protocols_of_public_arrays(public_data):
    found = survey(public_data / "instruments/swisstom/landquart_data_2014.mat")
    stated = {"skip": 4, "measure": "skip", "driven_margin": 1, "rotate": False, "sign": -1}
    assert stated.items() <= found.protocol.items() and found.data == {"frame_rate": 5.626}
    for number in range(20, 29):
        path = public_data / "instruments/ottawa_2dphantom_data_2008.mat"
        found = survey(path, variable=f"phantomdata_{number}")
        assert (found.recording.protocol.electrode_count, found.protocol["drive"]) == (
            16,
            "adjacent",
        )


def test_init_counts_the_electrodes():
    np.save("v.npy", np.ones(1024))
    Path("v.csv").write_text("a,b,m,n,voltage\n1,2,3,12,0.5\n")
    for name, count in ("v.npy", 32), ("v.csv", 12):
        assert survey(Path(name)).recording.protocol.electrode_count == count


@pytest.mark.parametrize(
    ("name", "shape", "milliamperes", "reciprocity"),
    [
        ("sciospec/setup_0000*.eit", (9, 224), 5, 0.03),
        ("swisstom/r-phantom.eit", (100, 928), 5, 0.03),
        ("goe_mf/p1130107.get", (1500, 208), 4.73, 0.05),
        ("goe_mf/CHB_pig06-ref.get", (1320, 104), 4.83, None),
        ("sheffield/1-control.RAW", (241, 104), 1, None),
    ],
)
def test_real_files_obey_physics(public_data, name, shape, milliamperes, reciprocity):
    found = survey(public_data / "instruments" / name).recording.usable()
    protocol, frame = found.protocol, found.voltages[0]
    assert found.voltages.shape == shape
    assert 1e3 * protocol.currents.max() == pytest.approx(milliamperes, abs=0.01)
    # An even disk with point electrodes, whose potentials are logarithms of the distance.
    places = np.exp(2j * np.pi * np.arange(protocol.electrode_count) / protocol.electrode_count)
    matrix = -np.log(np.abs(places[:, None] - places) + np.eye(len(places)))
    disk = (protocol.currents.T @ matrix @ protocol.measurements)[
        protocol.pattern, protocol.channel
    ]
    disk = np.abs(disk) if found.magnitudes else disk
    assert abs(np.vdot(disk, frame)) > 0.85 * np.linalg.norm(disk) * np.linalg.norm(frame)
    assert np.vdot(disk, frame).real > 0
    if reciprocity:
        linear = protocol.matrix.toarray()
        residual = linear @ np.linalg.lstsq(linear, frame)[0] - frame
        assert np.linalg.norm(residual) < reciprocity * np.linalg.norm(frame)
