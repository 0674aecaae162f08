"""A bad frame is named, changes no other, and is not the one shown."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from small_tank import contrasts, distance, exact, image, named, noisy, problem, uses

import eit_fenicsx as eit

SHARES = np.linspace(0.6, 1, 14)


@pytest.fixture(scope="module")
def film():
    data = noisy(exact(), SHARES)
    return data, image(data)


def with_frame(data, number, frame):
    frames = data.voltages.copy()
    frames[number - 1] = frame
    return replace(data, voltages=frames)


def test_a_glitch_changes_neither_its_frame_nor_the_others(film):
    data, expected = film
    result = image(with_frame(data, 14, np.where(np.arange(208) == 100, 0.05, data.voltages[13])))
    assert [(f.kind, f.frames, f.data) for f in result.findings] == [("spike", (14,), (101,))]
    assert distance(result, expected, slice(13)) < 0.02 and distance(result, expected) < 0.05
    assert (expected.frame, result.frame) == (13, 12)


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (lambda frames: 0 * frames[4], "stuck-frame"),
        (lambda frames: 0 * frames[4] + 0.004, "stuck-frame"),
        (lambda frames: frames[3], "stuck-frame"),
        (lambda frames: np.random.default_rng(0).permutation(frames[4]), "bad-frame"),
        (lambda frames: 2 * frames[4], "bad-frame"),
    ],
)
def test_a_bad_frame_is_left_out(film, make, kind):
    data, expected = film
    result = image(with_frame(data, 5, make(data.voltages)))
    assert [(f.kind, f.frames) for f in result.findings] == [(kind, (5,))]
    others = np.arange(14) != 4
    assert result.frame_numbers.tolist() == expected.frame_numbers[others].tolist()
    errors = contrasts(result) - contrasts(expected)[others]
    assert np.abs(errors).max() < 0.03 * np.abs(contrasts(expected)).max()


def test_an_object_in_one_frame_only_is_no_fault():
    result = image(noisy(exact(), np.arange(14) == 6))
    assert result.findings == () and result.frame == 6


def test_an_electrode_that_comes_loose_costs_only_the_later_frames(film):
    data, expected = film
    frames, rows = data.voltages.copy(), uses(data.protocol, 11)
    frames[8:, rows] = np.random.default_rng(1).normal(0, 0.003, (6, rows.sum()))
    result = image(replace(data, voltages=frames))
    assert named(result) == [("electrode", (11,))]
    assert result.findings[0].frames == (9, 10, 11, 12, 13, 14)
    assert distance(result, expected, slice(8)) < 0.03 and distance(result, expected) < 0.15


def test_a_bad_frame_is_kept_out_of_a_reference_that_is_a_mean():
    data = noisy(exact(), [0] * 6 + [1])
    frames = data.voltages.copy()
    frames[1], frames[3, 50] = 0, 1

    def imaged(averaged):
        return image(
            eit.Measurements(data.protocol, frames[6], averaged.mean(0), reference_frames=averaged)
        )

    result = imaged(frames[:6])
    assert "frames 2, 4" in result.warnings[0]
    assert distance(result, imaged(data.voltages[:6])) < 0.05


def test_neighbours_show_a_spike_that_a_body_could_explain():
    data = noisy(exact(), np.linspace(0.97, 1, 14), level=1e-4)
    half = data.protocol.channel > data.protocol.pattern  # no datum has a twin
    frames = data.voltages[:, half]
    frames[6, 0] *= 1.06
    alone = eit.Measurements(data.protocol.select(half), frames[6])
    assert image(alone).findings == ()
    result = image(replace(alone, voltages=frames))
    assert np.argwhere(result.discounted).tolist() == [[6, 0]]


@pytest.mark.slow
def test_memory_grows_with_the_frames_only_by_the_result():
    def peak(count):
        data = noisy(exact(), np.sin(np.arange(count) / 9) ** 2)
        tracemalloc.start()
        result = image(data).image()
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([highest, result.conductivity.nbytes + result.predicted.nbytes])

    growth, results = peak(7000) - peak(4000)
    assert growth < 1.2 * results


def test_segment_labels_a_sound_frame():
    data = noisy(exact(), [0.2, 0.8, 0.5, 1, 1])
    rows = uses(data.protocol, 7)
    data.voltages[3:, rows] += np.random.default_rng(0).normal(0, 0.003, (2, rows.sum()))
    assert eit.segment(problem(data)).frame_number == 2
