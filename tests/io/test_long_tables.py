"""Tables with one value a row, or whose rows are out of order, cut off or merged."""

from itertools import permutations, product

import numpy as np
import pytest
from made_up_files import assert_means_the_body as assert_means
from test_saved_tables import ABMN, CHANNELS, PLACES, V, Z, line, saved

from eit_fenicsx.errors import InputError

pytestmark = pytest.mark.usefixtures("in_scratch_folder")

ANY_SIZE = {"rotate": True, "amplitude": 1e-3}
CUT = "v.csv: lines {}: left out as a frame that is cut off."


def long_rows(frames):
    return [[frame, k, frame * v] for frame in frames for k, v in enumerate(V, 1)]


@pytest.mark.parametrize("nesting", [*permutations(range(3))])
@pytest.mark.parametrize("names", ["run,frame", "frame,repetition"])
def test_two_counters_in_any_nesting(names, nesting):
    rows = sorted(product((0, 1), (0, 1, 2), range(208)), key=lambda r: [r[n] for n in nesting])
    gains = [1 + run + step / 10 for run, step, k in rows if not k]
    cells = ([run, step, k, (1 + run + step / 10) * V[k]] for run, step, k in rows)
    assert_means(saved(f"{names},channel,voltage", *cells), 208, gains)


@pytest.mark.parametrize("heading", ["frame", "time (s)", "other"])
@pytest.mark.parametrize("seed", range(4))
def test_lost_rows_become_gaps_and_move_no_value(heading, seed):
    rng = np.random.default_rng(seed)
    lost = {int(k) for k in rng.choice(range(1, 207), 5)}
    rows = [row for row in long_rows((1, 2, 3)) if row[1] - 1 not in lost or row[1] % 4 < row[0]]
    if heading != "other":
        rows = [rows[k] for k in rng.permutation(len(rows))]
    found = saved(f"{heading},channel,voltage", *rows)
    assert_means(found, 208 - sum((k + 1) % 4 > 0 for k in lost), (1, 2, 3))
    assert heading != "time (s)" or found.times.tolist() == [0, 1, 2]


def test_rows_with_times_of_their_own_and_a_gap():
    rows = [[k, f + k / 1e3, v] for f, k, v in long_rows((1, 2, 3)) if (f, k) != (2, 9)]
    assert_means(saved("channel,time,voltage", *sorted(rows)), 207, (1, 2, 3))


@pytest.mark.parametrize("heading", ["frame,channel", "time,channel", "frame,n", "time,n"])
def test_frames_that_are_cut_off(heading):
    rows = long_rows((1, 2, 3, 4))
    found = saved(f"{heading},voltage", *rows[100:-90], protocol=ANY_SIZE)
    assert_means(found, 208, (2, 3))
    assert CUT.format("2-109, 526-643") in found.notes
    assert_means(saved(f"{heading},voltage", *rows[:211]), 208)


def test_a_log_of_channels_that_starts_within_a_frame():
    rows = (f"ch{k}: {v}" for _, k, v in long_rows((1, 2, 3, 4))[50:-20])
    assert_means(saved(*rows), 188, (2, 3, 4))


@pytest.mark.parametrize("columns", ["channel", "time,channel", "frame", "time"])
def test_whole_frames_worth_of_rows_from_a_running_port(columns):
    places = [{"channel": 1}.get(name, 0) for name in columns.split(",")]
    rows = ([*(row[k] for k in places), row[2]] for row in long_rows((1, 2, 3, 4))[70:-138])
    assert_means(saved(f"{columns},voltage", *rows), 208, (2, 3))


@pytest.mark.parametrize("heading", ["frame", "other"])
def test_a_row_that_comes_twice_is_named(heading):
    rows = long_rows((1, 2, 3))
    with pytest.raises(InputError, match="line 302: this row's channel comes twice"):
        saved(f"{heading},channel,voltage", *rows[:300], *rows[299:])


def test_a_stray_row_goes_to_its_frame():
    rows = long_rows((1, 2, 3, 4))
    rows.insert(500, rows.pop(7))
    assert_means(saved("frame,channel,voltage", *rows), 208, (1, 2, 3, 4))


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("# frame,channel,voltage", "{:.18e},{:.18e},{:.18e}"),
        ("frame_id,Channel No.,voltage", "{},{},{}"),
        ("# Columns: scan, ch, voltage", "{} {} {}"),
        ("# sweep ch voltage", "{},{},{}"),
        ("note," * 20 + "frame,channel,voltage", "ok," * 20 + "{},{},{}"),
        ("frame,name,value", "{},V{},{}"),
    ],
)
def test_other_spellings_in_any_order(heading, form):
    rows = np.random.default_rng(0).permutation([form.format(*r) for r in long_rows((1, 2, 3))])
    assert_means(saved(heading, *rows.tolist()), 208, (1, 2, 3))


def test_other_numbers_sort_nothing():
    for count, start in product((3, 16), (0, 37)):
        gains = 1 + np.arange(count) / 100
        rows = ([(start + k) % 256, v] for k, v in enumerate(np.outer(gains, V).ravel()))
        assert_means(saved("seq,voltage", *rows, protocol=ANY_SIZE), 208, gains)
    rows = ([100 * a + m, v] for (a, _, m, _), v in zip(ABMN, V, strict=True))
    assert_means(saved("code,voltage", *rows), 208)


def test_what_r_and_pandas_write():
    def by_r(names, rows):
        numbered = (line([f'"{k}"', *row], " ") for k, row in enumerate(rows, 1))
        return saved(line((f'"{name}"' for name in names), " "), *numbered)

    assert_means(by_r(["frame", "channel", "voltage"], long_rows((2, 1))[::-1]), 208, (1, 2))
    assert_means(by_r([f"V{k}" for k in range(1, 209)], [V, 2 * V]), 208, (1, 2))
    assert_means(by_r(["V1", "V2"], np.c_[V, 2 * V]), 208, (1, 2))
    assert_means(saved("frame,channel,0", *long_rows((1, 2))), 208, (1, 2))


def test_three_columns_without_a_header_are_told_what_they_were_taken_for():
    with pytest.raises(InputError, match="taken as pattern, channel and voltage"):
        saved(*long_rows((1, 2)))


def test_frames_that_cannot_be_told_apart_are_refused():
    rows = long_rows((1, 2, 3))
    with pytest.raises(InputError, match="line 210: the frame that starts here has 207 rows"):
        saved("frame,voltage", *([f, v] for f, k, v in rows if (f, k) != (2, 9)))
    melted = sorted([k, v] for f, k, v in rows if (f, k) != (2, 9))
    with pytest.raises(InputError, match="line 26: this row's channel comes 2 times"):
        saved("channel,voltage", *melted)


def test_a_restarting_counter_or_clock_keeps_the_files_order():
    melted = [[f % 2, name, f * v] for name, v in zip(CHANNELS, V, strict=True) for f in (1, 2, 3)]
    for heading in "frame", "time":
        assert_means(saved(f"{heading},variable,value", *melted), 208, (1, 2, 3))
    wrapped = ([(254 + f) % 256, k, v] for f, k, v in long_rows((1, 2, 3)))
    found = saved("frame,channel,voltage", *wrapped)
    assert_means(found, 208, (1, 2, 3))
    assert "Column 'frame' is ignored." in found.notes


@pytest.mark.parametrize(("names", "places"), [("a,b,m,n", ABMN), ("pattern,channel", PLACES)])
def test_a_restarting_counter_merges_no_frames_of_a_list(names, places):
    rows = ([f, f % 2, *places[k - 1], v] for f, k, v in long_rows((1, 2, 3)))
    found = saved(f"time,frame,{names},voltage", *rows)
    assert_means(found, 208, (1, 2, 3))
    assert found.times.tolist() == [0, 1, 2]


@pytest.mark.parametrize("numbers", [(254, 255, 0), (254, 255, 2), (65_535, 0, 1)])
def test_a_counter_that_overflows(numbers):
    for names, places in ("a,b,m,n", ABMN), ("channel", [[k] for k in range(208)]):
        rows = ([numbers[f - 1], *places[k - 1], v] for f, k, v in long_rows((1, 2, 3)))
        assert_means(saved(f"frame,{names},voltage", *rows), 208, (1, 2, 3))


@pytest.mark.parametrize("form", ["{}", "frame{}", "scan_{}.csv", "{}_tank"])
def test_frames_sorted_as_text(form):
    frames = sorted(range(1, 13), key=form.format)
    rows = ([form.format(f), k, v] for f, k, v in long_rows(frames))
    heading = "file" if "." in form else "frame"
    assert_means(saved(f"{heading},channel,voltage", *rows), 208, range(1, 13))
    for corner in "frame", "" if form != "{}" else "index":
        wide = ([form.format(f), *f * V] for f in frames)
        assert_means(saved([corner, *CHANNELS], *wide), 208, range(1, 13))


def test_settings_are_not_sorted():
    for settings in (10, 9), (0, 120, 60):
        rows = ([f"rod at {at}", *(k + 1) * V] for k, at in enumerate(settings))
        assert_means(saved(["state", *CHANNELS], *rows), 208, 1 + np.arange(len(settings)))


@pytest.mark.parametrize("heading", [",f0,f1", "name,f0,f1", "# two frames"])
def test_rows_labelled_with_their_channels(heading):
    rows = [[name, v, 2 * v] for name, v in zip(CHANNELS, V, strict=True)]
    for order in sorted(rows), rows[::-1]:
        assert_means(saved(heading, *order), 208, (1, 2))


def test_each_frequency_is_sorted_by_itself():
    rows = [[f, hertz, k, v * hertz] for f, k, v in long_rows((1, 2, 3))[:-99] for hertz in (1, 5)]
    found = saved("frame,frequency (kHz),channel,voltage", *rows[::-1])
    assert_means(found, 208, (1, 5, 2, 10))


def test_sixteen_frames_without_the_driven_electrodes_are_not_thirteen_with_them():
    gains = 1 + np.arange(16) / 100
    assert_means(saved(*np.outer(gains, V).reshape(-1, 1), protocol=ANY_SIZE), 208, gains)
    full = np.outer(gains[:13], np.cos(np.arange(256))).reshape(-1, 1)
    assert saved(*full, protocol=ANY_SIZE).voltages.shape == (13, 256)
    noise = np.random.default_rng(0).normal(size=(16, 208))
    rows = ([f, v] for f, frame in enumerate(noise) for v in frame)
    np.testing.assert_array_equal(saved("frame,voltage", *rows, protocol=ANY_SIZE).voltages, noise)


def test_merged_cells_of_frames_patterns_and_currents():
    def merged(cell, k, span):
        return "" if (k - 1) % span else cell

    rows = [(merged(f, k, 208), k, v) for f, k, v in long_rows((1, 2))]
    assert_means(saved("frame,channel,voltage", *rows), 208, (1, 2))
    four = ([f, *ABMN[k - 1], merged(2, k, 13), 2 * v] for f, k, v in rows)
    assert_means(saved("frame,a,b,m,n,I (mA),voltage", *four, protocol=None), 208, (1, 2))
    listed = ([f, merged(PLACES[k - 1][0], k, 13), PLACES[k - 1][1], v] for f, k, v in rows)
    assert_means(saved("frame,pattern,channel,voltage", *listed), 208, (1, 2))


@pytest.mark.parametrize(("above", "below"), [*permutations(" ,;\t", 2), (" ", " ")])
def test_a_header_with_another_separator(above, below):
    def table(names, rows):
        return saved(f"# {line(names, above)}", *(line(row, below) for row in rows))

    listed = [[*row, 1e3 * v] for row, v in zip(ABMN, V, strict=True)]
    for name in "voltage (mV)", "U / mV", "voltage in mV":
        assert_means(table([*"abmn", name], listed), 208)
    if below != " ":
        with pytest.raises(InputError, match=r"no column 'voltage'.* with values"):
            table([*"abmn", "voltage"], [[*row, ""] for row in ABMN])
    assert table(["time", *CHANNELS], [[0.5, *V], [1.5, *V]]).times.tolist() == [0, 1]
    assert_means(table(["frame", "channel", "voltage"], long_rows((1, 2))), 208, (1, 2))
    assert table(["1kHz", "10kHz", "50kHz"], np.c_[V, V, V]).frequencies.max() == 5e4
    if above != " ":
        rows = ([k, 1e3 * v, 22 + k / 1e3] for k, v in enumerate(V))
        assert_means(table(["channel", "voltage_mV", "temp"], rows), 208)
    parts = 1e3 * np.c_[(Z * V).real, (Z * V).imag]
    assert_means(table(["real (mV)", "imag (mV)"], parts), 208, (Z,))
    if above == " " != below:
        assert_means(table(["voltage", "over", "time"], np.c_[V, V, V]), 208, (1, 1, 1))


@pytest.mark.parametrize("title", ["% Date, time, operator: see the book", "# date, time, place"])
def test_a_comment_with_commas_is_no_header(title):
    assert_means(saved(title, *(line([v] * 3, " ") for v in V)), 208, (1, 1, 1))


def test_a_terse_header_keeps_its_unit_among_unknown_names():
    rows = (line([*row, 1e3 * v, 2], ";") for row, v in zip(ABMN, V, strict=True))
    assert_means(saved("# source sink v_plus v_minus voltage_mV range", *rows), 208)
    assert_means(saved("idx,reading (mV)", *(f"{k}\t{1e3 * v}" for k, v in enumerate(V))), 208)


def test_a_list_says_when_it_sorts_frames_whose_numbers_fall_back():
    rows = ([f, *ABMN[k - 1], v] for f, k, v in long_rows((41, 42, 1)))
    found = saved("frame,a,b,m,n,voltage", *rows)
    assert_means(found, 208, (1, 41, 42))
    assert "They are sorted by those numbers." in " ".join(found.notes)


def test_a_list_with_a_column_for_each_frame_is_told_what_to_do():
    with pytest.raises(InputError, match="one below the other, numbered in a column 'frame'"):
        saved("a,b,m,n,before,after", *([*row, v, v] for row, v in zip(ABMN, V, strict=True)))
