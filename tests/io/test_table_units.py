"""Signs, units and footers of tables, each of which could change the values without a word."""

import datetime

import numpy as np
import openpyxl
import pytest
from made_up_files import assert_means_the_body as assert_means
from made_up_files import read
from test_saved_tables import ABMN, CHANNELS, NOISY, ROTATE, V, Z, line, saved

from eit_fenicsx.errors import InputError

pytestmark = pytest.mark.usefixtures("in_scratch_folder")

RE, IM, ANGLE = (Z * V).real, (Z * V).imag, np.angle(Z * V, deg=True)


def wide(heading, first, second):
    return saved([heading.format(k) for k in range(1, 209)], np.c_[first, second].ravel())


def listed(*head, columns, **data):
    return saved(*head, *([*row, *own] for row, *own in zip(ABMN, *columns, strict=True)), **data)


PAIRS = {
    "ch{0} Re(Z)/kOhm,ch{0} -Im(Z)/kOhm": (RE, -IM),
    "ch{0}_re,ch{0}_-im": (RE, -IM),
    "ch{0}:real,ch{0}:−imag": (RE, -IM),
    "ch{0} re,ch{0} neg im": (RE, -IM),
    "ch{0} mag,ch{0} -Phase (deg)": (abs(Z * V), -ANGLE),
    "ch{0}-re,ch{0}-im": (RE, IM),
    "ch{0} - re,ch{0} - im": (RE, IM),
    "E{0} -E0 re,E{0} -E0 im": (RE, IM),
    "Re(Z{0}),-Im(Z{0})": (1e3 * RE, -1e3 * IM),
    "ch{0} Z',ch{0} -Z''": (1e3 * RE, -1e3 * IM),
    "ch{0} (mV),ch{0} (deg)": (1e3 * abs(Z * V), ANGLE),
    "|U{0}|,φ{0}": (abs(Z * V), ANGLE),
    "|Z{0}|,phase{0}": (1e3 * abs(Z * V), ANGLE),
}


@pytest.mark.parametrize("heading", PAIRS)
def test_signs_and_ohms_in_the_headings_of_a_wide_table(heading):
    assert_means(wide(heading, *PAIRS[heading]), 208, (Z,))


def test_a_dash_that_may_be_a_minus_is_refused():
    with pytest.raises(InputError, match="'ch1 - Im' may be a minus"):
        wide("ch{0} Re,ch{0} - Im", RE, IM)


def test_a_minus_in_the_label_of_a_line():
    assert_means(saved(*[f"re: {line(RE)}", f"-im: {line(-IM)}"] * 2), 208, (Z, Z))


def test_a_numbered_r_is_no_sure_resistance():
    found = saved([f"r{k}" for k in range(208)], V)
    assert_means(found, 208)
    assert "taken as volts" in found.notes[0]


@pytest.mark.parametrize(
    "head",
    [
        [["mV"] * 208],
        [["mV"] + [""] * 207],
        [CHANNELS, ["mV"] + [""] * 207],
        [["ch1 (mV)", *CHANNELS[1:]]],
        [["mV"] * 208, CHANNELS],
        *([[form.format(name) for name in CHANNELS]] for form in ("{} (mV) avg", "mV_{}", "{}mV")),
        ["Magnitudes in mV", CHANNELS],
        ["Unit: mV", CHANNELS],
        ["Run 7,Units,mV", CHANNELS],
        ["# All values in millivolts"],
        ["Current unit: mA", "Voltage (V),5", "Range: 2 V", "Voltages [mV]", CHANNELS],
    ],
)
def test_one_unit_for_all_values(head):
    assert_means(saved(*head, 1e3 * V, 2e3 * V), 208, (1, 2))
    with pytest.raises(InputError, match=r'but \[data\] has unit = "uV"'):
        saved(*head, 1e3 * V, unit="uV")


@pytest.mark.parametrize("form", ["14:03:00 -> U (mV): {}", "mV: {}", "{},mV", "U [mV],{}"])
def test_a_unit_on_each_line(form):
    assert_means(saved(*(form.format(line(k * 1e3 * V)) for k in (1, 2))), 208, (1, 2))


def test_a_column_of_units():
    found = listed("a,b,m,n,value,unit", columns=(1e3 * V, ["mV"] * 208), protocol=None)
    assert_means(found, 208)
    assert not any("ignored" in note for note in found.notes)
    with pytest.raises(InputError, match="line 209: the unit is V, but above it is mV"):
        listed("a,b,m,n,value,unit", columns=(1e3 * V, ["mV"] * 207 + ["V"]), protocol=None)


def test_a_setting_is_no_unit_of_the_values():
    assert_means(saved([f"{name} at 500 mV drive" for name in CHANNELS], V), 208)
    assert_means(listed("a,b,m,n,voltage,range", columns=(V, ["mV"] * 208), protocol=None), 208)


@pytest.mark.parametrize(
    "lines",
    [
        {"I": RE, "Q": IM},
        {"magnitudes (mV)": 1e3 * abs(Z * V), "phases (rad)": np.radians(ANGLE)},
    ],
)
def test_parts_and_units_in_the_labels_of_lines(lines):
    assert_means(saved(*[f"{label}: {line(own)}" for label, own in lines.items()] * 2), 208, (Z, Z))


def test_times_with_their_unit_in_each_row():
    rows = [[f"{50 * k} ms", *V] for k in range(3)]
    assert saved(["time", *CHANNELS], *rows).times == pytest.approx([0, 0.05, 0.1])
    assert saved(f"[ 7.25] {line(V)}", f"[ 7.50] {line(V)}").times == pytest.approx([0, 0.25])


def test_units_in_place_of_names():
    polar = np.c_[1e3 * abs(Z * V), ANGLE].ravel()
    assert_means(saved(["mV", "deg"] * 208, polar), 208, (Z,))
    assert_means(listed("a,b,m,n,mV", columns=[1e3 * V], protocol=None), 208)
    assert_means(saved(["time", *["mV"] * 208], [0, *1e3 * V], [1, *1e3 * V]), 208, (1, 1))


@pytest.mark.parametrize(
    "head", [[CHANNELS, ["", "mV"] + [""] * 206], ["Unit: mV", "Values in uV", CHANNELS]]
)
def test_units_that_leave_a_doubt_are_refused(head):
    with pytest.raises(InputError, match="column 'ch1' has no unit"):
        saved(*head, 1e3 * V)
    assert_means(saved(*head, 1e3 * V, unit="mV"), 208)


@pytest.mark.parametrize(
    "units", [",,,,mVrms,mVrms", "no.,no.,no.,no.,mV,mV", "el,el,el,el,millivolt,millivolt"]
)
def test_rows_of_units_with_other_words(units):
    found = listed("a,b,m,n,re,im", units, columns=(1e3 * RE, 1e3 * IM), protocol=None)
    assert_means(found, 208, (Z,))


def test_an_unknown_unit_is_named():
    with pytest.raises(InputError, match="column 're' is in 'counts'"):
        listed("a,b,m,n,re,im", ",,,,counts,counts", columns=(RE, IM), protocol=None)


def test_magnitudes_that_are_all_negative_may_be_decibels():
    with pytest.raises(InputError, match="all negative, as decibels"):
        listed("a,b,m,n,magnitude,phase", columns=(20 * np.log10(abs(V)), ANGLE))
    found = listed("a,b,m,n,magnitude", columns=[-1e4 * abs(V)], unit="mV")
    np.testing.assert_allclose(found.voltages[0], -10 * abs(V))


STATISTICS = {
    "mean": NOISY.mean(0),
    "median": np.median(NOISY, 0),
    "std": NOISY.std(0, ddof=1),
    "sem": NOISY.std(0, ddof=1) / 5**0.5,
    "var": 1e3 * NOISY.var(0, ddof=1),  # in mV² once it is saved
    "min": NOISY.min(0),
    "max": NOISY.max(0),
    "cv": NOISY.std(0) / NOISY.mean(0),
}


@pytest.mark.parametrize(
    "kinds",
    ["mean std min max", "mean sem", "mean var", "min max", "gap median", "gap mean std cv"],
)
def test_footers_of_several_statistics(kinds):
    footer = ["" if kind == "gap" else 1e3 * STATISTICS[kind] for kind in kinds.split()]
    found = saved(CHANNELS, *1e3 * NOISY, *footer, unit="mV")
    np.testing.assert_allclose(found.voltages, NOISY)


def test_a_footer_that_is_rounded_coarsely():
    frames = 1e3 * V + np.random.default_rng(0).normal(0, 0.003, (12, 208))
    rows = np.round([*frames, frames.mean(0), frames.std(0, ddof=1)], 3)
    assert len(saved(*rows, unit="mV").voltages) == len(saved(*rows[:12], unit="mV").voltages) == 12


def test_last_frames_that_are_the_extremes_are_kept():
    gains = 1, 3, 2, 1, 3
    assert len(saved(*np.outer(gains, abs(V))).voltages) == len(gains)


@pytest.mark.parametrize("header", [["time", *CHANNELS], []])
def test_a_stamp_at_midnight(header):
    book = openpyxl.Workbook()
    book.active.append(header)
    for k in -1, 0, 1:
        book.active.append([datetime.datetime(2026, 3, 2) + datetime.timedelta(seconds=k), *V])
    book.save("v.xlsx")
    assert read("v.xlsx", ROTATE).times.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("heading", "start", "step", "seconds", "is_noted"),
    [
        ("time", 5231, 100, 100, True),
        ("time (s)", 5231, 100, 100, False),
        ("time", 0, 0.1, 0.1, False),
        ("time", 1.77e12, 100, 0.1, False),
        ("time", 1.77e15, 1e5, 0.1, False),
    ],
)
def test_times_without_a_unit(heading, start, step, seconds, is_noted):
    found = saved([heading, *CHANNELS], *([start + k * step, *V] for k in range(3)))
    assert found.times[1] == pytest.approx(seconds)
    assert any("If it counts milliseconds" in note for note in found.notes) == is_noted
