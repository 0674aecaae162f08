"""Public recordings, with default settings."""

import numpy as np
import pytest
from scipy.io import loadmat
from small_tank import contrasts

import eit_fenicsx as eit
from eit_fenicsx.measurement.patterns import standard_protocol


@pytest.mark.parametrize("frames", [[83], "1-100:3"])
def test_iirc_has_bad_driven_readings_and_a_rod_that_does_not_ring(public_data, frames):
    data = {"variable": "v_rotate", "reference_variable": "v_reference", "frames": frames}
    result = eit.reconstruct(
        eit.Problem(
            mesh={"shape": "disk", "radius": 0.1, "thickness": 0.06},
            electrodes={"count": 16, "width": 0.01},
            protocol={"drive": "adjacent"},
            data=data | {"file": public_data / "instruments/iirc_data_2006.mat"},
        )
    )
    assert "driven" in [finding.kind for finding in result.findings] and result.verdict == "good"
    assert not any(finding.electrodes for finding in result.findings)
    changes = contrasts(result)
    assert (changes.max(axis=1) < -0.1 * changes.min(axis=1)).all()


def test_landquart_has_channels_of_another_sign_than_a_disk(public_data):
    frames = loadmat(public_data / "instruments/swisstom/landquart_data_2014.mat")["vv"].T
    protocol = standard_protocol(32, "skip", "skip", skip=4, sign=-1)
    near = sum(np.roll(protocol.currents != 0, step, axis=0) for step in (-1, 0, 1))
    absent = (near[:, protocol.pattern] * protocol.measurements[:, protocol.channel]).any(axis=0)
    found = eit.check(
        eit.Problem(
            mesh={"shape": "disk", "radius": 0.15},
            electrodes={"count": 32, "width": 0.01},
            data=eit.Measurements(protocol.select(~absent), frames[100], frames[157:162].mean(0)),
        )
    )
    by_kind = {finding.kind: finding for finding in found.findings}
    assert len(by_kind["sign"].data) == pytest.approx(38, abs=4) and "poor-fit" in by_kind


def recording(public_data, file, **data):
    return eit.reconstruct(
        eit.Problem(
            mesh={"shape": "disk", "radius": 0.12, "thickness": 0.05},
            electrodes={"count": 16, "width": 0.012, "first_angle": 90, "clockwise": True},
            data={"file": public_data / "instruments" / file, "reference_frames": "all"} | data,
        )
    )


def test_sciospec_does_not_ring_among_quiet_and_faulty_frames(public_data):
    result = recording(public_data, "sciospec", reference_frames="1-12")
    changes = contrasts(result)[12:]
    assert (changes.max(axis=1) < -0.15 * changes.min(axis=1)).all()
    assert result.times[12] == pytest.approx(8.4, abs=0.01) and result.breathing is None


def test_a_ventilated_pig_has_two_lungs(public_data):
    result = recording(public_data, "goe_mf/CHB_pig06-ref.get", frame_rate=44)
    falls, (x, y) = -result.breathing.change, result.clusters.centres.T
    left, right = (np.argmax(falls * side) for side in (x > 0, x < 0))
    between = np.hypot(x - (x[left] + x[right]) / 2, y - (y[left] + y[right]) / 2).argmin()
    assert falls[between] < 0.7 * min(falls[left], falls[right]) and 0.08 < x[left] - x[right] < 0.2
    assert 35 < result.breathing.shares["left"] < 65


def test_sheffields_pig_loses_share_on_the_injured_left(public_data):
    before, after = (
        recording(public_data, f"sheffield/1-{state}.RAW").breathing.shares["left"]
        for state in ("control", "injury")
    )
    assert 40 < before < 60 and after < before - 10
