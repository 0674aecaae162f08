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
