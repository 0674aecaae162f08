"""Neither a mesh's own error nor its thin cells must pass for a wrong description."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import small_tank

import eit_fenicsx as eit
from eit_fenicsx.estimation.unfolding import unfolded
from eit_fenicsx.studies.shapes import AS_STATED

COARSE = {"shape": "cylinder", "radius": 0.1, "height": 0.2, "size": 0.035, "electrode_size": 0.012}
BALL = {"centre": [0.04, 0.02, 0.1], "radius": 0.03, "conductivity": 0.1}


def cylinder(upper):
    return {"mesh": COARSE, "electrodes": {"count": 8, "width": 0.02, "z": [0.07, upper]}}


@cache
def absolute(refine):
    truth = {"conductivity": 0.4, "contact_impedance": 1e-3, "inclusions": [BALL], "refine": refine}
    problem = eit.Problem(**cylinder(0.145), protocol={"drive": "adjacent"}, simulation=truth)
    return replace(eit.simulate(problem), reference=None)


def error(result):
    is_inside = np.linalg.norm(result.clusters.centres - BALL["centre"], axis=1) < BALL["radius"]
    truth, volumes = np.log(0.25) * is_inside, result.clusters.volumes
    image = np.log(result.conductivity / np.median(result.conductivity))
    return np.sqrt(volumes @ (image - truth) ** 2 / (volumes @ truth**2))


def test_a_finer_body_keeps_the_stated_shape_and_gives_a_better_image():
    result = small_tank.image(absolute(1), tank=cylinder(0.145))
    held = small_tank.image(absolute(1), tank=cylinder(0.145), prior=AS_STATED)
    assert result.geometry is None and error(result) < 0.9 * error(held)
    # One refinement has about two thirds of what degree 2 adds.
    assert 0.5 < result.estimates["noise"]["mesh_error"] < 1


@pytest.mark.parametrize("refine", [0, 1])
def test_a_geometry_from_a_mesh_that_is_too_coarse_is_doubted(refine):
    result = small_tank.image(absolute(refine), tank=cylinder(0.13))
    assert {"geometry", "coarse-mesh"} <= {finding.kind for finding in result.findings}
    assert result.verdict != "good"


@pytest.mark.parametrize("refine", [0, 1])
def test_a_given_noise_far_below_the_meshs_error_is_doubted(refine):
    noise = {"of_largest": 5e-5, "of_each": 5e-4}
    result = small_tank.image(absolute(refine), tank=cylinder(0.145), noise=noise)
    assert ("coarse-mesh" in [finding.kind for finding in result.findings]) == bool(refine)
    assert (error(result) > 0.8) == bool(refine)


def test_a_bent_step_tells_how_far_it_is_from_the_free_one():
    body = eit.Body(eit.Problem(**small_tank.TANK).mesh, clusters=20)
    here = eit.Displacement(body, [])
    covariance = np.diag(np.linspace(1e-6, 4e-6, here.size))
    short, long = np.outer([1e-3, 0.02], np.eye(here.size)[3])
    assert unfolded(short, here, lambda: covariance) == (short, 0)
    step, distance = unfolded(long, here, lambda: covariance)
    assert here.room(long).min() < 0 < here.room(step).min()
    change = step - long
    assert distance == pytest.approx(np.sqrt(change @ np.linalg.solve(covariance, change)), 1e-5)
