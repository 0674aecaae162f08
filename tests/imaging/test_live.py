"""Frames that come one at a time get the images of a film."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from small_tank import exact, image, noisy, problem, uses

import eit_fenicsx as eit
from eit_fenicsx.estimation.dense_precision import QuickMender
from eit_fenicsx.estimation.precision import Precision
from eit_fenicsx.estimation.quick_gains import Gains
from eit_fenicsx.estimation.quick_search import QuickSearch
from eit_fenicsx.estimation.search import Tolerance
from eit_fenicsx.estimation.suspects import groups_of
from eit_fenicsx.report.images import image_maps

SHARES = np.linspace(0.5, 1, 12)


@cache
def prepared(kind="difference"):
    data = noisy(exact(measure="potentials" if kind == "potentials" else "adjacent"), SHARES)
    if kind == "absolute":
        data = replace(data, reference=None)
    if kind == "magnitudes":
        sizes = {name: np.abs(getattr(data, name)) for name in ("voltages", "reference")}
        data = replace(data, **sizes, magnitudes=True)
    if kind == "potentials":  # complex, with a level of the instrument's, and a gap in all frames
        turned = (data.voltages + 0.01 * data.protocol.pattern) * np.exp(-0.1j)
        turned[:, 5] = np.nan
        data = replace(data, voltages=turned, reference=data.reference * np.exp(-0.1j))
    return data, eit.LiveImager(problem(data))


def apart(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize("kind", ["difference", "absolute", "magnitudes", "potentials"])
def test_a_frame_gets_its_image_in_the_film(kind):
    data, imager = prepared(kind)
    film = image(data) if kind == "difference" else imager.result
    for frame in 11, 0, 5:
        live = imager(data.voltages[frame])
        assert apart(live.per_cent, film.per_cent(film.image().conductivity[frame])) < 1e-6
        assert live.misfit == pytest.approx(film.image().misfit[frame])
        assert live.verdict == "good" and not live.discounted.any()


@pytest.mark.parametrize("fault", ["spike", "nan", "overload", "pattern", "electrode", "several"])
def test_faulty_values_are_discounted(fault):
    data, imager = prepared()
    frame, protocol = noisy(exact(), seed=1).voltages[0], data.protocol
    groups = {"pattern": protocol.pattern == 6, "electrode": uses(protocol, 11)}
    spike = np.arange(len(protocol)) == 40
    wrong = (groups | {"several": spike | groups["pattern"] | groups["electrode"]}).get(
        fault, spike
    )
    errors = np.random.default_rng(0).choice([0.5, 0.7, 1.4, 1.8], len(frame))
    factors = {"nan": np.nan, "overload": 1e30}.get(fault, errors)
    live = imager(np.where(wrong, factors * frame, frame))
    np.testing.assert_array_equal(live.discounted, wrong)
    sound = imager(frame)
    assert live.verdict == "good" and apart(live.per_cent, sound.per_cent) < 0.1
    assert not sound.discounted.any()


@pytest.mark.parametrize("kind", ["difference", "absolute", "magnitudes"])
@pytest.mark.parametrize("share", [0.8, 0.3])
def test_clipping_that_the_first_recording_lacks_is_discounted(kind, share):
    data, imager = prepared(kind)
    frame = data.voltages[-1]
    level = share * abs(frame).max()
    live = imager(np.clip(frame, -level, level))
    np.testing.assert_array_equal(live.discounted, abs(frame) > level)
    assert apart(live.per_cent, imager(frame).per_cent) < 0.25


@pytest.mark.parametrize("gain", [0.5, 0.8, 1.2, 2])
def test_an_electrode_with_another_gain_is_discounted(gain):
    data, imager = prepared()
    frame, wrong = data.voltages[-1], uses(data.protocol, 11)
    live = imager(np.where(wrong, gain * frame, frame))
    np.testing.assert_array_equal(live.discounted, wrong)
    assert live.verdict == "good" and apart(live.per_cent, imager(frame).per_cent) < 0.1


@pytest.mark.parametrize("gain", [0.5, 0.9, 1.2, 1.5])
def test_a_gain_that_the_rod_beside_it_hides_is_in_doubt(gain):
    data, imager = prepared()
    frame = noisy(exact(), seed=1).voltages[0]
    live = imager(np.where(uses(data.protocol, 3), gain * frame, frame))
    assert live.verdict == "doubtful" and live.misfit < 3


@pytest.mark.parametrize("driven", [False, True])
def test_no_large_gain_passes_after_a_faint_first_frame(driven):
    tank = {"mesh": {"shape": "disk", "radius": 0.1}, "electrodes": {"count": 16, "width": 0.015}}
    rod = {"centre": [0.04, 0.02], "radius": 0.02, "conductivity": 0.1}
    truth = {"conductivity": 0.2, "contact_impedance": 1e-3, "inclusions": [rod]}
    protocol = {"drive": "adjacent", "driven": driven}
    first = eit.simulate(eit.Problem(**tank, protocol=protocol, simulation=truth))
    imager, frame = eit.LiveImager(eit.Problem(**tank, data=first)), first.voltages[0]
    assert imager(frame).verdict == "good"
    for electrode in range(16):
        wrong = uses(first.protocol, electrode)
        live = imager(np.where(wrong, 0.7 * frame, frame))
        assert live.verdict == "doubtful" or live.discounted[wrong].all()


def test_a_new_object_at_the_wall_is_no_fault():
    rod = ("centre", (0.084, 0)), ("radius", 0.015), ("conductivity", 0.02)
    live = prepared()[1](noisy(exact(rod=rod), seed=2).voltages[0])
    assert live.verdict == "good" and not live.discounted.any()


@pytest.mark.parametrize("phase", [1, 0.6 + 0.8j])
def test_the_score_of_a_gain_is_that_of_its_likelihood(phase):
    rng, protocol = np.random.default_rng(0), eit.standard_protocol(8, driven=False)
    matrix = np.linalg.inv(np.cov(rng.normal(0, 0.05, (40, 80))))
    wrong, expected = uses(protocol, 3), phase * rng.uniform(0.5, 1, 40)
    measured = np.where(wrong, 0.7, 1) * (expected + phase * rng.normal(0, 0.05, 40))
    frame, gains = measured - expected, Gains(matrix, groups_of(protocol), expected)
    rows, score = gains.worst(frame, matrix @ frame, np.ones(40, bool), 0)
    factors = np.linspace(1, 2, 1001)
    mended = np.where(wrong, factors[:, None], 1) * measured - expected
    costs = (mended.conj() @ matrix * mended).real.sum(axis=1)
    costs -= 2 * (1 + np.iscomplexobj(frame)) * wrong.sum() * np.log(factors)
    assert rows.tolist() == np.flatnonzero(wrong).tolist()
    assert score**2 == pytest.approx(costs[0] - costs.min(), rel=1e-4)


@pytest.mark.parametrize("phase", [1, 0.6 + 0.8j])
def test_mended_values_are_their_mean_given_the_others(phase):
    rng = np.random.default_rng(0)
    variances, effects = rng.uniform(0.1, 1, 30), rng.normal(size=(30, 5))
    frame, lost = phase * rng.normal(size=30), np.arange(30) % 3 == 0
    covariance = (np.diag(variances) + effects @ effects.T)[:, ~lost]
    expected = covariance @ np.linalg.solve(covariance[~lost], frame[~lost])
    mended = QuickMender(Precision(variances, effects)).mended(frame + 1e3 * lost, lost)
    np.testing.assert_allclose(mended, expected)


def test_a_large_fault_leaves_no_trace_on_the_data_that_move_with_it():
    rng, protocol = np.random.default_rng(0), eit.standard_protocol(8, driven=False)
    effects = 10 * rng.normal(size=(40, 12))
    search = QuickSearch(
        Precision(np.ones(40), effects), Tolerance(0, 0), groups_of(protocol), None
    )
    frame = effects @ rng.normal(size=12) + rng.normal(size=40)
    known, spikes = np.arange(40) % 7 == 0, [3, 11, 26]
    frame[spikes] += 1e6, -1e4, 1e2
    found = search.spoiled(frame, known)
    assert np.flatnonzero(found & ~known).tolist() == spikes


def test_a_frame_without_a_measurement_has_no_image():
    data, imager = prepared()
    frame = data.voltages[0]
    for junk in (
        0 * frame,
        np.nan * frame,
        1 + 0 * frame,
        np.random.default_rng(0).permutation(frame),
    ):
        live = imager(junk)
        assert live.verdict == "unusable" and np.isnan(live.conductivity).all()
    with pytest.raises(eit.InputError, match=r"frame: expected the shape \(208,\), not \(207,\)"):
        imager(frame[1:])
    with pytest.raises(eit.InputError, match="frame: expected real voltages"):
        imager(1j * frame)


@pytest.mark.parametrize("kind", ["difference", "absolute", "magnitudes", "potentials"])
def test_a_frame_of_another_sign_or_unit_has_no_image(kind):
    data, imager = prepared(kind)
    signs = [-1] if kind in ("difference", "absolute") else []
    for gain in *signs, 1e-3, 0.1, 10, 1e3:
        assert imager(gain * data.voltages[0]).verdict == "unusable", gain
    assert imager(1.05 * data.voltages[0]).verdict != "unusable"


def test_frequencies_reach_the_outputs(tmp_path):
    hertz = [1e3, 2e4, 5e5]
    eit.write(image(replace(noisy(exact(), [0.5, 1, 0.7]), frequencies=hertz)), tmp_path)
    result = eit.load(tmp_path / "result.h5")
    table = np.genfromtxt(tmp_path / "frames.csv", delimiter=",", names=True)
    assert table["frequency"].tolist() == result.frequencies.tolist() == hertz
    assert "showing frame 2, 20000 Hz" in (tmp_path / "report.html").read_text()
    assert image_maps(result)[0].title.endswith(", frame 2, 20000 Hz")


def test_data_without_a_unit_are_not_told_to_check_it():
    data = noisy(exact())
    data = replace(data, voltages=1e6 * data.voltages, reference=1e6 * data.reference)
    for has_unit in True, False:
        found = image(replace(data, has_unit=has_unit)).findings
        assert any("unit prefixes" in finding.text for finding in found) == has_unit


def test_quiet_frames_do_not_change_the_sizes():
    sizes = [
        image(noisy(exact(), [1] * 6 + [0] * quiet)).estimates["prior"]["deviation"]
        for quiet in (6, 40)
    ]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.01)
