import numpy as np
import pytest

from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.geometry.shapes import disk
from eit_fenicsx.parametrization.conductivity import LogConductivity
from eit_fenicsx.parametrization.contacts import ConstantContacts
from eit_fenicsx.segmentation.electrode_errors import SHIFT, ElectrodeErrors

COUNT = 16


def change_of_matrix(moves):
    """Return the centres of electrodes moved by shares of their spacing, and a bump's signal."""
    angles = (np.arange(COUNT) + moves) * 360 / COUNT
    body = Body(disk(1, Ring(COUNT, 0.15, angles=angles.tolist()), size=0.06, electrode_size=0.02))
    model = ForwardModel(body, LogConductivity(body, 1.0), ConstantContacts(body, 1e-2))
    bump = np.exp(-((body.clusters.centres - [0.1, 0.15]) ** 2).sum(axis=1) / 0.3**2)
    change = model.at(np.pad(bump, (0, COUNT))).values - model.at().values
    return body.mesh.electrode_centres, change


@pytest.mark.parametrize("moved", [3, COUNT - 1])  # the last is the matrix's ground
def test_the_effects_are_those_of_an_electrode_that_is_really_moved(moved):
    centres, change = change_of_matrix(0)
    error = change_of_matrix(0.2 * (np.arange(COUNT) == moved))[1] - change
    shifts = ElectrodeErrors(centres).effects(change)[2:, moved].T / SHIFT
    shares = np.linalg.lstsq(shifts, error)[0]
    assert np.linalg.norm(error - shifts @ shares) < 0.1 * np.linalg.norm(error)
    assert np.ptp(shares) == pytest.approx(0.2, rel=0.15)
