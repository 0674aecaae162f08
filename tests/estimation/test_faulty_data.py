"""Each kind of fault is named, and the image stays near that of the clean data."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from small_tank import ROD, TANK, distance, exact, image, named, noisy, problem, uses

import eit_fenicsx as eit
from eit_fenicsx.measurement.patterns import reads_driven

POTENTIALS = {"drive": "trigonometric", "measure": "potentials", "driven": True}


@cache
def clean(absolute=False, **protocol):
    data = noisy(exact(**protocol))
    data = replace(data, reference=None) if absolute else data
    return data, image(data)


def spoiled(data, rows, values, reference=False):
    frame = np.where(rows, values, data.reference if reference else data.voltages[0])
    return replace(data, **{"reference" if reference else "voltages": frame})


@pytest.mark.parametrize("absolute", [False, True])
def test_clean_data_are_good_and_routine_notes_are_no_warnings(absolute):
    result = clean(absolute)[1]
    assert (result.verdict, result.findings, result.warnings) == ("good", (), ())
    assert result.discounted is None and "driven electrode" in result.notes[0]


@pytest.mark.parametrize(
    ("value", "absolute", "reference"),
    [(0.05, False, False), (0.05, False, True), (9.9e37, True, False), (0, False, False)],
)
def test_a_spike_is_named_and_discounted(value, absolute, reference):
    data, expected = clean(absolute)
    result = image(spoiled(data, np.arange(208) == 100, value, reference))
    (finding,) = result.findings
    assert (finding.data, finding.frames) == ((101,), () if reference else (1,))
    assert ("reference" in finding.text) == reference and result.verdict == "good"
    assert np.flatnonzero(result.discounted).tolist() == [100]
    assert distance(result, expected) < 0.1


def test_a_spike_is_found_without_reciprocity_and_by_its_recorded_number():
    data = clean()[0]
    frame = np.where(data.protocol.channel > data.protocol.pattern, data.voltages[0], np.nan)
    expected = image(replace(data, voltages=frame.copy()))
    frame[47] *= 1.5
    result = image(replace(data, voltages=frame))
    assert [(f.kind, f.data) for f in result.findings if f.kind != "gaps"] == [("spike", (48,))]
    assert distance(result, expected) < 0.15


def test_an_overloaded_potential_does_not_spoil_its_pattern():
    data, expected = clean(**POTENTIALS)
    result = image(spoiled(data, np.arange(240) == 70, 9.9e37))
    assert [finding.data for finding in result.findings] == [(71,)]
    assert distance(result, expected) < 0.1


@pytest.mark.parametrize(("gain", "absolute"), [(0.8, True), (1.1, False), (-1, False), (0, False)])
def test_a_pattern_with_the_wrong_gain(gain, absolute):
    data, expected = clean(absolute)
    result = image(spoiled(data, data.protocol.pattern == 9, gain * data.voltages[0]))
    (finding,) = result.findings
    assert "pattern 10" in finding.text and finding.electrodes == ()
    if gain:
        factor = float(re.search(r"are (\S+) times", finding.text)[1])
        assert factor == pytest.approx(gain, abs=0.015)
    assert distance(result, expected) < 0.1


@pytest.mark.parametrize(("kept", "noise"), [(0, 1), (1, 0.2), (0.4, 0)])
def test_a_loose_electrode_gives_the_image_without_it(kept, noise):
    data = clean()[0]
    frame, rows = data.voltages[0], uses(data.protocol, 5)
    wrong = kept * frame + noise * np.median(np.abs(frame)) * np.sin(np.arange(208.0) ** 2)
    result = image(spoiled(data, rows, wrong))
    assert [f.electrodes for f in result.findings] == [(5,)] and result.verdict == "doubtful"
    is_gain = not noise  # that can be undone
    assert distance(result, clean()[1] if is_gain else image(spoiled(data, rows, np.nan))) < 0.1


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_fault_of_the_reference_cancels_only_if_the_frame_has_it_too(is_shared):
    data = noisy(exact(rod=(("centre", (0.0, -0.02)), ("radius", 0.035))))
    gains = np.where(uses(data.protocol, 5), 0.4, 1)
    frames = data.voltages * (gains if is_shared else 1)
    result = image(replace(data, voltages=frames, reference=gains * data.reference))
    (finding,) = result.findings
    assert finding.electrodes == (5,) and ("cancels" in finding.text) == is_shared
    assert distance(result, image(data)) < 0.25


def test_small_errors_in_one_electrodes_readings_stay_out_of_an_absolute_image():
    data = replace(noisy(exact(**POTENTIALS), level=2e-4), reference=None)
    protocol, frame = data.protocol, data.voltages[0]
    sizes = np.array([np.abs(frame[protocol.pattern == k]).max() for k in range(15)])
    errors = (0.01 * sizes * np.sin(np.arange(15.0) ** 2))[protocol.pattern]
    result = image(replace(data, voltages=frame + errors * (protocol.channel == 1)))
    assert {finding.electrodes for finding in result.findings} <= {(2,)}
    assert distance(result, image(data)) < 0.04


def test_check_tests_the_frame_as_well_as_the_reference():
    data = clean()[0]
    found = eit.check(problem(spoiled(data, uses(data.protocol, 12), 0.003 * np.cos(range(208)))))
    assert list(found.suspect_electrodes) == [12]


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("protocol", [{}, POTENTIALS])
def test_the_reciprocity_error_is_that_of_the_sound_data(absolute, protocol):
    data = noisy(exact(**protocol))
    data, size = replace(data, reference=None) if absolute else data, len(data.protocol)
    usual = eit.check(problem(data)).reciprocity_error
    for reference in {False, not absolute}:
        found = eit.check(problem(spoiled(data, np.arange(size) == 70, 9.9e37, reference)))
        assert found.reciprocity_error == pytest.approx(usual, rel=0.2)
    wrong = data.voltages * (1 + 0.7 * np.random.default_rng(0).standard_normal(size))
    assert eit.check(problem(replace(data, voltages=wrong))).reciprocity_error > 0.2


@pytest.mark.parametrize("absolute", [False, True])
def test_clipped_values(absolute):
    data, expected = clean(absolute)
    level = 0.6 * np.abs(exact().reference).max()
    reference = None if absolute else np.clip(data.reference, -level, level)
    result = image(
        replace(data, voltages=np.clip(data.voltages, -level, level), reference=reference)
    )
    (finding,) = result.findings
    assert finding.kind == "clipped"
    assert set(np.flatnonzero(np.abs(data.voltages[0]) > level) + 1) <= set(finding.data)
    assert distance(result, expected) < 0.2


def test_a_frame_that_is_clipped_throughout_is_left_out_and_such_a_reference_refused():
    data = noisy(exact(drive="opposite"), shares=(1, 1, 1))
    data = replace(
        data, voltages=abs(data.voltages), reference=abs(data.reference), magnitudes=True
    )
    cut = np.minimum(data.reference, np.quantile(data.reference, 0.05))
    found = eit.check(problem(replace(data, reference=cut)))
    assert (found.verdict, named(found)) == ("unusable", [("stuck-frame", ())])
    result = image(replace(data, voltages=np.vstack([data.voltages, cut])))
    assert result.frame_numbers.tolist() == [1, 2, 3]


def test_clipped_and_zero_values_that_leave_nothing_between_them():
    data = noisy(exact(), shares=(1, 1))
    level, first = np.quantile(abs(data.reference), 0.4), np.arange(208) < 104
    reference = np.clip(data.reference, -level, level)
    silent = np.where(abs(data.reference) < level, 0, data.voltages[0])
    spoiled = [replace(data, voltages=np.where([first, ~first], 0, data.voltages), reference=None)]
    spoiled.append(replace(data, voltages=silent, reference=reference))
    for each in spoiled:
        assert eit.check(problem(each)).verdict != "good"


def test_rounded_values_are_not_taken_for_clipped():
    data = clean()[0]
    rounded = replace(data, voltages=data.voltages.round(4), reference=data.reference.round(4))
    assert eit.check(problem(rounded)).findings == ()


@pytest.mark.parametrize("wrong", [0.02 * np.sin(np.arange(256.0) ** 2), np.full(256, 1e-5)])
def test_bad_readings_on_driven_electrodes(wrong):
    data = noisy(exact(driven=True))
    rows = reads_driven(data.protocol)
    result = image(spoiled(spoiled(data, rows, wrong), rows, 1.01 * wrong, reference=True))
    assert named(result) == [("driven", ())] and "reference and the frame" in result.warnings[0]
    assert distance(result, clean()[1]) < 0.15
    np.testing.assert_allclose(result.reference_conductivity, 0.2, rtol=0.05)


@pytest.mark.parametrize("degrees", [65, -150])
def test_an_instruments_phase_is_removed(degrees):
    data, turn = noisy(exact(water=0.2 + 0.002j)), np.exp(1j * np.radians(degrees))
    result = image(replace(data, voltages=turn * data.voltages, reference=turn * data.reference))
    assert named(result) == [("phase", ())] and f"{degrees - 1}°" in result.warnings[0]
    assert distance(result, clean()[1]) < 0.15
    np.testing.assert_allclose(result.image().predicted, result.measured, rtol=0.02)


@pytest.mark.parametrize(("degrees", "verdict"), [(-20, "doubtful"), (20, "good"), (175, "good")])
def test_a_phase_that_drifts_after_the_reference_is_removed(degrees, verdict):
    data = noisy(exact(water=0.2 + 0.002j))
    result = image(replace(data, voltages=np.exp(1j * np.radians(degrees)) * data.voltages))
    assert named(result) == [("phase-drift", ())] and f"by {degrees}°" in result.warnings[0]
    assert result.verdict == verdict and distance(result, clean()[1]) < 0.15
    assert np.abs(np.angle(result.conductivity / result.reference_conductivity)).max() < 0.05
    np.testing.assert_allclose(result.image().predicted, result.measured, rtol=0.02)


def test_a_large_object_of_another_phase_is_no_drift():
    rod = ("centre", (0, 0)), ("radius", 0.06), ("conductivity", 0.2 + 0.2j)
    assert eit.check(problem(noisy(exact(water=0.2 + 0.002j, rod=rod)))).findings == ()


@pytest.mark.parametrize(
    ("order", "kind", "electrodes"),
    [
        ([0, 1, 3, 2, *range(4, 16)], "swapped-cables", (3, 4)),
        ([*range(8), *range(15, 7, -1)], "reversed-plug", tuple(range(9, 17))),
    ],
)
def test_cables_that_are_moved_after_the_reference_are_named(order, kind, electrodes):
    data = noisy(exact(), np.linspace(0.5, 1, 8))
    truth = {"conductivity": 0.2, "contact_impedance": 1e-3, "inclusions": [ROD]}
    moved = eit.Problem(
        **TANK, protocol=data.protocol.renumbered(np.array(order)), simulation=truth
    )
    wrong = noisy(eit.simulate(moved), [0.9, 1]).voltages
    found = eit.check(problem(replace(data, voltages=wrong[:1])))
    assert (found.verdict, named(found)[0]) == ("unusable", (kind, electrodes))
    found = eit.check(problem(replace(data, voltages=np.vstack([data.voltages, wrong]))))
    assert (named(found)[0], found.findings[0].frames) == ((kind, electrodes), (9, 10))


def test_magnitudes_that_change_sign():
    outline = [(0.17 * np.cos(t), 0.11 * np.sin(t)) for t in np.linspace(0, 6.2832, 41)[:-1]]
    belt = {
        "mesh": {"shape": "polygon", "outline": outline, "size": 0.012, "electrode_size": 0.006},
        "electrodes": {"count": 16, "width": 0.02, "first_angle": 7},
    }
    ball = {"centre": [0.05, -0.045], "radius": 0.045, "conductivity": 3}
    truth = {"conductivity": 0.3, "contact_impedance": 1e-3, "inclusions": [ball]}
    protocol = {"drive": "opposite", "measure": "skip", "measure_skip": 6, "driven": False}
    data = eit.simulate(eit.Problem(**belt, protocol=protocol, simulation=truth))
    assert (data.voltages * data.reference < 0).sum() > 2
    sizes = eit.Measurements(data.protocol, abs(data.voltages), abs(data.reference), True)
    result = image(sizes, tank=belt)
    assert any("signs" in note for note in result.notes)
    assert distance(result, image(data, tank=belt)) < 0.1


def test_a_channel_of_the_wrong_polarity():
    data, expected = clean()
    signs = np.where(data.protocol.channel == 6, -1, 1)
    result = image(replace(data, voltages=signs * data.voltages, reference=signs * data.reference))
    assert "channel 7" in result.warnings[0] and distance(result, expected) < 0.1


@pytest.mark.parametrize(
    ("order", "kind", "text"),
    [
        ([0, 1, 9, *range(3, 9), 2, *range(10, 16)], "swapped-cables", "electrodes 3 and 10"),
        ([*range(5), 6, 5, *range(7, 16)], "swapped-cables", "electrodes 6 and 7"),
        ([*range(8), *range(15, 7, -1)], "reversed-plug", "1-8, 16-9"),
    ],
)
def test_wrong_wiring_is_named_and_undone(order, kind, text):
    stated = exact().protocol
    truth = {"conductivity": 0.2, "contact_impedance": 1e-3, "inclusions": [ROD], "refine": 1}
    data = eit.simulate(
        eit.Problem(**TANK, protocol=stated.renumbered(np.array(order)), simulation=truth)
    )
    result = image(replace(data, protocol=stated))
    (finding,) = result.findings
    assert finding.kind == kind and text in finding.text and result.verdict == "doubtful"
    assert distance(result, image(data)) < 1e-6


@pytest.mark.parametrize("value", [0.004, 0.0])
def test_a_stuck_frame_alone_is_refused(value):
    stuck = problem(replace(clean()[0], voltages=np.full(208, value)))
    with pytest.raises(eit.InputError, match="all the same"):
        eit.reconstruct(stuck)
    found = eit.check(stuck)
    assert (found.verdict, found.findings[0].frames) == ("unusable", (1,))


def test_objects_in_the_reference_or_at_the_wall_blame_no_electrode():
    data = clean()[0]
    assert image(replace(data, voltages=data.reference, reference=data.voltages[0])).findings == ()
    for contrast in 1e-3, 1e3:
        rod = ("centre", (0.078, 0.01)), ("radius", 0.019), ("conductivity", 0.2 * contrast)
        at_wall = noisy(exact(rod=rod))
        for frames in at_wall, replace(at_wall, reference=None):
            assert [f for f in eit.check(problem(frames)).findings if f.electrodes] == []


def test_a_files_note_that_speaks_of_gaps_is_no_finding():
    note = "The column 'gaps' is ignored."
    result = image(replace(clean()[0], notes=(note,)))
    assert result.findings == () and note in result.notes
