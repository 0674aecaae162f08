"""Tables of EIDORS's voltages, as people, loggers and spreadsheets save them."""

import datetime
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from made_up_files import ROTATED, read
from made_up_files import assert_means_the_body as assert_means
from running import DATA

from eit_fenicsx.errors import InputError
from eit_fenicsx.io.mesh.coordinates import read_coordinates

pytestmark = pytest.mark.usefixtures("in_scratch_folder")

V = ROTATED.ravel()
Z = 1 - 0.2j
ROTATE = {"rotate": True, "driven": False, "amplitude": 1e-3}
ABMN = [[(k + step) % 16 + 1 for step in (0, 1, j, j + 1)] for k in range(16) for j in range(2, 15)]
PLACES = [[k + 1, j + 1] for k in range(16) for j in range(13)]
CHANNELS = [f"ch{k}" for k in range(1, 209)]


def line(cells, mark=","):
    return mark.join(map(str, cells))


def saved(*rows, protocol=ROTATE, end="\n", **data):
    lines = [row if isinstance(row, str) else line(row) for row in rows]
    Path("v.csv").write_text("\n".join(lines) + end)
    return read("v.csv", protocol, **data)


PARTS = {
    "real,imag": ((Z * V).real, (Z * V).imag),
    "Im(V1) [mV],Re(V1) [mV]": (1e3 * (Z * V).imag, 1e3 * (Z * V).real),
    "voltage,phase": (abs(Z * V), np.angle(Z * V, deg=True)),
    "u,phi": (V * abs(Z), np.angle(Z * V, deg=True)),
    "|U| (V),Phase (rad)": (abs(Z * V), np.angle(Z * V)),
    "Amplitude,phase_mrad": (abs(Z * V), 1e3 * np.angle(Z * V)),
    "Re(Z) (kΩ),Im(Z) (kΩ)": ((Z * V).real, (Z * V).imag),
    "Re(Z)/kOhm,-Im(Z)/kOhm": ((Z * V).real, -(Z * V).imag),
    "Z' (kΩ),−Z'' (kΩ)": ((Z * V).real, -(Z * V).imag),
    "Z',-Z''": (1e3 * (Z * V).real, -1e3 * (Z * V).imag),
    "mag,-Phase (deg)": (abs(Z * V), -np.angle(Z * V, deg=True)),
    "R (kOhm),X (Ohm)": ((Z * V).real, 1e3 * (Z * V).imag),
    "resistance,reactance": (1e3 * (Z * V).real, 1e3 * (Z * V).imag),
    "mag,phase,re,im": (abs(V), 0 * V, (Z * V).real, (Z * V).imag),
}


@pytest.mark.parametrize("heading", PARTS)
@pytest.mark.parametrize("kind", ["a,b,m,n,", "pattern,channel,", ""])
def test_two_parts_make_one_frame(heading, kind):
    places = {"a,b,m,n,": ABMN, "pattern,channel,": PLACES, "": [[]] * 208}[kind]
    rows = [[*place, *parts] for place, *parts in zip(places, *PARTS[heading], strict=True)]
    assert_means(saved(kind + (heading.replace("V1", "U") if kind else heading), *rows), 208, (Z,))


def test_parts_side_by_side_in_a_row_whose_headings_hold_the_protocol():
    names = [f"E{line(row, '_E')}_{part}" for row in ABMN for part in ("mag", "phase")]
    row = np.column_stack([abs(Z * V), np.angle(Z * V, deg=True)]).ravel()
    assert_means(saved(names, row, row, protocol=None), 208, (Z, Z))
    names = [f"{part}{k}" for part in ("re", "im") for k in range(208, 0, -1)]
    assert_means(saved(names, [*(Z * V).real[::-1], *(Z * V).imag[::-1]]), 208, (Z,))


def test_small_phases_need_their_unit():
    rows = ["magnitude,phase", *zip(abs(Z * V), np.angle(Z * V), strict=True)]
    with pytest.raises(InputError, match=r"v.csv: column 'phase': .* phase_unit"):
        saved(*rows)
    assert_means(saved(*rows, phase_unit="rad"), 208, (Z,))
    found = saved(*rows, magnitudes=True)
    assert_means(found, 208, (abs(Z),), magnitudes=True)
    assert found.notes == ("Column 'phase' is ignored.",)


@pytest.mark.parametrize("heading", ["resistance (Ohm)", "r", "R/Ω", "voltage [ohm]"])
@pytest.mark.parametrize("protocol", [None, {"amplitude": 0.02}])
def test_resistances_hold_at_any_current(heading, protocol):
    rows = [[*row, 1e3 * v, "ok"] for row, v in zip(ABMN, V, strict=True)]
    found = saved(f"a,b,m,n,{heading},quality", *rows, protocol=protocol)
    assert_means(found, 208)
    assert found.notes == ("Column 'quality' is ignored.",)


@pytest.mark.parametrize(("kind", "places"), [("a,b,m,n", ABMN), ("pattern,channel", PLACES)])
@pytest.mark.parametrize(
    ("stamp", "times"),
    [
        (lambda frame, row: 2.5 * frame, [0, 2.5, 5]),
        (lambda frame, row: frame + row // 13 / 20, [0, 1, 2]),
        (lambda frame, row: f"2026-03-01T10:0{frame}:{row / 10:04.1f}", [0, 60, 120]),
        (lambda frame, row: ["start", "middle", "end"][frame], None),
    ],
)
@pytest.mark.parametrize("lost", [0, 1])
def test_times_of_frames_patterns_or_rows_are_never_merged(kind, places, stamp, times, lost):
    rows = [[stamp(f, r), *places[r], (f + 1) * V[r]] for f in range(3) for r in range(208)]
    if lost:  # One row in the middle, and most of a fourth frame.
        rows = rows[:300] + rows[301:] + ([[stamp(3, 0), *places[0], 1]] if times else [])
    found = saved(f"time,{kind},voltage", *rows)
    assert_means(found, 208 - lost, (1, 2, 3))
    assert found.times is times is None or found.times.tolist() == times
    assert_means(saved(f"time,{kind},voltage", *rows[:208]), 208)


def test_merged_cells_hold_for_the_rows_below():
    keys = (0, 10), (0, 20), (1, 10), (1, 20)
    rows = [
        [*(("", "") if r else key), *ABMN[r], sum(key) * V[r]] for key in keys for r in range(208)
    ]
    assert_means(saved("time,frequency,a,b,m,n,voltage", *rows, frequency=20), 208, (20, 21))


def test_one_heading_over_a_date_and_a_time_keeps_the_units():
    rows = [f"2026-03-01 10:00:0{k} {line(1e3 * V, ' ')}" for k in (1, 2)]
    found = saved(line(["Timestamp", *(f"{name}_mV" for name in CHANNELS)], " "), *rows)
    assert_means(found, 208, (1, 1))
    assert found.frame_rate == 1


def test_frequencies_are_never_merged():
    bands = (100.01, 2), (1, 1)
    rows = [[*ABMN[r], khz * (1 + r % 2 * 1e-4), g * V[r]] for r in range(208) for khz, g in bands]
    wide = [[t, khz, *(g + t) * V] for t in (0, 10) for khz, g in bands]
    column = [[f"{khz} kHz", g * v] for v in V for khz, g in bands]
    for table in ("a,b,m,n,f (kHz),voltage", *rows), ("frequency,voltage", *column):
        found = saved(*table)
        assert_means(found, 208, (1, 2))
        np.testing.assert_allclose(found.frequencies, [1e3, 1e5], rtol=1e-3)
    found = saved(["time", "freq_kHz", *CHANNELS], *wide, frequency=1e5, reference_frequency=1e3)
    assert_means(found, 208, (2, 12))
    assert found.times.tolist() == [0, 10]
    np.testing.assert_allclose(found.reference, 6 * V)


@pytest.mark.parametrize(
    ("prefix", "is_timed"),
    [
        ("", False),
        ("{clock}.125 -> ", True),
        ("[{clock}] Frame {k}: ", True),
        ("2026-03-01 {clock}.125{mark}", False),
        ("{clock} ", True),
        ("01/03/2026 {clock},125 INFO data= ", True),
        ("magnitudes : ", False),
        ("DATA{mark}", False),
    ],
)
@pytest.mark.parametrize("mark", [",", " ", "\t"])
def test_a_serial_log(prefix, is_timed, mark):
    clocks = "23:59:58", "23:59:59", "00:00:00", "00:00:01"
    starts = [prefix.format(clock=clock, k=k, mark=mark) for k, clock in enumerate(clocks)]
    lines = [start + line((k + 1) * V, mark) for k, start in enumerate(starts)]
    rows = "Booting v1.2", lines[0], "Battery: 87", lines[1], lines[2], lines[3][:900]
    found = saved(*rows, end="")
    assert_means(found, 208, (1, 2, 3))
    assert not is_timed or found.times.tolist() == [0, 1, 2]
    assert "line 3: left out as text" in found.notes[0]
    assert "line 6: left out as cut off" in found.notes[1]


def test_a_log_that_a_spreadsheet_has_quoted_and_summed_up():
    lines = [f'"10:00:0{k} -> {line(k * V, '","')}"' for k in (1, 2)]
    assert_means(saved(*lines), 208, (1, 2))
    assert_means(saved(f"v: {line(V)}", f"v: {line(V)}", f"Mean: {line(V)}"), 208, (1, 1))


def test_one_column_is_sorted_by_time_only_if_that_makes_frames():
    mixed = [[k, k * v] for v in V for k in (1, 2)]
    restarting = [[place, k * v] for k in (1, 2) for place, v in enumerate(V)]
    for rows in mixed, restarting:
        assert_means(saved("time (s),voltage (V)", "s,V", *rows), 208, (1, 2))


def test_a_log_that_is_cut_at_both_ends():
    whole = line(V)
    assert_means(saved(whole[2000:], whole, whole, whole, whole[:-14], end=""), 208, (1, 1, 1))
    with pytest.raises(InputError, match=r"line 2: .* but most rows have 208"):
        saved(whole, whole[:2000], whole, whole)


def listing(heading, *columns, **options):
    rows = [[*place, *cells] for place, *cells in zip(PLACES, *columns, strict=True)]
    return saved(f"pattern,channel,{heading}", *rows, **options)


@pytest.mark.parametrize(("form", "lost"), [(".9e", 1), (".9e", 3), (".9e", 4), (".12f", 1)])
def test_a_last_number_that_breaks_the_format_is_cut_off(form, lost):
    cells = [format(v, form) for v in V]
    cut = [*cells[:-1], cells[-1][:-lost]]
    assert_means(listing("voltage", cells, end=""), 208)
    assert_means(saved(cells, cells, end=""), 208, (1, 1))
    for found, count in (listing("voltage", cut, end=""), 207), (saved(cells, cut, end=""), 208):
        assert_means(found, count)
        assert "left out as cut off" in found.notes[0]
    if lost != 3:  # which leaves no number
        assert "may be cut off" in saved(cut, end="").notes[0]


def test_a_short_last_number_of_a_free_format_is_whole():
    for cells in [*V[:-1], 0.5], ["0.0123456"] * 207 + ["0.500000"]:
        assert listing("voltage", cells, end="").voltages[0, 207] == 0.5


@pytest.mark.parametrize("heading", ["magnitude (dB)", "voltage_dBV", "U [dBµV]"])
@pytest.mark.parametrize("unit", [{}, {"unit": "V"}])
def test_decibels_are_refused(heading, unit):
    with pytest.raises(InputError, match="Decibels are not read"):
        listing(heading, 20 * np.log10(abs(V)), **unit)
    with pytest.raises(InputError, match="line 1: Decibels are not read"):
        saved(*[f"level (dB): {line(V)}"] * 2, **unit)


def test_a_list_by_channel_brings_its_currents():
    milliamperes = np.repeat(np.linspace(4, 6, 16), 13) + np.tile(np.linspace(-0.1, 0.1, 13), 16)
    columns, protocol = (V * milliamperes, milliamperes), {"rotate": True, "driven": False}
    for heading, unit in ("current (mA)", {}), ("current", {"current_unit": "mA"}):
        found = listing(f"voltage,{heading}", *columns, protocol=protocol, **unit)
        assert_means(found, 208)
        np.testing.assert_allclose(found.protocol.currents.max(axis=0), np.linspace(4e-3, 6e-3, 16))
        assert not found.notes
    assert "records a current of 5 mA" in listing("voltage,I (mA)", *columns).notes[0]
    assert "ignored" in listing("voltage,current", V, np.arange(208) % 3 - 1).notes[0]


@pytest.mark.parametrize(("name", "first"), [("T", 20), ("T", 0), ("t", 20), ("T (s)", 20)])
def test_a_bare_capital_t_may_be_a_temperature(name, first):
    found = saved([name, *CHANNELS], [first, *V], [first + 0.5, *V])
    if (name, first) == ("T", 20):
        assert found.times is None and "'t' is ignored" in found.notes[0]
    else:
        assert found.times.tolist() == [0, 0.5]


@pytest.mark.parametrize(
    ("first", "second", "apart"),
    [
        ("28-Feb-2026 23:00:00", "02-Mar-2026 23:00:01", 2 * 86_400 + 1),
        ("14 March 2026 10:00:00", "14 March 2026 10:00:02", 2),
        ('"Mar 14, 2026 10:00:00"', '"Mar 15, 2026 10:00:00"', 86_400),
        (46095.4166666667, 46095.4166782407, 1),
        (46095.40, 46095.45, 0.05),
    ],
)
def test_dates_of_matlab_and_of_spreadsheets(first, second, apart):
    found = saved(["time", *CHANNELS], [first, *V], [second, *V])
    assert found.times.tolist() == pytest.approx([0, apart], abs=1e-4)


@pytest.mark.parametrize("cell", ["(0.64)", "0.64-"])
def test_a_column_of_negatives_as_in_accounts_is_named(cell):
    with pytest.raises(InputError, match=r"line 2: '\(?0.64.' is not a number"):
        saved(CHANNELS, [cell, *V[1:]], [cell, *V[1:]])


def test_a_summary_below_its_label_is_no_frame():
    found = saved(CHANNELS, V, 3 * V, "", "Mean", 2 * V, "Std dev:", V)
    assert_means(found, 208, (1, 3))
    assert "summary" in found.notes[0]
    assert_means(saved("Mean", V, "max gain reached", 3 * V), 208, (1, 3))


def test_frames_of_several_frequencies_say_that_they_lose_their_times():
    rows = [[time, hertz, *V] for time in (0, 1) for hertz in (1e3, 1e4)]
    found = saved(["time", "frequency", *CHANNELS], *rows)
    assert found.times is None and "have no times" in found.notes[-1]


def test_a_log_with_a_line_for_each_part():
    pair = f"magnitudes : {line(abs(Z * V))}", f"phases : {line(np.angle(Z * V, deg=True))}"
    found = saved(*pair, *pair, pair[0])
    assert_means(found, 208, (Z, Z))
    assert found.notes == ("v.csv: line 5: left out as half of a pair.",)


def test_a_log_of_a_list_keeps_its_header():
    rows = [f"10:00:0{f} -> {line([*ABMN[r], 1e3 * f * V[r]])}" for f in (1, 2) for r in range(208)]
    assert_means(saved("10:00:00 -> a,b,m,n,voltage (mV)", *rows), 208, (1, 2))


@pytest.mark.parametrize("labels", [("mean", "std"), ("Moyenne", "Écart type"), ("", "")])
def test_units_footers_and_other_columns(labels):
    rows = [[50 * k, *(1e3 * k * V), 21.5, 3] for k in (1, 2, 3)]
    footer = [[label, *V, 0, 0] for label in labels]
    head = ["Time", *CHANNELS, "temperature", "battery"], ["ms", *["mV"] * 208, "°C", "%"]
    found = saved(*head, *rows, *footer)
    assert_means(found, 208, (1, 2, 3))
    assert found.frame_rate == 20
    assert found.notes[0].startswith("v.csv: lines 6, 7: left out as a ")
    assert found.notes[1] == "Columns 'temperature', 'battery' are ignored."
    rows[1][0] = "pause"
    with pytest.raises(InputError, match="line 4: 'pause' in column 'time'"):
        saved(*head, *rows)


NOISY = V * (1 + 0.01 * np.random.default_rng(0).standard_normal((5, 208)))


@pytest.mark.parametrize("heading", ["sample", "Messung", "", None])
@pytest.mark.parametrize("kinds", ["mean std", "sample_std", "mean"])
def test_a_footer_without_labels_is_known_by_its_values(heading, kinds):
    footers = {"mean": NOISY.mean(0), "std": NOISY.std(0), "sample_std": NOISY.std(0, ddof=1)}
    rows = [[k, *frame] for k, frame in enumerate(NOISY, 1)]
    rows += [["", *(f"{value:.4g}" for value in footers[kind])] for kind in kinds.split()]
    if heading is None:  # No column of labels; an empty line comes first.
        found = saved(*NOISY, "", *(row[1:] for row in rows[5:]))
    else:
        found = saved([heading, *CHANNELS], *rows)
    np.testing.assert_allclose(found.voltages, NOISY)
    assert "left out as a mean or another statistic" in found.notes[0]


def test_a_last_frame_is_no_footer():
    assert_means(saved(V, 3 * V, 2 * V), 208, (1, 3, 2))
    assert len(saved(*NOISY[:4], "", NOISY[4]).voltages) == 5


def test_summaries_beside_frames_in_columns():
    rows = np.column_stack([V, 3 * V, 2 * V, abs(V)])
    found = saved("first,second,mean,std", *rows)
    assert_means(found, 208, (1, 3))
    assert found.notes == (
        "Columns 'mean', 'std' are ignored.",
        "Frame 2 differs from frame 1 by over 60%, so it may hold another quantity. If they are "
        "the parts of one value, name them 'real' and 'imag', or 'magnitude' and 'phase', in "
        "headings or titles.",
    )
    assert_means(saved("mean,std", *rows[:, 2:]), 208, (2,))


def test_skip_values_still_counts_any_leading_column():
    found = saved(["frequency", "gain", *CHANNELS], [50, 2, *V], [50, 2, *V], skip_values=2)
    assert_means(found, 208, (1, 1))


def test_workbooks():
    book = openpyxl.Workbook()
    book.active.append(["Remarks", "run 3"])
    for title, gains in ("rod", (2, 3)), ("water", (1,)):
        sheet = book.create_sheet(title)
        for row in ["Tank"], [], [None, "time", *CHANNELS]:
            sheet.append(row)
        for gain in gains:
            sheet.append([None, datetime.datetime(2026, 3, 1, 10, gain), *(gain * V)])
    book.save("v.xlsx")
    found = read("v.xlsx", ROTATE, variable="rod", reference_variable="water")
    assert_means(found, 208, (2, 3))
    np.testing.assert_allclose(found.reference, V)
    assert found.times.tolist() == [0, 60]
    with pytest.raises(InputError, match=r"v.xlsx: several sheets hold numbers: rod, water\. "):
        read("v.xlsx", ROTATE)
    del book["water"]
    book["rod"]["D5"] = "oops"
    book.save("v.xlsx")
    with pytest.raises(InputError, match=r"v.xlsx: line 5: 'oops' is not a number"):
        read("v.xlsx", ROTATE)


def test_a_workbook_of_excel_97():
    """xlwt wrote it: a title, a row of headings, two stamped frames in mV, and their mean."""
    found = read(DATA / "frames.xls", ROTATE)
    assert_means(found, 208, (1, 3))
    assert found.times.tolist() == [0, 60]


def test_a_workbook_of_libreoffice():
    cells = "".join(f'<table:table-cell office:value-type="float" office:value="{v}"/>' for v in V)
    with zipfile.ZipFile("v.ods", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        sheet = f'<table:table table:name="a"><table:table-row>{cells}</table:table-row>'
        file.writestr("content.xml", f"<office:body>{sheet}</table:table></office:body>")
    assert_means(read("v.ods", ROTATE), 208)


def test_a_workbook_of_coordinates_and_one_that_no_memory_holds():
    book = openpyxl.Workbook()
    for row in ["x (mm)", "y (mm)"], [1, 2.5], [3, 4]:
        book.active.append(row)
    book.save("v.xlsx")
    np.testing.assert_allclose(read_coordinates(Path("v.xlsx")), [[1e-3, 2.5e-3], [3e-3, 4e-3]])
    book.active["XFD1048576"] = 1
    book.save("v.xlsx")
    with pytest.raises(InputError, match=r"too large|limit"):
        read_coordinates(Path("v.xlsx"))
