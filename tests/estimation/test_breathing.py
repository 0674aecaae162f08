"""Breaths are found in made-up films whose rate, depth and shares are known."""

from dataclasses import replace

import numpy as np
import pytest
from made_up import breathing_result, tank, unit_box

import eit_fenicsx as eit
from eit_fenicsx.estimation.breathing import usual_sides
from eit_fenicsx.estimation.cycles import find_cycles
from eit_fenicsx.io.result_file import save

SECONDS = np.arange(780) / 13


def breaths(rate, seconds=SECONDS):
    return np.sin(np.pi * rate * seconds / 60) ** 2


@pytest.mark.parametrize("dim", [2, 3])
def test_rate_depth_and_shares(dim):
    breathing = breathing_result(tank(dim), breaths(17)).breathing.facing(*np.eye(dim)[:2])
    assert breathing.rate == pytest.approx(17, rel=0.005)
    assert breathing.change.min() == pytest.approx(-30, rel=0.01)
    # Each lung covers 9% of the section.
    assert breathing.mean_change == pytest.approx(-0.09 * (30 + 10), rel=0.1)
    shares = {"left": 75, "right": 25, "front": 100, "back": 0}
    assert breathing.shares == pytest.approx(shares, abs=3)
    with pytest.raises(eit.InputError, match="right angles"):
        breathing.facing(np.ones(dim), np.eye(dim)[0])


def test_the_sides_follow_the_electrodes_and_not_the_axes():
    mesh = tank(2)
    for turn in np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0.6, 0.8], [-0.8, 0.6]]):
        turned = mesh.changed(points=mesh.points @ turn)
        places = turned.electrode_centres[[0, 4]]
        np.testing.assert_allclose(usual_sides(turned), places / 0.1, atol=0.01)


@pytest.mark.parametrize(
    "extra",
    [
        0.15 * breaths(110),
        0.05 * np.random.default_rng(0).standard_normal(780),
        SECONDS / 20,
        1.5 * (SECONDS > 31),
        np.where((SECONDS > 20) & (SECONDS < 40), -breaths(15), 0),
    ],
    ids=["heart", "noise", "drift", "step", "pause"],
)
def test_the_rate_and_the_depth_hold_through(extra):
    breathing = breathing_result(unit_box(2, 8), 0.1 * (breaths(15) + extra)).breathing
    assert breathing.rate == pytest.approx(15, rel=0.02)
    assert breathing.change.min() == pytest.approx(-3, rel=0.15)


@pytest.mark.parametrize(
    ("first", "second", "change"), [(12, 30, 60), (10, 24, 85), (30, 12, 30), (10, 40, 90)]
)
def test_breaths_of_two_rates_all_count(first, second, change):
    seconds = np.arange(120 * 13) / 13
    count = np.cumsum(np.where(seconds < change, first, second)) / 60 / 13
    breathing = breathing_result(unit_box(2, 8), 0.1 * np.sin(np.pi * count) ** 2).breathing
    assert len(breathing.inspirations) == pytest.approx(count[-1], abs=2.5)
    assert breathing.rate == pytest.approx(count[-1] / 2, rel=0.05)
    assert breathing.change.min() == pytest.approx(-3, rel=0.05)
    assert [note[:15] for note in breathing.summary()["notes"]] == ["The rate varies"]


def test_notes_on_frames_left_out_and_on_a_rate_that_nobody_has():
    result = breathing_result(unit_box(2, 8), breaths(15))
    assert result.breathing.notes == ()
    assert "unit of the times" in replace(result, frame_times=1e3 * SECONDS).breathing.notes[0]
    paused = breathing_result(unit_box(2, 8), breaths(15) * (SECONDS < 28))
    assert "span only about 53% of the frames" in paused.breathing.notes[0]


def test_a_few_breaths_before_breath_holds():
    depths = np.r_[breaths(20, SECONDS[:117]), np.zeros(70), np.full(110, 1.5), np.zeros(20)]
    assert breathing_result(unit_box(2, 8), depths).breathing.rate == pytest.approx(20, rel=0.02)


@pytest.mark.parametrize("count", [5, 30, 300, 3000])
def test_drifts_and_steps_are_seldom_periodic(count):
    noise = np.random.default_rng(count).standard_normal((50, count))
    curves = [*noise.cumsum(axis=1), *(0.01 * noise + (np.arange(count) > count / 3))]
    assert sum(any(find_cycles(np.arange(count), curve)) for curve in curves) <= 1


def test_noise_is_no_breath():
    result = breathing_result(unit_box(2, 8), np.zeros(100))
    for seed in range(50):
        noise = np.random.default_rng(seed).normal(0.3, 1e-3, result.image().conductivity.shape)
        images = {"1": replace(result.image(), conductivity=noise)}
        assert replace(result, images=images).breathing is None


def test_a_swing_that_shows_another_image_each_time_is_no_breath():
    result = breathing_result(unit_box(2, 8), np.zeros(780))
    places = (SECONDS * 15 / 60).astype(int)
    result.image().conductivity[np.arange(780), places] *= 1 - 0.5 * breaths(15)
    assert any(find_cycles(SECONDS, result.mean_per_cent())) and result.breathing is None


def test_the_clock_sets_the_times_and_is_stored(tmp_path):
    times = np.r_[SECONDS[:400], 1000 + SECONDS[400:]] / 2
    result = replace(breathing_result(unit_box(2, 8), breaths(15)), frame_times=times)
    save(result, tmp_path / "result.h5")
    stored = eit.load(tmp_path / "result.h5")
    np.testing.assert_array_equal(stored.times, times)
    assert stored.breathing.rate == pytest.approx(30, rel=0.01)
    untimed = replace(result, frame_times=None, frame_rate=None).breathing
    assert untimed.rate is None and untimed.period == pytest.approx(52, rel=0.01)
