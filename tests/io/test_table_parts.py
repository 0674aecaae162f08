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
    "X,Y,R,Theta": (RE, IM, SIZE, ANGLE),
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


@pytest.mark.parametrize(
    ("phase", "factor", "unit"), [("Phase", 1e3, "ohms"), ("Theta", 1, "volts")]
)
def test_the_unit_of_a_bare_r_beside_phases_is_named(phase, factor, unit):
    found = saved(f"R,{phase}", *np.c_[factor * SIZE, ANGLE])
    assert_means(found, 208, (Z,))
    assert f"taken as {unit}" in found.notes[0]


BLOCKS = {
    ("Real part (mV)", "Imaginary part (mV)"): (1e3 * RE, 1e3 * IM),
    ("Frame 1 real", "Imaginary part, frame 1"): (RE, IM),
    ("X (mV)", "Y (mV)"): (1e3 * RE, 1e3 * IM),
    ("# Magnitude", "# Phase (deg)"): (SIZE, ANGLE),
    ("Impedance [Ohm]:", "Phase [rad]:"): (1e3 * SIZE, np.radians(ANGLE)),
    ("Re (V)", "-Im (V)"): (RE, -IM),
    ("-- Re --", "-- Im --"): (RE, IM),
    ("[Re]", "[Im]"): (RE, IM),
    ("# Z'", "# -Z''"): (1e3 * RE, -1e3 * IM),
    ("Resistance", "Reactance"): (1e3 * RE, 1e3 * IM),
    ("Real part of the voltage, tank 3", "Imaginary part of the voltage, tank 3"): (RE, IM),
    ("Lock-in X at 500 mV drive", "Lock-in Y at 500 mV drive"): (RE, IM),
    ("Amplitude of run 1", "Phase in degrees of run 1"): (SIZE, ANGLE),
}


@pytest.mark.parametrize("titles", BLOCKS)
def test_blocks_of_parts_under_their_titles(titles):
    first, second = (part.reshape(16, 13) for part in BLOCKS[titles])
    frame = [titles[0], *first, "", titles[1], *second]
    assert_means(saved(*frame, *frame), 208, (Z, Z))
    with pytest.raises(InputError, match=r"line 2: each line of .* parts should follow"):
        saved(*frame[:-1])


@pytest.mark.parametrize(
    "titles",
    [pair for pair in BLOCKS if "1" not in pair[0] and "3" not in pair[0] and "500" not in pair[0]],
)
def test_blocks_of_one_column(titles):
    frame = [[title, *map(str, part)] for title, part in zip(titles, BLOCKS[titles], strict=True)]
    assert_means(saved(*frame[0], *frame[1], *frame[0], *frame[1]), 208, (Z, Z))


def test_the_second_part_may_come_first():
    blocks = ["Quadrature", *IM.reshape(16, 13), "In-phase", *RE.reshape(16, 13)]
    assert_means(saved(*blocks), 208, (Z,))
    with pytest.raises(InputError, match="line 17: each line of imaginary parts should precede"):
        saved(*blocks[:-1])


def test_a_word_in_one_column_is_still_a_spoiled_value():
    with pytest.raises(InputError, match="line 101: 'overflow' is not a number"):
        saved(*map(str, V[:100]), "overflow", *map(str, V[100:]))


def test_parts_beyond_the_surest_two_are_left_out():
    found = saved("Magnitude", SIZE, "Phase (deg)", 0 * ANGLE, "Real", RE, "Imag", IM)
    assert_means(found, 208, (Z,))
    assert "v.csv: lines 2, 4: left out as a third part." in found.notes


@pytest.mark.parametrize(
    "titles",
    [
        ("Baseline phase", "Injection phase"),
        ("Phase 1", "Phase 2"),
        ("Voltages", "Phase 2"),
        ("Real tank", "Messung im Tank 2"),
        ("Amplitude set", "Phase recalibrated"),
    ],
)
def test_other_titles_with_such_words_are_of_frames(titles):
    assert_means(saved(titles[0], V, V, titles[1], 2 * V, 2 * V), 208, (1, 1, 2, 2))
    assert_means(saved(f"{titles[0]}: {line(V)}", f"{titles[1]}: {line(2 * V)}"), 208, (1, 2))


def test_parts_under_unknown_names_get_a_note():
    for rows in np.c_[RE, IM], [RE, ANGLE] * 40, ["# cos", *[RE] * 50, "# sin", *[IM] * 50]:
        assert "by over 60%, so it may hold another quantity" in saved(*rows).notes[-1]
    assert not saved(*[V] * 9, -V, *[1.5 * V] * 9).notes  # a glitch, and a body's change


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


@pytest.mark.parametrize("names", [("X", "Y"), ("I", "Q"), ("Vx", "Vy"), ("V_real", "V_imag")])
def test_a_column_of_letters_in_any_order(names):
    parts = [[name, *part] for name, part in zip(names, (RE, IM), strict=True)]
    for order in [0, 1, 0, 1], [1, 0, 1, 0], [0, 0, 1, 1]:
        assert_means(saved(["part", *CHANNELS], *(parts[k] for k in order)), 208, (Z, Z))


def test_a_row_for_each_channels_part():
    rows = [
        [f"ch{k}_{name}", part[k]] for k in range(208) for name, part in (("re", RE), ("im", IM))
    ]
    assert_means(saved("name,value", *rows), 208, (Z,))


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


@pytest.mark.parametrize(
    "heading", ["Re {} (mV),Im {} (mV)", "X_{}/mV,Y_{}/mV", "re@{} [mV],im@{} [mV]"]
)
@pytest.mark.parametrize(("kind", "places"), [("a,b,m,n", ABMN), ("pattern,channel", PLACES)])
def test_a_list_with_columns_for_each_frequency(heading, kind, places):
    headings = [heading.format(name, name) for name in ("10kHz", "2.5 kHz")]
    found = saved([kind, *headings], *beside(places, 2e3 * RE, 2e3 * IM, 1e3 * RE, 1e3 * IM))
    assert_means(found, 208, (Z, 2 * Z))
    assert found.frequencies.tolist() == [2500, 1e4]


@pytest.mark.parametrize("title", ["# {} kHz", "Frequency (kHz),{}", "[f = {}000 Hz]", "freq={}e3"])
def test_blocks_under_their_frequencies(title):
    for head, block in ([], lambda v: [v]), (["a,b,m,n,voltage"], lambda v: beside(ABMN, v)):
        rows = [row for k in (2, 1) for row in (title.format(k), *head, *block(k * V))]
        found = saved("# Sampling rate: 20 Hz", *rows)
        assert_means(found, 208, (1, 2))
        assert found.frequencies.tolist() == [1e3, 2e3]


def test_frequencies_in_labels_and_rates_in_titles():
    found = saved(
        *(
            f"{k}0 kHz {name}: {line(k * part)}"
            for k in (1, 2)
            for name, part in (("re", RE), ("im", IM))
        )
    )
    assert_means(found, 208, (Z, 2 * Z))
    assert found.frequencies.tolist() == [1e4, 2e4]
    assert saved("# frame rate 10 Hz", V, "# frame rate 20 Hz", V).frequencies is None


@pytest.mark.parametrize(
    "form",
    [
        "[{t:.3f}] X={re} Y={im}",
        "mag={size} phase_deg={angle}",
        '{{"t": {t}, "ok": true, "re": {re}, "im": {im}, "unit": "V"}}',
        "I (3{k}) eit: I={re}, Q={im}, state=idle OK",
        "re{k}={re} im{k}={im}",
        "Re(V): {re} | -Im(V): {minus}",
        "|V|={size} V phase={angle}°",
    ],
)
def test_two_parts_under_keys(form):
    own = zip(RE, IM, SIZE, ANGLE, strict=True)
    lines = [
        form.format(k=k, t=k / 100, re=re, im=im, minus=-im, size=size, angle=angle)
        for k, (re, im, size, angle) in enumerate(own)
    ]
    assert_means(saved(*lines), 208, (Z,))


@pytest.mark.parametrize(
    ("form", "ignored"),
    [
        ("V=3.3{d} reading={v}", "Column 'v' is"),
        ("V={v} rssi=-{k}.5 noise_uV={k}.1", "Columns 'rssi', 'noise' are"),
        ("r={d} c={k} adc={v}", "Columns 'r', 'c' are"),
        ("wobble=0.{k} adc={v} hum=4{d}.5", "Columns 'wobble', 'hum' are"),
    ],
)
def test_one_value_among_other_keys(form, ignored):
    found = saved(*(form.format(k=k, d=k % 3, v=v) for k, v in enumerate(V)))
    assert_means(found, 208)
    assert found.notes == (f"{ignored} ignored.",)


def test_a_key_whose_unit_follows_the_range():
    lines = [f"V={v} V T=21" if abs(v) > np.median(abs(V)) else f"V={1e3 * v} mV T=21" for v in V]
    assert_means(saved(*lines), 208)


def test_messages_with_keys_are_no_values():
    lines = [f"V={v}" for v in V]
    found = saved(*lines[:100], "battery=3.71", *lines[100:])
    assert_means(found, 208)
    assert found.notes == ("v.csv: line 101: left out as text, not a measurement.",)
    assert_means(saved(*["T=22.5 RH=41", "V=3.3 I=0.2", "T=22.5 RH=41", V] * 2), 208, (1, 1))


def test_a_steady_column_is_no_frame():
    assert_means(saved("supply,reading", *np.c_[3.3 + 1e-3 * V, V]), 208)


@pytest.mark.parametrize("heading", ["Spannung", "Reading (V)"])
def test_other_names_of_a_lists_values(heading):
    assert_means(saved(f"a,b,m,n,contact (Ohm),{heading}", *beside(ABMN, 100 + V, V)), 208)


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


def test_skip_values_may_count_a_column_of_labels_or_not():
    assert_means(saved("index,voltage", *enumerate(V), skip_values=1), 208)
    assert_means(saved("index,voltage", *enumerate([9, *V]), skip_values=1), 208)
    assert_means(saved(["frame", *CHANNELS], [1, *V], [2, *V], skip_values=1), 208, (1, 1))
    with pytest.raises(InputError, match=r"what \[data\] skip_values = 2 leaves"):
        saved(["frame", *CHANNELS], [1, *V], skip_values=2)
