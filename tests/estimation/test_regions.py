"""Bodies of several tissues, with everything left to be estimated."""

from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from eit_fenicsx.geometry import shapes
from eit_fenicsx.geometry.electrodes import Ring

ADJACENT = {"drive": "adjacent"}
CLUSTERS = {"clusters": 400}


@pytest.fixture(scope="module")
def head():
    """A disk whose regions 1 to 3 are brain, skull and skin."""
    mesh = shapes.disk(0.14, Ring(16, 0.025), size=0.007, electrode_size=0.004)
    layers = np.digitize(np.linalg.norm(mesh.cell_centres, axis=1), [0.105, 0.12])
    return replace(mesh, regions=1 + layers)


def measure(mesh, conductivity, rods, model=None):
    truth = {"conductivity": conductivity, "contact_impedance": 1e-3, "inclusions": rods}
    return eit.simulate(eit.Problem(mesh, protocol=ADJACENT, model=model or {}, simulation=truth))


@pytest.mark.parametrize("absolute", [False, True])
def test_regions_of_unlike_conductivity_are_fitted(head, absolute):
    tissues = {1: 0.25, 2: 0.04, 3: 0.4}
    data = measure(head, tissues, [{"centre": [0.05, 0.03], "radius": 0.025, "conductivity": 0.05}])
    data = replace(data, reference=None) if absolute else data
    result = eit.reconstruct(eit.Problem(head, data, model=CLUSTERS))
    for tag, expected in tissues.items():
        found = result.reference_conductivity[result.clusters.regions == tag]
        np.testing.assert_allclose(found, expected, rtol=0.15)
    lowest = result.clusters.centres[(result.conductivity / result.reference_conductivity).argmin()]
    assert np.linalg.norm(lowest - [0.05, 0.03]) < 0.015 and not result.findings


def test_a_rod_in_an_anisotropic_tissue_stays_one_object(head):
    model = {"anisotropy": {1: [[3, 1], [1, 1]], 3: [1, 2]}}
    rod = {"centre": [-0.05, -0.02], "radius": 0.02, "conductivity": 0.8}
    data = measure(head, 0.2, [rod], model)
    result = eit.reconstruct(eit.Problem(head, data, model=model | CLUSTERS))
    before, middle, after = result.sample([[-0.095, -0.035], rod["centre"], [-0.02, -0.008]])
    assert middle > max(before, after, 0.3) and result.estimates["prior"]["tails"] == "gaussian"
