import re
import tracemalloc
from dataclasses import replace
from functools import partial
from html import unescape

import meshio
import numpy as np
import pytest
from made_up import made_up_result, tank, unit_box
from running import python

from eit_fenicsx.errors import InputError
from eit_fenicsx.findings import Finding
from eit_fenicsx.io.fields import write_fields
from eit_fenicsx.io.image_table import write_contact_table, write_frame_table, write_image_table
from eit_fenicsx.io.result_file import load, save
from eit_fenicsx.io.result_folder import write_data_files
from eit_fenicsx.outputs import write_outputs
from eit_fenicsx.report.html import readable
from eit_fenicsx.report.page import render_report, write_report

MARKUP = '<script>"$a^{$" & {{ 7 * 7 }}</script>'


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    result = made_up_result(unit_box(2, 6), frames=3, phase=0.2)
    result = replace(result, warnings=(MARKUP,), settings={MARKUP: {"file": MARKUP}})
    folder = tmp_path_factory.mktemp("outputs")
    return result, folder, write_outputs(result, folder, grid=12)


def test_the_list_names_every_file(written):
    _, folder, paths = written
    assert sorted(paths) == sorted(folder.iterdir())
    assert {path.name for path in paths} == {
        *("result.h5", "image.csv", "contacts.csv", "frames.csv", "image.png", "report.html"),
        *("image.vtu", "image_electrodes.vtu", "image_series.xdmf", "image_series.h5", "grid.npz"),
    }


def test_tables_keep_every_digit(written):
    result, folder, _ = written
    image, contacts, frames = (table(folder / f"{n}.csv") for n in ("image", "contacts", "frames"))
    assert ",".join(image.dtype.names) == (
        "x,y,volume,conductivity,reference_conductivity,change,deviation,region,"
        "conductivity_imag,reference_conductivity_imag,change_imag,deviation_imag,"
        "conductivity_1_1,conductivity_1_1_imag"
    )
    main, values = result.image(), image["conductivity"] + 1j * image["conductivity_imag"]
    np.testing.assert_array_equal(values, main.conductivity[1])
    np.testing.assert_array_equal(
        image["conductivity_1_1"], result.image("1,1").conductivity[1].real
    )
    np.testing.assert_array_equal(contacts["contact_impedance"], main.contact_impedance[1].real)
    np.testing.assert_allclose(contacts["x"], [0, 1, 0.5, 0.5])
    np.testing.assert_allclose(frames["time"], [0, 1 / 13, 2 / 13])
    mean = np.average(image["conductivity"], weights=image["volume"])
    assert frames["mean_conductivity"][1] == pytest.approx(mean)


def test_frames_count_their_discounted_values(tmp_path):
    result = made_up_result(unit_box(2, 2), frames=3)
    discounted = np.arange(16) < np.array([[0], [5], [1]])
    for mask, counts in (discounted, [0, 5, 1]), (None, [0, 0, 0]):
        tested = replace(result, findings=(), discounted=mask, frame_numbers=np.array([14, 27, 40]))
        write_frame_table(tested, tmp_path / "frames.csv")
        frames = table(tmp_path / "frames.csv")
        assert frames["discounted"].tolist() == counts
        assert frames["time"].tolist() == [1, 2, 3]


def test_tables_in_3d(tmp_path):
    result = made_up_result(unit_box(3, 2), methods=["3"])
    write_image_table(result, tmp_path / "image.csv")
    write_contact_table(result, tmp_path / "contacts.csv")
    header = "x,y,z,volume,conductivity,reference_conductivity,change,deviation,region\n"
    assert (tmp_path / "image.csv").read_text().startswith(header)
    contacts = table(tmp_path / "contacts.csv")
    np.testing.assert_allclose(contacts["contact_z"] - contacts["z"], 1e-3)


def test_fields_series_and_grid_hold_the_image(written):
    result, folder, _ = written
    fields = meshio.read(folder / "image.vtu")
    expected = result.sample(fields.points[fields.cells[0].data].mean(axis=1)[:, :2])
    np.testing.assert_array_equal(fields.cell_data["conductivity_imag"][0], expected.imag)
    electrodes = meshio.read(folder / "image_electrodes.vtu")
    second = electrodes.cells[0].data[electrodes.cell_data["electrode"][0] == 2]
    assert set(electrodes.points[second, 0].ravel()) == {1}
    with meshio.xdmf.TimeSeriesReader(folder / "image_series.xdmf") as series:
        series.read_points_cells()
        time, _, last = series.read_data(2)
    assert time == 2 / 13
    expected = result.cell_conductivity(frame=2).real
    np.testing.assert_allclose(last["conductivity"][0], expected, rtol=1e-7)
    with np.load(folder / "grid.npz") as grid:
        assert grid["conductivity"][1, 0] == result.sample([grid["x"][1], grid["y"][0]])


def test_field_names_stay_text(tmp_path):
    mesh = unit_box(3, 1)
    write_fields(tmp_path / "f.vtu", mesh, {MARKUP + "η": np.arange(6) > 2})
    assert meshio.read(tmp_path / "f.vtu").cell_data[MARKUP + "η"][0].sum() == 3
    with pytest.raises(InputError, match="field short"):
        write_fields(tmp_path / "f.vtu", mesh, {"short": np.ones(5)})


def test_report_is_self_contained_and_escaped(written):
    page = (written[1] / "report.html").read_text("utf-8")
    assert page.count("<script") == 1  # the player's
    assert unescape(page).count(MARKUP) == 3
    assert page.index('id="warnings"') < page.index("<img")
    targets = re.findall(r'(?:src|href)="([^"]*)"', page)
    anchors = {f"#{name}" for name in re.findall(r'id="(\w+)"', page)}
    assert {"#time", "#uncertainty", "#contacts"} <= anchors
    assert all(target.startswith("data:") or target in anchors for target in targets)


@pytest.mark.filterwarnings("error")
def test_report_of_a_failed_image_without_extras():
    result = made_up_result(unit_box(3, 2), difference=False)
    image = result.image()
    failed = replace(
        image,
        conductivity=image.conductivity * np.nan,
        predicted=image.predicted * np.nan,
        misfit=np.array([np.nan]),
        contact_impedance=0 * image.contact_impedance,
        deviation=None,
        contact_deviation=None,
        contact_positions=None,
    )
    page = render_report(replace(result, images={"3": failed, MARKUP: image}, warnings=()))
    assert "<dd>unknown" in page
    assert not re.search('<script|id="(warnings|time|uncertainty)"', page)


@pytest.mark.parametrize("verdict", ["good", "doubtful", "unusable"])
def test_the_verdict_comes_first_and_notes_come_quietly(verdict):
    finding = Finding(MARKUP, MARKUP + "!", (2,), tuple(range(3, 9000)), verdict=verdict)
    result = made_up_result(unit_box(2, 2))
    page = render_report(replace(result, findings=(finding,), notes=(MARKUP + "?",)))
    assert "<script" not in page
    assert 'id="warnings"' not in page
    order = [f"Verdict: {verdict}", MARKUP + "!", "electrodes: 2 · frames: 3-8999<", "<dl", "<img"]
    places = [unescape(page).index(text) for text in [*order, 'id="fit"', MARKUP + "?"]]
    assert places == sorted(places)


def test_a_film_names_both_misfits():
    result = made_up_result(unit_box(2, 2), frames=3)
    result.image().misfit[:] = 7.5, 1.25, np.nan
    page = render_report(result)
    assert "Misfit of the frame shown</dt><dd>1.25" in page
    assert "the largest of all frames is 7.5" in page


def test_memory_does_not_grow_with_the_frames(tmp_path, monkeypatch):
    monkeypatch.setattr("eit_fenicsx.io.result_folder.MAX_SERIES_VALUES", 0)
    monkeypatch.setattr("eit_fenicsx.report.player._MOST_BYTES", 10_000)
    one = made_up_result(tank(2), phase=0.2, methods=["1"])
    # Small pictures, whose own memory cannot hide that of the film.
    monkeypatch.setattr("eit_fenicsx.report.sections.DPI", 10)

    def peaks(frames):
        def repeated(array):
            return np.broadcast_to(array, (frames, *array.shape[1:]))

        names = "conductivity", "contact_impedance", "predicted", "misfit"
        image = replace(
            one.image(), **{name: repeated(getattr(one.image(), name)) for name in names}
        )
        discounted = repeated(np.arange(256)[None] == 3)
        film = replace(
            one, measured=repeated(one.measured), discounted=discounted, images={"1": image}
        )
        found = []
        for step in partial(write_data_files, axes=None), write_report:
            tracemalloc.start()
            step(film, tmp_path)
            found.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        return np.array(found)

    # A frame holds 256 data and 1,234 clusters, so even one byte for each would show.
    few, many = peaks(500), peaks(3500)
    assert (many - few < 3000 * 128).all()


def test_the_cache_of_templates_is_not_needed(tmp_path, monkeypatch):
    result = made_up_result(unit_box(2, 1), methods=["1"])
    monkeypatch.setenv("EIT_FENICSX_CACHE", str(tmp_path))
    page, files = render_report(result), list((tmp_path / "pages").iterdir())
    assert render_report(result) == page
    for path, length in zip(files, [20, 200, 0], strict=True):
        path.write_bytes(path.read_bytes()[:length])
    assert render_report(result) == page
    monkeypatch.setenv("EIT_FENICSX_CACHE", str(files[0]))  # a file, so no folder can be made
    assert render_report(result) == page


def test_readable_values():
    assert readable({"real": 0.3, "imag": -0.1}) == readable(0.3 - 0.1j) == "0.3 − 0.1i"
    assert readable(np.arange(500)).endswith("63, … (500 in all)]")


def test_refusals_come_as_input_errors(tmp_path):
    result = made_up_result(unit_box(2, 1))
    with pytest.raises(InputError, match="grid"):
        write_outputs(result, tmp_path, grid=0)
    assert not list(tmp_path.iterdir())
    (tmp_path / "image.csv").mkdir()
    with pytest.raises(InputError, match=r"image\.csv: cannot be written"):
        write_outputs(result, tmp_path)


def test_a_frame_goes_by_its_number_in_the_recording():
    result = replace(made_up_result(unit_box(2, 2), frames=3), frame_numbers=np.arange(18, 21))
    assert set(re.findall(r"frame (\d+)", render_report(result))) == {"19"}


def test_ranks_with_their_own_folders_all_write(tmp_path):
    save(made_up_result(unit_box(2, 1)), tmp_path / "given.h5")
    (tmp_path / "job.py").write_text(
        "from dataclasses import replace\n"
        "from mpi4py import MPI\n"
        "import eit_fenicsx as eit\n"
        "rank = MPI.COMM_WORLD.rank\n"
        "result = replace(eit.load('given.h5'), estimates={'rank': rank})\n"
        "eit.write(result, 'shared')\n"
        "eit.write(result, f'own{rank}')\n"
        "if rank == 1:\n"
        "    eit.write(result, 'alone', comm=MPI.COMM_SELF)\n"
    )
    python("job.py", cwd=tmp_path, ranks=2)
    for name, rank in {"shared": 0, "own0": 0, "own1": 1, "alone": 1}.items():
        assert load(tmp_path / name / "result.h5").estimates == {"rank": rank}
