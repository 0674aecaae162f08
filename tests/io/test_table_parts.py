"""Tables in which parts, numbers of electrodes or frequencies could pass for frames."""

import numpy as np
import pytest
from made_up_files import assert_means_the_body as assert_means
from test_saved_tables import ABMN, CHANNELS, PLACES, V, Z, line, saved

from eit_fenicsx.errors import InputError

pytestmark = pytest.mark.usefixtures("in_scratch_folder")

RE, IM, SIZE, ANGLE = (Z * V).real, (Z * V).imag, abs(Z * V), np.angle(Z * V, deg=True)


def beside(places, *columns):
    return ([*place, *own] for place, *own in zip(places, *columns, strict=True))


PAIRS = {
    "X (V),Y (V)": (RE, IM),
    "x,y": (RE, IM),
    "Q (mV),I (mV)": (1e3 * IM, 1e3 * RE),
    "I,Q": (RE, IM),
    "Vx,Vy": (RE, IM),
    "Rs (Ohm),Xs (Ohm)": (1e3 * RE, 1e3 * IM),
    "Rs,Xs": (1e3 * RE, 1e3 * IM),
    "Voltage in-phase,Voltage quadrature": (RE, IM),
    "Realteil [mV],Imaginärteil [mV]": (1e3 * RE, 1e3 * IM),
}


@pytest.mark.parametrize("heading", PAIRS)
@pytest.mark.parametrize("kind", ["a,b,m,n,", ""])
def test_other_names_of_two_parts(heading, kind):
    rows = beside(ABMN if kind else [[]] * 208, *PAIRS[heading])
    assert_means(saved(kind + heading, *rows), 208, (Z,))


def test_a_lock_ins_parts_side_by_side():
    names = [f"{name}_{part}" for name in CHANNELS for part in "xy"]
    assert_means(saved(names, np.c_[RE, IM].ravel()), 208, (Z,))


@pytest.mark.parametrize("heading", ["x,y,voltage", "x (mm),y (mm),voltage"])
def test_coordinates_are_no_parts(heading):
    assert_means(saved(f"a,b,m,n,{heading}", *beside(ABMN, RE, IM, V)), 208)
    assert_means(saved(heading, *np.c_[RE, IM, V]), 208)


def test_a_count_of_rows_is_no_current():
    rows = ([k, *row] for k, row in enumerate(beside(ABMN, V), 1))
    found = saved("i,a,b,m,n,voltage", *rows)
    assert_means(found, 208)
    assert np.abs(found.protocol.currents).max() == 1e-3


def test_a_bare_r_beside_phases_is_named_as_ohms():
    found = saved("R,Theta", *np.c_[1e3 * SIZE, ANGLE])
    assert_means(found, 208, (Z,))
    assert "taken as ohms" in found.notes[0]


BLOCKS = {
    ("Real part (mV)", "Imaginary part (mV)"): (1e3 * RE, 1e3 * IM),
    ("Frame 1 real", "Imaginary part, frame 1"): (RE, IM),
    ("X (mV)", "Y (mV)"): (1e3 * RE, 1e3 * IM),
    ("# Magnitude", "# Phase (deg)"): (SIZE, ANGLE),
    ("Impedance [Ohm]:", "Phase [rad]:"): (1e3 * SIZE, np.radians(ANGLE)),
}


@pytest.mark.parametrize("titles", BLOCKS)
def test_blocks_of_parts_under_their_titles(titles):
    first, second = (part.reshape(16, 13) for part in BLOCKS[titles])
    frame = [titles[0], *first, "", titles[1], *second]
    assert_means(saved(*frame, *frame), 208, (Z, Z))
    with pytest.raises(InputError, match=r"line 2: each line of .* parts should follow"):
        saved(*frame[:-1])


def test_a_message_is_no_title_of_a_block():
    assert_means(saved("Voltages", V, "phase locked", 2 * V), 208, (1, 2))


def test_a_column_that_names_each_rows_part():
    rows = [[0.5 * k, name, *part] for k in range(2) for name, part in (("Re", RE), ("Im", IM))]
    found = saved(["Time (s)", "Part", *CHANNELS], *rows)
    assert_means(found, 208, (Z, Z))
    assert found.times.tolist() == [0, 0.5] and not found.notes
    assert_means(saved([*CHANNELS, "Part"], [*RE, "Re."], [*IM, "Im."]), 208, (Z,))
    rows = [*beside(ABMN, ["Re"] * 208, RE), *beside(ABMN, ["Im"] * 208, IM)]
    with pytest.raises(InputError, match="labelled imaginary and real"):
        saved("a,b,m,n,part,value", *rows)


@pytest.mark.parametrize(
    "title",
    ["Real part (mV)", "Amplitude [mV]", "Transfer impedance (Ohm)", "Tank, all data in mV"],
)
def test_a_title_or_a_footer_gives_the_unit(title):
    assert_means(saved(title, 1e3 * V, 2e3 * V), 208, (1, 2))
    assert_means(saved(1e3 * V, 2e3 * V, "", title), 208, (1, 2))


@pytest.mark.parametrize("title", ["U / mV", "Voltages in mV at 1 mA", "Data (mV), 16 electrodes"])
def test_a_titles_unit_among_other_words(title):
    assert_means(saved(title, 1e3 * V), 208)


@pytest.mark.parametrize(
    "remark", ["# Contact impedances (Ohm)", "# The stimulus is set in mV", "By us (MV)", "[Data]"]
)
def test_other_remarks_give_no_unit(remark):
    assert_means(saved(remark, V, 2 * V, remark), 208, (1, 2))


@pytest.mark.parametrize("names", ["I+,I-,V+,V-", "C1,C2,P1,P2"])
def test_other_names_of_electrodes_and_frames(names):
    rows = [[k, *row] for k in (1, 2) for row in beside(ABMN[::-1], k * V[::-1])]
    assert_means(saved(f"Sweep,{names},Voltage", *rows, protocol=None), 208, (1, 2))


@pytest.mark.parametrize(("heading", "factor"), [("Voltage", 1), ("U/mV", 1e3), ("Spannung", 1)])
def test_columns_that_number_the_rows_are_no_frames(heading, factor):
    found = saved(f"Injection,Measurement,{heading}", *beside(PLACES, factor * V))
    assert_means(found, 208)
    assert found.notes == ("Columns 'injection', 'measurement' are ignored.",)
    assert_means(saved(f"{heading},Injection,Measurement", *np.c_[factor * V, PLACES]), 208)


def test_a_converters_counts_stay_frames_and_unlike_headings_get_a_note():
    counts = np.round(5e4 * abs(V) / abs(V).max()).astype(int)
    found = saved("before,after", *np.c_[counts, counts + 1])
    assert found.voltages.tolist() == [counts.tolist(), (counts + 1).tolist()]
    assert "'before, after' are each taken as a frame" in found.notes[0]
    assert not saved("run1,run2", *np.c_[V, V]).notes


def test_resistances_beside_voltages_are_no_frame():
    assert_means(saved("Voltage (mV),Resistance (Ohm)", *np.c_[1e3 * V, 1e3 * V]), 208)


def test_a_column_for_each_frequency():
    found = saved("100 kHz,500 Hz,10kHz", *np.c_[3 * V, V, 2 * V])
    assert_means(found, 208, (1, 2, 3))
    assert found.frequencies.tolist() == [500, 1e4, 1e5]


def test_logs_that_name_every_value():
    rows = list(beside(ABMN, 1e3 * RE, 1e3 * IM))[::-1]
    lines = [
        "14:03:0{} -> A={} B={} M={} N={} Re={} mV Im={} mV".format(second, *row)
        for second in (0, 2)
        for row in rows
    ]
    found = saved("booting", *lines, "14:03:04 -> A=1 B=", protocol=None)
    assert_means(found, 208, (Z, Z))
    assert found.times.tolist() == [0, 2]
    plotted = [line(f"{name}:{k * v}" for name, v in zip(CHANNELS, V, strict=True)) for k in (1, 2)]
    assert_means(saved(*plotted), 208, (1, 2))
    assert_means(saved(*(f"n=1 rssi=-40.5 hum=0.3 V={v}" for v in V)), 208)
    assert_means(saved(*(f"inj=1 V={v} I=0.001 temp=22.5" for v in V)), 208)


def test_a_unit_in_every_cell_is_named():
    with pytest.raises(
        InputError, match=r"line 1: .* mV' is not a number. Give its unit in a head"
    ):
        saved([f"{1e3 * v:.3f} mV" for v in V])


@pytest.mark.parametrize("names", ["injection,measurement", "x,y"])
def test_skip_values_still_counts_columns_that_would_be_ignored(names):
    assert_means(saved(f"{names},voltage", *beside(PLACES, V), skip_values=2), 208)
