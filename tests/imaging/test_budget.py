"""Many electrodes, and problems that do not fit."""

import tracemalloc

import numpy as np
import pytest
from small_tank import ROD, exact, noisy, problem

import eit_fenicsx as eit
from eit_fenicsx.imaging.budget import estimate
from eit_fenicsx.memory import GIB


@pytest.mark.slow
def test_many_electrodes_keep_their_image_and_their_faults_within_the_estimate():
    mesh = {"shape": "disk", "radius": 0.1, "size": 0.008, "electrode_size": 0.004}
    tank = {"mesh": mesh, "electrodes": {"count": 40, "width": 0.008}}
    truth = {"conductivity": 0.2, "contact_impedance": 1e-3, "inclusions": [ROD]}
    data = eit.simulate(eit.Problem(**tank, protocol={"drive": "adjacent"}, simulation=truth))
    data.voltages[0, 777] *= 3
    many = eit.Problem(**tank, data=data, model={"clusters": 1200})
    budget = estimate(many, 1)
    tracemalloc.start()
    result = eit.reconstruct(many)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [finding.data for finding in result.findings] == [(778,)]
    assert result.sample([ROD["centre"], [-0.04, 0]]) == pytest.approx([0.04, 0.2], abs=0.02)
    assert budget.fixed_bytes / 3 < peak < budget.fixed_bytes


def test_a_film_that_does_not_fit_is_refused_with_an_estimate(monkeypatch):
    import psutil

    data = noisy(exact(), np.ones(20_000))
    monkeypatch.setenv("EIT_FENICSX_MEMORY", str(psutil.Process().memory_info().rss / GIB + 0.05))
    with pytest.raises(eit.InputError, match=r"needs about 0\.1\d* GiB.*fewer frames"):
        eit.reconstruct(problem(data))
