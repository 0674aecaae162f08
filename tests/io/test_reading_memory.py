"""A long recording is held once, and reading it takes little more."""

import tracemalloc

import numpy as np
import pytest

from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.geometry.shapes import disk
from eit_fenicsx.io.tables import read_table
from eit_fenicsx.problem.problem import Problem

VOLTS = np.random.default_rng(0).normal(size=(4000, 208)).astype(np.float32).astype(float)


def traced(file, **data):
    """Return the measurements, and the bytes held after reading them and at the peak."""
    mesh = disk(1, Ring(16, 0.1), size=0.5, electrode_size=0.05)
    protocol = {"drive": "adjacent", "driven": False}
    problem = Problem(mesh, {"file": file, **data}, protocol=protocol)
    tracemalloc.start()
    try:
        problem.identity()
        return problem.measurements, *tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "store",
    [np.asarray, np.asfortranarray, np.transpose, lambda volts: volts.astype(">f4")],
    ids=["rows", "fortran", "columns", "single"],
)
def test_an_array_is_held_once(tmp_path, store):
    np.save(tmp_path / "film.npy", store(VOLTS))
    data, held, peak = traced(tmp_path / "film.npy", reference_frames="all", unit="mV")
    np.testing.assert_array_equal(data.voltages, VOLTS * 1e-3)
    np.testing.assert_allclose(data.reference, VOLTS.mean(axis=0) * 1e-3, atol=1e-18)
    assert held < 1.1 * VOLTS.nbytes
    assert peak < 1.3 * VOLTS.nbytes


def test_leaving_data_out_takes_one_more_copy_of_the_rest(tmp_path):
    np.save(tmp_path / "film.npy", VOLTS)
    data, _, peak = traced(tmp_path / "film.npy", reference_frames="all", dead_electrodes=[3])
    assert data.voltages.shape == (4000, 156)
    assert peak < 1.3 * VOLTS.nbytes + data.voltages.nbytes


def test_a_table_takes_a_few_times_its_file(tmp_path):
    """A Python string for each cell would take over six times."""
    np.savetxt(tmp_path / "film.csv", VOLTS[:1000], "%.7g", ",")
    data, held, peak = traced(tmp_path / "film.csv")
    np.testing.assert_allclose(data.voltages, VOLTS[:1000], rtol=1e-6)
    assert held < 1.2 * data.voltages.nbytes
    assert peak < 3 * (tmp_path / "film.csv").stat().st_size


def test_a_long_table_is_read_alike_all_the_way(tmp_path):
    lines = ["a,b", *(f"{k},{k}.5" for k in range(12_000))]
    lines[7001:7001] = ["a,b", "# a pause"]
    lines[-1] = "11999,1+2i"
    (tmp_path / "long.csv").write_text("\n".join(lines))
    table = read_table(tmp_path / "long.csv")
    expected = np.arange(12_000)[:, None] + [0, 0.5 + 0j]
    expected[-1, 1] = 1 + 2j
    np.testing.assert_array_equal(table.numbers(imaginary=True), expected)
    with pytest.raises(InputError, match=r"line 12003: column 2: '1\+2i' should be a real"):
        table.numbers()


def test_an_array_that_lacks_its_last_number_is_refused(tmp_path):
    np.save(tmp_path / "film.npy", VOLTS[:2])
    (tmp_path / "film.npy").write_bytes((tmp_path / "film.npy").read_bytes()[:-8])
    with pytest.raises(InputError, match="damaged"):
        traced(tmp_path / "film.npy")
