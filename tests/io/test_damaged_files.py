"""Every parser either reads a damaged file or refuses it with an `InputError` that names it."""

import os
import random
import re
import tracemalloc
import warnings
from pathlib import Path

import meshio
import numpy as np
import openpyxl
import pytest
from made_up_files import CURRENTS, ROTATED, goe_mf, read, sciospec, swisstom
from running import DATA
from scipy.io import savemat

import eit_fenicsx as eit
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data.survey import survey
from eit_fenicsx.io.mesh.coordinates import read_coordinates
from eit_fenicsx.io.mesh.read import read_mesh

pytestmark = pytest.mark.usefixtures("in_scratch_folder")

ROUNDS = int(os.environ.get("EIT_FUZZ_ROUNDS", "40"))
"""Damaged copies of each file. Raise it to search for longer."""
MOST_BYTES = 200 * 2**20
"""What reading a file of some kilobytes may take, whatever sizes it declares."""

WORDS = [
    *b"0 -1 1e308 -1e308 1e-320 99999999999999999999 4294967296 nan inf x 1,5 2+3i mean".split(),
    *b'" : -> [ ] = # ; | time frame frequency phase imag (mV) 25:61:61 2026-13-01'.split(),
    *(b"", b"\n", b"\t", b"\0", b"\xff", "²".encode(), "٣".encode()),
]
INTEGERS = [
    bytes([0] * 4),
    bytes([255] * 4),
    b"\x7f\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    b"\0\0\x80\x7f",
]


def damaged(content, chance):
    """Return a file with up to three faults, of kinds that suit text or binary numbers."""
    for _ in range(chance.randint(1, 3)):
        # Half of the faults fall in the first bytes, where the headers are.
        at = chance.randrange(min(len(content), chance.choice([300, len(content)])) + 1)
        lines = content.split(b"\n")
        one, other = chance.randrange(len(lines)), chance.randrange(len(lines))
        match chance.randrange(8):
            case 0:
                content = content[:at]
            case 1:
                content = content[:at] + chance.randbytes(1) + content[at + 1 :]
            case 2:
                at -= at % 4
                content = content[:at] + chance.choice(INTEGERS) + content[at + 4 :]
            case 3:
                content = content[:at] + content[at + chance.randint(1, 30) :]
            case 4:
                lines[one : one + chance.randint(0, 1)] = lines[
                    other : other + chance.randint(0, 1)
                ]
                content = b"\n".join(lines)
            case _:
                word = re.sub(rb"[\w.+-]+", lambda _: chance.choice(WORDS), content[at:], count=1)
                content = content[:at].rstrip(b"0123456789.") + word
    return content


def assert_read_or_refused(name, parse, rounds=ROUNDS):
    content = Path(name).read_bytes()
    parse(Path(name))
    refused = 0
    tracemalloc.start()
    try:
        for seed in range(rounds):
            Path(name).write_bytes(damaged(content, random.Random(f"{name} {seed}")))
            try:
                with warnings.catch_warnings(action="error", category=RuntimeWarning):
                    parse(Path(name))
            except InputError as error:
                assert name in str(error), f"seed {seed}"
                refused += 1
            except Exception as error:
                error.add_note(f"seed {seed}")
                raise
            assert tracemalloc.get_traced_memory()[1] < MOST_BYTES, f"seed {seed}"
    finally:
        tracemalloc.stop()
    assert refused


ROW = ",".join(f"{value:.4g}" for value in ROTATED.ravel()[:20])
SMALL = {"four_point": [[1, 2 + k // 12, 4 + k % 12, 16] for k in range(20)]}
TABLES = {
    "four.csv": "time,a,b,m,n,frequency,mag (mV),phase,current\n"
    + "".join(
        f"{t},1,2,{k},{k + 1},{f},0.5,170,1e-3\n" for t in (0, 1) for f in (10, 20) for k in (3, 4)
    ),
    "bare.csv": "1 2 3 4 0.5 0.001\n1 2 4 5 0.25 0.001\n2 3 4 5 0.5 0.001\n",
    "list.csv": "frame;pattern;channel;R (Ohm)\n"
    + "".join(f"{f};{k};0,5\n" for f in (1, 2) for k in ("1;1", "1;12", "2;8")),
    "wide.csv": f"time,freq,{','.join(f'ch{k}' for k in range(20))}\ns,Hz{',V' * 20}\n"
    + "".join(f"{t},{f},{ROW}\n" for t in (0, 1, 2) for f in (10, 20))
    + f"mean,,{ROW}\n",
    "column.csv": "date,time,real,imag\n" + "2026-03-01,10:00:00,0.5,0.25\n" * 20,
    "blocks.csv": f"Frame 1 real (mV)\n{ROW}\n{ROW}\nPhase (deg)\n{ROW}\n{ROW}\nValues in mV\n",
    "keys.log": "".join(f"10:00:0{k} A=1 B=2 M={k} N=9 X=0.5 mV Y=0.1 mV\n" for k in range(3, 8)),
    "bands.csv": "step,1 kHz,10 kHz\n" + "".join(f"{k},0.5,0.25\n" for k in range(20)),
    "json.log": "".join(
        f'[{k}.5] {{"re{k}": 0.5, "im{k}": "{k} mV", "ok": true}}\n' for k in range(20)
    ),
    "titled.csv": "".join(
        f"# {f} kHz\n[{p}]\n" + "0.5\n" * 20 for f in (1, 2) for p in ("X", "-Y")
    ),
    "lists.log": "".join(
        f'I ({k}0) 1 kHz: {{"ts": {k}, "z": {{"re": [{ROW}], "im": [{ROW}]}}}}\n' for k in range(3)
    ),
    "timed.csv": "".join(f"t = {k}00 ms\n" + "0.5\n" * 20 for k in range(3)),
    "axis.csv": "Time (s),0,0.5,1\n" + "".join(f"{k},0.5,0.25,0.5\n" for k in range(20)),
    "groups.csv": "1 kHz,,2 kHz,\nre,im,re,im\n" + "0.5,0.25,0.5,0.25\n" * 20,
    "window.txt": "v =\n  1.0e-03 *\n" + "  0.5 + 0.25i\n" * 20,
    "melted.csv": "frame,angle,channel,voltage\n"
    + "".join(f"{f},60,{k},0.5\n" for k in range(20) for f in (1, 2)),
    "long.csv": "# frame time channel voltage\n"
    + "".join(f"{'' if k % 20 else k // 20},{k},ch{k % 20},0.5\n" for k in range(70) if k != 25),
    "counted.csv": "frame,voltage\n" + "".join(f"{k // 20},0.5\n" for k in range(9, 70)),
    "names.csv": "".join(f"scan{k},{ROW}\n" for k in (1, 10, 2)),
    "settings.csv": "NaCl,0.5,1,2\n" + "".join(f"{k},0.5,0.25,0.5\n" for k in range(20)),
    "parts.csv": f"part{',ch' * 20}\n" + f"Q,{ROW}\nI,{ROW}\n" * 2,
    "serial.log": "".join(f"10:00:0{k}.5 -> {p}: {ROW}\n" for k in (1, 2) for p in ("re", "im")),
    "stamped.log": "".join(f"2026-03-01 10:00:0{k},DATA,{ROW}\n" for k in range(4)),
}


@pytest.mark.parametrize("rounds", [ROUNDS // 4, pytest.param(2 * ROUNDS, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", TABLES)
def test_tables(name, rounds):
    Path(name).write_text(TABLES[name])
    assert_read_or_refused(name, lambda path: read(path, SMALL, reference_frames=1), rounds)


DEVICES = {
    "sciospec.eit": lambda: sciospec([1, 2]).encode(),
    "swisstom.eit": lambda: swisstom(1e-4j * np.eye(32) - 1e-5, 2),
    "plain.get": lambda: goe_mf(np.full((2, 16), 5e-3)),
    "titled.get": lambda: b"---Draeger EIT-Software---\n\n\n" + goe_mf(np.ones((2, 16)), True),
    "sheffield.raw": lambda: np.linspace(1, 2, 208, dtype="<f4").tobytes(),
}


@pytest.mark.parametrize("name", DEVICES)
def test_devices(name):
    Path(name).write_bytes(DEVICES[name]())
    assert_read_or_refused(name, lambda path: survey(path).recording.usable())


@pytest.mark.parametrize("name", ["v.npy", "v.npz", "v4.mat", "v.mat", "kit4.mat", "eidors.mat"])
def test_arrays(name):
    volts = ROTATED.ravel()[:20]
    np.save("v.npy", volts)
    np.savez("v.npz", volts)
    savemat("v4.mat", {"v": volts}, format="4")
    savemat("v.mat", {"scan": {"v": volts}})
    pairs = CURRENTS[:2].T
    savemat("kit4.mat", {"CurrentPattern": pairs, "MeasPattern": pairs, "Uel": np.eye(2)})
    stimulation = {"stim_pattern": CURRENTS[0], "meas_pattern": pairs.T}
    savemat("eidors.mat", {"stim": stimulation, "data": {"meas": volts[:2]}})
    assert_read_or_refused(name, lambda path: read(path, SMALL))


def test_a_workbook():
    book = openpyxl.Workbook()
    book.active.append(ROTATED.ravel()[:20].tolist())
    book.save("v.xlsx")
    assert_read_or_refused("v.xlsx", lambda path: read(path, SMALL), ROUNDS // 4)


def test_a_workbook_of_excel_97():
    Path("v.xls").write_bytes((DATA / "frames.xls").read_bytes())
    assert_read_or_refused("v.xls", lambda path: read(path, {"drive": "adjacent"}), ROUNDS // 4)


def test_coordinates():
    Path("x.csv").write_text("electrode,x (mm),y (mm)\n1,0.5,2\n2,1.5,3\n3,2.5,4\n")
    assert_read_or_refused("x.csv", read_coordinates, 2 * ROUNDS)


def test_a_problem_file():
    Path("p.toml").write_bytes((DATA / "release_571ca27/given.toml").read_bytes())
    assert_read_or_refused("p.toml", lambda path: eit.Problem.read(path).input_files(), 2 * ROUNDS)


MESHES = {
    "m22.msh": {"file_format": "gmsh22", "binary": False},
    "m41.msh": {"file_format": "gmsh", "binary": False},
    "binary.msh": {"file_format": "gmsh"},
    "m.xdmf": {"data_format": "XML"},
    "m.vtu": {"binary": False},
    "m.vtk": {"binary": False},
    "m.mesh": {},
    "m.inp": {},
}
POINTS = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
TRIANGLES = np.array([[0, 1, 2], [0, 2, 3]])


@pytest.mark.parametrize("name", MESHES)
def test_meshes(name):
    meshio.write_points_cells(name, POINTS, [("triangle", TRIANGLES)], **MESHES[name])
    assert_read_or_refused(name, read_mesh)


@pytest.mark.parametrize(
    ("name", "sound", "wrong"),
    [
        ("m22.msh", b"$Nodes\n4\n", b"$Nodes\n40000000\n"),
        ("m22.msh", b"$Nodes\n4\n1 ", b"$Nodes\n4\n150000000 "),
        ("m41.msh", b"$Nodes\n1 4 ", b"$Nodes\n1 10000000 "),
        ("m41.msh", b"\n3\n4\n", b"\n3\n60000000\n"),
        ("m41.msh", b"2 0 2 2\n", b"2 0 2 20000000\n"),
        ("binary.msh", np.array([1, 4, 1, 4]).tobytes(), np.array([1, 10**7, 1, 4]).tobytes()),
    ],
)
def test_no_room_is_made_for_a_gmsh_files_false_numbers(name, sound, wrong):
    meshio.write_points_cells(name, POINTS, [("triangle", TRIANGLES)], **MESHES[name])
    read_mesh(name)
    Path(name).write_bytes(Path(name).read_bytes().replace(sound, wrong))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"{name}: .*damaged"):
            read_mesh(name)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["m.inp", "m.vtk", "m.mesh", "m22.msh"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_text_mesh_that_an_editor_has_saved(name, encoding):
    meshio.write_points_cells(name, POINTS, [("triangle", TRIANGLES)], **MESHES[name])
    text = Path(name).read_text().replace("by meshio", "by Jürgen")
    Path(name).write_text(text, encoding, newline="\r")
    mesh = read_mesh(name)
    np.testing.assert_array_equal(mesh.points[mesh.cells], POINTS[TRIANGLES, :2])


def test_an_eidors_model():
    electrodes = [{"nodes": [1, 2], "z_contact": 0.01}, {"nodes": [3, 4], "z_contact": 0.01}]
    model = {"nodes": POINTS[:, :2], "elems": TRIANGLES + 1, "electrode": electrodes}
    savemat("m.mat", {"fmdl": model})
    assert_read_or_refused("m.mat", read_mesh)


def test_a_result():
    Path("r.h5").write_bytes((DATA / "release_571ca27/made_up_result.h5").read_bytes())
    assert_read_or_refused("r.h5", eit.load)
