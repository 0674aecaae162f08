"""The tests that the verdict rests on can fail."""

from dataclasses import replace

import numpy as np
import pytest
from small_tank import MESH, ROD, TANK, distance, exact, image, named, noisy, problem

import eit_fenicsx as eit


def simulated(tank, inclusions=(ROD,), **protocol):
    truth = {"conductivity": 0.2, "contact_impedance": 1e-3, "inclusions": list(inclusions)}
    protocol = {"drive": "adjacent", "driven": False} | protocol
    return eit.simulate(eit.Problem(**tank, protocol=protocol, simulation=truth))


def kinds(data, tank=TANK, **sections):
    found = eit.check(problem(data, tank, **sections))
    return found.verdict, [kind for kind, _ in named(found)]


def test_noise_that_hides_the_object_is_doubted_but_no_change_is_not():
    assert kinds(noisy(exact(), level=0.08)) == ("doubtful", ["unexplained"])
    assert kinds(noisy(exact(), [0])) == ("good", [])


@pytest.mark.parametrize(("share", "is_faint"), [(0, True), (0.003, True), (0.03, False)])
def test_a_change_that_hardly_exceeds_the_noise_gets_a_note(share, is_faint):
    found = eit.check(problem(noisy(exact(), [share])))
    assert any("little more than their noise" in note for note in found.notes) == is_faint


def test_the_far_data_of_a_long_body_may_drown_in_noise():
    strip = {"shape": "rectangle", "lengths": [0.3, 0.1], "size": 0.009, "electrode_size": 0.004}
    tank = TANK | {"mesh": strip}
    data = simulated(tank, [ROD | {"centre": [0.07, 0.01]}], driven=True)
    assert np.abs(data.reference).min() < 5e-5 * np.abs(data.reference).max()
    assert kinds(data, tank) == ("good", [])


def test_a_sweep_that_is_its_own_reference_is_not_stuck():
    data = noisy(exact(), [0, 0, 1, 1, 1, 1])
    data.voltages[:2] = data.reference
    assert kinds(data)[1] == ["stuck-frame"]
    assert kinds(replace(data, frequencies=np.tile([1e3, 1e4], 3)))[1] == []


def test_a_frame_that_breaks_reciprocity_throughout_is_unusable():
    data = noisy(exact())
    wrong = data.voltages * (1 + 0.7 * np.random.default_rng(0).standard_normal(208))
    assert kinds(replace(data, voltages=wrong))[0] == "unusable"


def test_a_protocol_with_twin_places():
    assert kinds(noisy(exact("opposite", "opposite"))) == ("doubtful", ["ambiguous-protocol"])
    assert kinds(noisy(exact("opposite", "adjacent"))) == ("good", [])


@pytest.mark.parametrize(
    ("heights", "expected"), [(0.06, ["ambiguous-protocol"]), ([0.035, 0.085], [])]
)
def test_one_ring_cannot_tell_above_from_below(heights, expected):
    mesh = {
        "shape": "cylinder",
        "radius": 0.1,
        "height": 0.12,
        "size": 0.02,
        "electrode_size": 0.012,
    }
    tank = {"mesh": mesh, "electrodes": {"count": 12, "width": 0.025, "z": heights}}
    data = simulated(tank, [ROD | {"centre": [0.04, 0.03, 0.08], "radius": 0.03}])
    assert kinds(data, tank)[1] == expected


TWO = (
    {"centre": [0.045, 0.025], "radius": 0.02, "conductivity": 0.033},
    {"centre": [-0.035, -0.04], "radius": 0.018, "conductivity": 1.0},
)
FAINT = ({"centre": [0.03, 0.02], "radius": 0.01, "conductivity": 0.033},)


@pytest.mark.parametrize("objects", [TWO, FAINT])
@pytest.mark.parametrize("count", [8, 12])
def test_driven_readings_do_not_let_objects_pass_for_the_models_error(count, objects):
    tank = {"mesh": MESH, "electrodes": {"count": count, "width": 0.015}}
    data = simulated(tank, objects, driven=True)
    expected = image(data, tank=tank)
    assert expected.findings == ()
    for datum in np.random.default_rng(count).choice(count**2, 2):
        voltages = np.where(np.arange(count**2) == datum, -data.voltages, data.voltages)
        result = image(replace(data, voltages=voltages), tank=tank)
        assert result.verdict == "good" and np.flatnonzero(result.discounted).tolist() == [datum]
        assert distance(result, expected) < 0.1


def test_too_few_data():
    tank = {"mesh": MESH, "electrodes": {"count": 4, "width": 0.015}}
    found = eit.check(problem(simulated(tank), tank))
    assert found.verdict == "unusable" and "Only 2 of the data" in found.warnings[0]


def test_a_deep_tank_is_told_from_a_flat_one_with_a_conductor():
    mesh = {
        "shape": "cylinder",
        "radius": 0.1,
        "height": 0.12,
        "size": 0.02,
        "electrode_size": 0.007,
    }
    deep = simulated(TANK | {"mesh": mesh}, [ROD | {"centre": [0.04, 0.03, 0.06]}])
    flat = simulated(TANK, [{"centre": [0, 0], "radius": 0.04, "conductivity": 5}])
    assert "three-dimensional" in kinds(replace(deep, reference=None))[1]
    assert kinds(replace(flat, reference=None)) == ("good", [])


def test_an_ellipse_is_no_disk():
    outline = [(0.112 * np.cos(t), 0.088 * np.sin(t)) for t in np.linspace(0, 6.2832, 41)[:-1]]
    mesh = {"shape": "polygon", "outline": outline, "size": 0.009, "electrode_size": 0.004}
    data = simulated(TANK | {"mesh": mesh | {"thickness": 0.05}})
    assert kinds(data) == ("good", ["geometry"])
    verdict, found = kinds(data, prior={"shape_deviation": 0, "electrode_deviation": 0})
    assert verdict == "doubtful" and "poor-fit" in found
