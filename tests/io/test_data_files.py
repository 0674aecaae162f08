from pathlib import Path

import h5py
import numpy as np
import pytest
from made_up_files import ADJACENT, CURRENTS, PACKED, ROTATED, U, assert_means_the_body, read
from scipy import sparse
from scipy.io import savemat

from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data.lists import write_voltages
from eit_fenicsx.io.data.protocols import build_protocol
from eit_fenicsx.io.matlab import read_mat
from eit_fenicsx.problem.sections.data import ProtocolSection

DIFFERENCES = np.eye(16) - np.roll(np.eye(16), 1, axis=1)

pytestmark = pytest.mark.usefixtures("in_scratch_folder")


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array.T).attrs["MATLAB_class"] = np.bytes_("double")
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize(
    "protocol",
    [
        {"measure": "potentials"},
        {"drive": "trigonometric", "measure": "opposite", "sign": -1},
        {"drive": "skip", "skip": 4, "measure": "skip", "rotate": True, "driven": False},
        {"drive": [[1, 9], [5, 2]], "measure": "potentials", "driven": False},
        {"four_point": [[1, 2, 3, 4], [5, 6, 7, 8], [1, 2, 9, 4]]},
    ],
)
@pytest.mark.parametrize("gains", [(1,), (1, 2 - 1j, 3)])
def test_written_voltages_read_back_in_any_row_order(protocol, gains):
    built = build_protocol(ProtocolSection(**protocol), 16)
    write_voltages(Path("v.csv"), built, np.outer(gains, built.voltages(PACKED)))
    header, *rows = Path("v.csv").read_text().splitlines()
    assert len(gains) > 1 or (header, rows[0][:4]) == ("pattern,channel,voltage", "1,1,")
    Path("v.csv").write_text("\n".join([header, *rows[::-1]]))
    assert_means_the_body(read("v.csv", protocol), len(built), gains)


FRAMES = np.array([ROTATED, 2 * ROTATED, 3 * ROTATED])


@pytest.mark.parametrize(
    "array",
    [
        FRAMES,
        FRAMES.T,
        FRAMES.transpose(1, 2, 0),
        FRAMES.ravel(),
        FRAMES.reshape(3, -1),
        FRAMES.reshape(3, -1).T,
        FRAMES.reshape(-1, 13),
    ],
)
def test_arrays_in_every_container(array):
    np.save("v.npy", array)
    np.savez_compressed("v.npz", volts=array, rate=13)
    savemat("v.mat", {"scan": {"volts": array}}, do_compression=True)
    save_v73("v73.mat", volts=array)
    np.savetxt("v.txt", array if array.ndim < 3 else FRAMES.ravel())
    for file in "v.npy", "v.npz", "v.mat", "v73.mat", "v.txt":
        assert_means_the_body(read(file, {"rotate": True}), 208, (1, 2, 3))


def test_numbered_columns_labels_units_frames_and_reference():
    rows = np.column_stack([1e3 * FRAMES.reshape(3, -1)[:, ::-1], [0, 0.1, 0.2]])
    header = ",".join([*(f"Ch{k} (mV)" for k in range(208, 0, -1)), "Time"])
    np.savetxt("v.csv", rows, delimiter=",", header=header, comments="")
    found = read(["v.csv", "v.csv"], {"rotate": True}, frames="2-6:2", reference_frames=[1, 2])
    assert_means_the_body(found, 208, (2, 1, 3))
    assert found.frame_numbers.tolist() == [2, 4, 6]
    np.testing.assert_allclose(found.reference, 1.5 * ROTATED.ravel())


def test_driven_electrodes_are_dropped_when_zero_or_unwanted():
    np.save("zeros.npy", np.where(CURRENTS @ DIFFERENCES.T, 0, ADJACENT))
    np.save("potentials.npy", (U + 5).T)
    assert_means_the_body(read("zeros.npy", {"drive": "adjacent"}), 208)
    protocol = {"measure": "potentials", "driven": False}
    assert_means_the_body(read("potentials.npy", protocol, layout="patterns-in-columns"), 224)


def test_four_point_lists_are_matched_by_electrodes_and_current():
    random = np.random.default_rng(0)
    rows = [(k + 1, k + 2, *random.permutation(16)[:2] + 1) for k in range(15) for _ in range(3)]
    rows = np.array(rows)
    a, _, m, n = rows.T - 1
    ohms = (U[a, m] - U[a, n]) / 1e-3
    amperes = random.uniform(1e-3, 2e-3, len(rows))
    table = np.column_stack([rows, ohms * amperes, 1e3 * amperes])
    np.savetxt("v.csv", table, delimiter=";", header="A;B;M;N;U [V];I [mA]", comments="")
    swapped = np.column_stack([rows[:, [1, 0, 2, 3]], -ohms * 0.005, np.full(len(rows), 0.005)])
    np.savetxt("r.txt", swapped[:0:-1])
    found = read("v.csv", reference="r.txt")
    assert_means_the_body(found, 44)
    np.testing.assert_allclose(found.reference, found.voltages[0])


def test_eidors_structs():
    stimulation = np.empty((1, 16), dtype=[("stim_pattern", "O"), ("meas_pattern", "O")])
    for k in range(16):
        rows = np.roll(DIFFERENCES, -k, axis=0)[2:-1]
        stimulation[0, k] = sparse.csc_array(CURRENTS[k, :, None]), sparse.csc_array(rows)
    data = np.empty((1, 3), dtype=[("meas", "O")])
    data["meas"][0] = [frame.reshape(-1, 1) for frame in FRAMES]
    savemat("all.mat", {"fmdl": {"stimulation": stimulation, "nodes": np.eye(3)}, "vi": data})
    np.save("v.npy", ROTATED)
    assert_means_the_body(read("all.mat"), 208, (1, 2, 3))
    assert_means_the_body(read("v.npy", {"stimulation": "all.mat"}), 208)


def test_meas_select_applies_beside_a_stimulation_in_another_file():
    chosen = CURRENTS @ DIFFERENCES.T == 0
    stimulation = np.empty((1, 16), dtype=[("stim_pattern", "O"), ("meas_pattern", "O")])
    for k in range(16):
        stimulation[0, k] = CURRENTS[k, :, None], DIFFERENCES[chosen[k]]
    savemat("model.mat", {"fmdl": {"stimulation": stimulation, "meas_select": chosen.ravel()}})
    frames = np.outer([1, 2], ADJACENT)
    savemat("v.mat", {"v": frames.T})
    np.savetxt("v.txt", frames)
    for name in "v.mat", "v.txt":
        assert_means_the_body(read(name, {"stimulation": "model.mat"}), 208, (1, 2))


def test_formats_with_their_own_protocol():
    save_v73("k.mat", CurrentPattern=1e3 * CURRENTS.T, MeasPattern=DIFFERENCES.T, Uel=ADJACENT.T)
    assert_means_the_body(read("k.mat"), 256)
    assert_means_the_body(read("k.mat", {"driven": False}), 208)
    with pytest.raises(InputError, match=r"k.mat: holds currents of 0.001 A"):
        read("k.mat", {"amplitude": 0.005})
    np.pad(np.abs(ROTATED).ravel(), (0, 48)).astype("<f4").tofile("v.get")
    found = read("v.get")
    assert found.magnitudes
    np.testing.assert_allclose(found.voltages[0], abs(found.protocol.voltages(PACKED)), rtol=1e-6)


def test_matrices_from_files():
    np.savetxt("currents.csv", CURRENTS[:5], delimiter=",")
    np.save("channels.npy", DIFFERENCES[:7].T)
    np.save("v.npy", ADJACENT[:5, :7])
    protocol = {"currents": "currents.csv", "measurements": "channels.npy"}
    assert_means_the_body(read("v.npy", protocol), 35)
    np.savetxt("currents.csv", CURRENTS, delimiter=",")
    with pytest.raises(InputError, match=r"currents.csv: .*electrodes_in"):
        read("v.npy", protocol)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("pattern,channel,voltage\n0,0,0.5\n", "line 2: .* counted from 1"),
        ("pattern,channel,voltage\n17,1,0.5\n", "line 2: pattern 17, channel 1 is not in"),
        ("pattern,channel,voltage\n8,8,0.5\n", "ends at pattern 8"),
        ("pattern,channel,voltage\n16,16,0.5\n16,16,0.6\n", "line 3: .* twice"),
        ("pattern,channel,voltage (mmHg)\n16,16,0.5\n", "not a known unit"),
        ("a,b,m,n,voltage\n1,2,3,4,0.5\n1,2,3,17,0.5\n", "line 3: there is no electrode 17"),
        ("a,b,m,n,voltage,current\n1,2,3,4,0.5,0\n", "line 2: the current is zero"),
        ("0.5\n" * 257, "skip_values = 1"),
        ("0.0\n" * 256, "zero or missing"),
        (("0.5 " * 16 + "\n") * 256, "several ways"),
    ],
    ids=range(10),
)
def test_faults_in_tables(content, message):
    Path("v.csv").write_text(content)
    with pytest.raises(InputError, match=f"^v.csv: .*{message}"):
        read("v.csv", {"drive": "adjacent"})


def test_declared_sizes_and_pickles_are_refused():
    with Path("huge.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="limit"):
        read("huge.npy")
    np.save("pickle.npy", np.array([{}, {}]))
    with pytest.raises(InputError, match="never loaded"):
        read("pickle.npy")
    save_v73("huge.mat")
    with h5py.File("huge.mat", "r+") as file:
        file.create_dataset("v", (10**6, 10**6), "f8", chunks=(10, 10))
    savemat("huge5.mat", {"v": np.ones((3, 5))})
    content, shape = Path("huge5.mat").read_bytes(), np.int32([3, 5]).tobytes()
    Path("huge5.mat").write_bytes(content.replace(shape, np.int32([10**6] * 2).tobytes()))
    for name in "huge.mat", "huge5.mat":
        with pytest.raises(InputError, match="limit"):
            read_mat(Path(name))


@pytest.mark.parametrize("name", ["v.npy", "v.npz", "v.mat", "v73.mat", "v.get"])
def test_files_cut_short_are_refused(name):
    np.save("v.npy", U)
    np.savez("v.npz", U)
    savemat("v.mat", {"U": U}, do_compression=True)
    save_v73("v73.mat", U=U)
    np.ones(256, "<f4").tofile("v.get")
    content = Path(name).read_bytes()
    for size in 1, 100, 140, len(content) // 2:
        Path(name).write_bytes(content[:size])
        with pytest.raises(InputError, match=f"^{name}: "):
            read(name, {"measure": "potentials"})


@pytest.mark.parametrize(("offset", "byte"), [(145, 0x08), (176, 0x0E), (176, 0x63)])
def test_damage_that_would_crash_scipy_is_refused(offset, byte):
    """The bytes are the first array's complex flag and the type of its numbers."""
    savemat("v.mat", {"u": U, "v": U})
    content = bytearray(Path("v.mat").read_bytes())
    content[offset] = byte
    Path("v.mat").write_bytes(content)
    with pytest.raises(InputError, match="wrong type or number"):
        read_mat(Path("v.mat"))
