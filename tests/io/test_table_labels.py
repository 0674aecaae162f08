"""Tables whose times, frequencies or scale stand beside the numbers: in labels, titles or keys."""

import json
from pathlib import Path

import numpy as np
import pytest
from made_up_files import assert_means_the_body as assert_means
from test_saved_tables import ABMN, CHANNELS, V, Z, line, saved
from test_table_parts import ANGLE, IM, RE, SIZE, beside

from eit_fenicsx.errors import InputError
from eit_fenicsx.io.tables import read_table

pytestmark = pytest.mark.usefixtures("in_scratch_folder")


@pytest.mark.parametrize(
    "title",
    [
        "# frame 0, {} Hz",
        "Frame 0 ({} Hz)",
        "Scan frequency: {} Hz",
        "# stirrer {} Hz",
        "pump {}Hz",
    ],
)
def test_other_hertz_do_not_sort_the_frames(title):
    found = saved(title.format(12.5), V, title.format(11), 2 * V)
    assert_means(found, 208, (1, 2))
    assert found.frequencies is None and "not taken for the current's" in line(found.notes)


@pytest.mark.parametrize(
    ("title", "low"),
    [("# {} Hz", 1), ("Drive frequency {} Hz", 1), ("Frame 1, tank at {} Hz", 1e3)],
)
def test_the_currents_hertz(title, low):
    found = saved(title.format(10 * low), 2 * V, title.format(low), V)
    assert_means(found, 208, (1, 2))
    assert found.frequencies.tolist() == [low, 10 * low]
    assert saved(title.format(low), V, title.format(0), V).frequencies is None


TIMES = ["t={ms}ms", "Time: {s} s", "t = {s}", "T={ms}e-3 s", "Frame 1, time (ms): {ms}", "{s} s"]
TIMES += ["Frame 0 at {ms} ms", "millis: {ms}"]


@pytest.mark.parametrize("form", [*TIMES, "Frame 1 at 14:03:0{s}"])
def test_times_in_titles_labels_and_headings(form):
    texts = [form.format(s=s, ms=round(1e3 * s)) for s in (1.0, 1.5, 2.0)]
    blocks = {
        "rows": lambda v: [v],
        "patterns": lambda v: v.reshape(16, 13),
        "column": lambda v: map(str, v),
        "list": lambda v: ["a,b,m,n,voltage", *beside(ABMN, v)],
    }
    files = [
        [row for k, text in enumerate(texts, 1) for row in (text, *block(k * V))]
        for block in blocks.values()
    ]
    files.append(
        [line((f'"{text}"' for text in texts), ";"), *(line(v * np.r_[1:4], ";") for v in V)]
    )
    if "," not in form:
        files.append([f"{text}: {line(k * V)}" for k, text in enumerate(texts, 1)])
    for rows in files:
        found = saved(*rows)
        assert_means(found, 208, (1, 2, 3))
        assert found.times.tolist() == [0, 0.5, 1], rows[:2]
        assert "The times are those of" in line(found.notes) or "14:03" in form


def test_titles_that_time_no_frame():
    assert saved("# started 14:03:00", V, V, "# resumed 14:10:00", V, V).times is None
    assert saved("# T = 21.5", V, "# T = 22", V).times is None
    assert saved("# t = 52 ms", V, "# t = 50 ms", V).times is None
    for name in "scan time", "Integration time:", "settling_time =":
        assert saved(f"# {name} 10 ms", V, f"# {name} 20 ms", V).times is None
    assert "cannot be read as times" in line(saved(["time", *CHANNELS], ["1h05", *V]).notes)
    assert "If it counts milliseconds" in saved(f"t=0: {line(V)}", f"t=50: {line(V)}").notes[1]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("micros", (0, 500_000)),
        ("ts", (3, 3.5)),
        ("time_ns", (1772373780000000000, 1772373780500000000)),
        ("time", ("59:59.7", "00:00.2")),
        ("time", ("0 days 23:59:59.5", "1 days 00:00:00")),
    ],
)
def test_other_columns_of_times(heading, cells):
    found = saved([heading, *CHANNELS], *([cell, *V] for cell in cells))
    assert found.times.tolist() == [0, 0.5]


def test_an_esp32s_log():
    found = saved("I (3) boot: ready", *(f"I ({k}00) EIT: {line(k * V)}" for k in (1, 2)))
    assert_means(found, 208, (1, 2))
    assert found.times.tolist() == [0, 0.1]


@pytest.mark.parametrize(
    "form",
    [
        "2026-03-01 14:03:00,{k}00 - INFO - {v}",
        "2026-03-01 14:03:00,{k}00 - root - DEBUG - {v}",
        "2026-03-01 14:03:00,{k}00 INFO {v}",
        "\x1b[0;32mI ({k}00) EIT: {v}\x1b[0m",
    ],
)
def test_other_loggers(form):
    found = saved(*(form.format(k=k, v=line(k * V)) for k in (1, 2)))
    assert_means(found, 208, (1, 2))
    assert found.times.tolist() == [0, 0.1]


def test_marks_between_the_frames_of_a_column():
    assert_means(saved(*["START", *map(str, V), "END OF FRAME"] * 2), 208, (1, 1))


def test_what_pandas_writes():
    assert_means(saved(",0", *enumerate(V)), 208)
    assert saved(",0", *(["", v] for v in V[1:])).voltages.shape == (1, 208)  # a margin
    assert_means(saved(range(4), *np.outer(V, [1, 1, 1, 1])), 208, (1, 1, 1, 1))
    stamped = ([f"2026-03-01 14:03:0{k}+00:00", *V] for k in (0, 2))
    assert saved(["", *range(208)], *stamped).times.tolist() == [0, 2]
    parts = ["real"] * 208 + ["imag"] * 208
    for start in 0, 1:
        numbers = [*range(start, start + 208)] * 2
        assert_means(saved(["", *parts], ["", *numbers], [0, *RE, *IM], [1, *RE, *IM]), 208, (Z, Z))
    rows = [[t, *RE, *IM] for t in (0, 0.5)]
    found = saved(["part", *parts], ["channel", *CHANNELS * 2], "time" + "," * 416, *rows)
    assert_means(found, 208, (Z, Z))
    assert found.times.tolist() == [0, 0.5]


def test_a_row_of_units_that_starts_with_a_hash():
    rows = [line([k, 1e3, 1e3 * v], "\t") for k, v in enumerate(V)]
    assert_means(saved("Pt\tFreq\tU", "#\tHz\tmV", *rows), 208)
    assert_means(saved("#\tPt\tFreq\tU", "#\t-\tHz\tmV", *rows), 208)


def test_a_first_row_of_times_or_frequencies():
    for names in CHANNELS, range(208):
        rows = list(zip(names, V, 2 * V, strict=True))
        found = saved("Frequency (kHz),1,10", *rows)
        assert_means(found, 208, (1, 2))
        assert found.frequencies.tolist() == [1e3, 1e4]
        assert saved("Time (ms),0,500", *rows).times.tolist() == [0, 0.5]


@pytest.mark.parametrize("top", [[], [["", *CHANNELS]], [["frequency", *CHANNELS]]])
def test_rows_that_start_with_their_frequency(top):
    found = saved(*top, ["10 kHz", *2 * V], ["1 kHz", *V])
    assert_means(found, 208, (1, 2))
    assert found.frequencies.tolist() == [1e3, 1e4]


def test_a_column_in_any_order_of_frames_and_channels():
    rows = [[frame, k, frame * v] for k, v in enumerate(V) for frame in (1, 2)]
    assert_means(
        saved("frame,variable,value", *([f, f"ch{k}", v] for f, k, v in rows)), 208, (1, 2)
    )
    found = saved("frame,channel,voltage", *rows[::-1])
    assert_means(found, 208, (1, 2))
    assert not found.notes
    assert_means(saved("variable,value", *([f"ch{k}", v] for _, k, v in rows)), 208, (1, 2))
    melted = ([f / 2, k, v] for f, k, v in rows)
    assert_means(saved("Var1,Var2,value", *melted), 208, (1, 2))
    assert_means(saved("run,channel,voltage", *rows[::-1]), 208, (2, 1))


def test_a_counter_that_restarts_and_channels_sorted_as_text():
    named = sorted(zip(CHANNELS, V, strict=True))
    rows = ([k % 2, name, (k + 1) * v] for k in range(4) for name, v in named)
    assert_means(saved("repetition,channel,voltage", *rows), 208, (1, 2, 3, 4))
    rows = ([frame, k, frame * v] for frame in (1, 10, 2) for k, v in enumerate(V))
    assert_means(saved("frame,channel,voltage", *rows), 208, (1, 2, 10))
    assert_means(saved("channel,f0,f1", *([name, v, 2 * v] for name, v in named)), 208, (1, 2))


def test_a_numbered_frame_that_is_cut_off():
    rows = [[k, *row] for k in (1, 2, 3) for row in beside(ABMN, k * V)]
    found = saved("frame,a,b,m,n,voltage", *rows[:500], protocol=None)
    assert_means(found, 208, (1, 2))
    assert "v.csv: frame 3 is cut off, and is left out." in found.notes
    with_a_gap = saved("frame,a,b,m,n,voltage", *rows[:430], *rows[460:], protocol=None)
    assert with_a_gap.voltages.shape == (3, 178)


@pytest.mark.parametrize("names", ["a,b,m,n", "I+,I-,V+,V-"])
def test_merged_cells_of_the_driven_electrodes(names):
    rows = [[*([""] * 2 if k % 13 else row[:2]), *row[2:]] for k, row in enumerate(beside(ABMN, V))]
    assert_means(saved(f"{names},voltage", *rows, protocol=None), 208)
    rows[1][0] = 1
    with pytest.raises(InputError, match="line 3: column 2: an empty cell"):
        saved(f"{names},voltage", *rows, protocol=None)


def test_a_header_with_spaces_above_tabs():
    rows = [line(row, "\t") for row in beside(ABMN, 1e3 * V)]
    assert_means(saved("# a b m n r", *rows), 208)
    for title in "# voltage over time", "Voltage time series", "# voltage per channel":
        assert_means(saved(title, *np.c_[V, V, V]), 208, (1, 1, 1))
    assert_means(saved("# real imag", *np.c_[RE, IM]), 208, (Z,))
    assert_means(saved("# voltage magnitudes", *np.c_[V, V]), 208, (1, 1))
    assert_means(saved("# my tank on Friday morning", *rows), 208, (1e3,))


def test_as_many_frames_as_data_keep_their_order():
    rows = ([f"run{k}", (1 + k / 1e3) * v] for k in range(208) for v in V)
    assert_means(saved("run,value", *rows), 208, 1 + np.arange(208) / 1e3)


@pytest.mark.parametrize("heading", ["In (mA)", "Iinj [mA]"])
def test_other_names_of_the_current(heading):
    rows = list(beside(ABMN, 2 * V, [9] * 208, [2] * 208))
    found = saved(f"a,b,m,n,Vp (V),probe_a,{heading}", *rows, protocol=None)
    assert_means(found, 208)
    assert found.protocol.currents.max() == pytest.approx(2e-3)


def test_an_objects_angle_is_no_phase():
    for name in "angle (deg)", "theta":
        assert_means(saved(f"a,b,m,n,{name},voltage", *beside(ABMN, [22.5] * 208, V)), 208)
    for cells in ["2.25e+01"] * 208, ["２２.５"] * 208, [""] + ["22.1000004"] * 207:
        assert_means(saved("a,b,m,n,angle (deg),voltage", *beside(ABMN, cells, V)), 208)
    rows = ([angle, k, v] for angle in (0, 60) for k, v in enumerate(V))
    assert_means(saved("angle,channel,voltage", *rows), 208, (1, 1))
    assert_means(saved("a,b,m,n,angle,voltage", *beside(ABMN, ANGLE, SIZE)), 208, (Z,))


def test_a_difference_beside_its_frames():
    assert_means(saved("reference,object,difference", *np.c_[V, 1.5 * V, V / 2]), 208, (1, 1.5))


def test_numbers_as_headings_above_counted_rows():
    assert_means(saved("NaCl (g/l),2,0.5", *zip(range(208), V, 2 * V, strict=True)), 208, (1, 2))


def test_electrodes_under_other_names():
    rows = list(beside(ABMN, V))
    assert_means(saved("source,sink,v_plus,v_minus,voltage", *rows[::-1], protocol=None), 208)
    pairs = ([f"{a}-{b}", f"E{m}-E{n}", v] for a, b, m, n, v in rows)
    assert "head them a, b, m and n" in saved("in,out,voltage", *pairs).notes[-1]
    assert "head them a, b, m and n" in saved("in,out,hi,lo,voltage", *rows).notes[-1]


def test_a_state_of_the_body_is_no_summary():
    rows = ["rest", *V], ["max inspiration", *2 * V], ["rest", *V], ["Max value", *2 * V]
    assert_means(saved(["state", *CHANNELS], *rows), 208, (1, 2, 1))


@pytest.mark.parametrize("frames", [3, 5])
def test_a_converters_counts_are_no_list(frames):
    counts = np.round(4e3 * abs(V) / abs(V).max()).astype(int)[:, None] + np.arange(frames)
    assert saved(*counts).voltages.tolist() == counts.T.tolist()


@pytest.mark.parametrize(
    "heading",
    ["0 deg,30 deg", "salt 1 mS/cm,salt 2.5 mS/cm", "0 mM,10 mM", "drive 50 mV,drive 100 mV"],
)
def test_headings_that_are_settings(heading):
    assert_means(saved(heading, *np.c_[V, 2 * V]), 208, (1, 2))
    assert_means(saved("ch 101 mV,ch 102 mV", *np.c_[1e3 * V, 2e3 * V]), 208, (1, 2))
    assert "taken for a setting" in saved("100 mV,200 mV", *np.c_[V, V]).notes[0]
    assert_means(saved("1 mV,1 deg", *np.c_[1e3 * SIZE, ANGLE]), 208, (Z,))


def test_two_rows_of_headings():
    found = saved("10 kHz,1 kHz", "U (mV),U (mV)", *np.c_[2e3 * V, 1e3 * V])
    assert_means(found, 208, (1, 2))
    assert found.frequencies.tolist() == [1e3, 1e4]
    assert_means(saved("Real,Imag", "U (mV),U (mV)", *np.c_[1e3 * RE, 1e3 * IM]), 208, (Z,))
    rows = beside(ABMN, RE, IM, 2 * RE, 2 * IM)
    assert_means(saved(",,,,1 kHz,,2 kHz,", "a,b,m,n,re,im,re,im", *rows), 208, (Z, 2 * Z))
    found = saved(
        "Frequency (Hz),10,10,20,20", ",re,im,re,im", *zip(range(208), RE, IM, RE, IM, strict=True)
    )
    assert found.frequencies.tolist() == [10, 20]
    assert_means(saved("My tank", "U,U", *np.c_[V, V]), 208, (1, 1))


def test_labviews_file():
    top = ["LabVIEW Measurement\t", "Date\t2026/03/01", "Time\t14:03:00.5", "***End_of_Header***\t"]
    top += ["Channels\t1\t", "Y_Unit_Label\tVolts\t", "X_Dimension\tTime\t", "Delta_X\t0.01\t"]
    rows = [f"{k / 100}\t{v}" for k, v in enumerate(np.r_[V, 2 * V])]
    in_millivolts = [row.replace("Volts", "mV") for row in top]
    assert_means(saved(*in_millivolts, "X_Value\tVoltage\tComment", *rows), 208, (1e-3, 2e-3))
    for above in top, []:
        found = saved(*above, "X_Value\tVoltage\tComment", *rows)
        assert_means(found, 208, (1, 2))
        assert found.times.tolist() == [0, 2.08]


def test_a_clock_without_a_known_heading_is_no_frame():
    for top, name in ([], "1"), (["tick,ai0"], "'tick'"):
        found = saved(*top, *np.c_[np.arange(208) / 100, V])
        assert_means(found, 208)
        assert found.notes == (f"Column {name} is ignored.",)


def test_a_matrix_from_a_command_window():
    rows = [line(1e3 * row, "   ") for row in V.reshape(16, 13)]
    assert_means(saved("v =", "", "   1.0e-03 *", "", *rows), 208)
    spaced = [f"  {z.real} {'+-'[int(z.imag < 0)]} {abs(z.imag)}i" for z in 1e3 * Z * V]
    assert_means(saved("1.0e-03 *", *spaced), 208, (Z,))
    pairs = (f" ({z.real},{z.imag})" for z in Z * V)
    assert_means(saved("# name: v", "# type: complex matrix", *pairs), 208, (Z,))
    for other in ["w =", *rows], ["1.0e-02 *", *rows]:
        with pytest.raises(
            InputError, match=r"v.csv: line 1: the factor 1.0e-03 may hold for only"
        ):
            saved("1.0e-03 *", *rows, *other)
    with pytest.raises(InputError, match="line 17: the factor"):
        saved(*rows, "1.0e-03 *", *rows)
    Path("x.txt").write_text("1.0e+02 *\n0.5 0.25\n1 2\n")
    assert read_table(Path("x.txt")).numbers().tolist() == [[50, 25], [100, 200]]


@pytest.mark.parametrize("heading", ["RzMag,RzPhase", "magVoltage,phaseDeg", "Amp1,Pha1"])
def test_joined_and_shortened_names_of_parts(heading):
    assert_means(saved(heading, *np.c_[SIZE, ANGLE]), 208, (Z,))


@pytest.mark.parametrize("titles", [("Realteil", "Imaginärteil"), ("# name: Vre", "# name: Vim")])
def test_other_titles_of_parts(titles):
    assert_means(saved(titles[0], RE, titles[1], IM), 208, (Z,))
    assert_means(saved(titles[0], *map(str, RE), titles[1], *map(str, IM)), 208, (Z,))


@pytest.mark.parametrize(
    "form",
    ["re={re}/im={im}", "{k}: R={re}/I={im}", '{{"n": {k}, "z": {{"re": {re}, "im": {im}}}}}'],
)
def test_other_lines_of_two_keys(form):
    lines = [form.format(k=k, re=z.real, im=z.imag) for k, z in enumerate(Z * V)]
    assert_means(saved(*lines), 208, (Z,))


def test_a_resistance_beside_its_current():
    assert_means(saved(*(f"R={1e3 * v} I=0.001" for v in V)), 208)


def test_lists_under_keys():
    def lines(**parts):
        return (json.dumps({"ts": k / 2} | {n: [*k * v] for n, v in parts.items()}) for k in (1, 2))

    found = saved(*lines(v_mV=1e3 * V))
    assert_means(found, 208, (1, 2))
    assert found.times.tolist() == [0, 0.5]
    assert_means(saved('{"device": "x1", "unit": "mV"}', *lines(v=1e3 * V)), 208, (1, 2))
    cut = saved(*lines(v=V), next(lines(v=V))[:300], end="")
    assert cut.notes == ("v.csv: line 3: left out as cut off.",)
    assert_means(saved(*lines(re=RE, im=IM)), 208, (Z, 2 * Z))
    assert_means(saved(*[json.dumps({"v": V.reshape(16, 13).tolist()})] * 2), 208, (1, 1))
    assert_means(saved(*[json.dumps({"v": [*V]})] * 2), 208, (1, 1))
    assert_means(saved(f"re = [{line(RE)}];", f"im = [{line(IM)}];"), 208, (Z,))


def test_a_lone_key_whose_unit_follows_the_range():
    usual = np.median(abs(V))
    assert_means(saved(*(f"V = {v} V" if abs(v) > usual else f"V = {1e3 * v} mV" for v in V)), 208)


def test_what_stands_before_keys():
    own = [(k, k * z) for k in (2, 1) for z in Z * V]
    found = saved(*(f"{k} kHz: re={z.real} im={z.imag}" for k, z in own))
    assert_means(found, 208, (Z, 2 * Z))
    found = saved(*(f"gain {k}.5 ~ level = {v}" for k, v in enumerate(V)))
    assert_means(found, 208)
    assert "The numbers in labels such as 'gain 0.5 ~ level =' are ignored." in found.notes


def test_a_misfit_names_both_sizes_of_a_frame():
    with pytest.raises(InputError, match=r"256 data .* Without the driven electrodes, .* has 208"):
        saved(V[:150], protocol={"rotate": True})
    with pytest.raises(InputError, match=r"208 data .* skip_values = 1. With the driven"):
        saved([0, *V], [1, *V], protocol={"rotate": True})
    with pytest.raises(InputError, match="If the first rows are headings"):
        saved("0,1", *np.c_[V, V])
