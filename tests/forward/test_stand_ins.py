"""Cheap models that stand in for a dense one."""

from dataclasses import replace

import numpy as np
import pytest
from small_models import complex_model, relative, smooth_model, taylor_slopes

import eit_fenicsx as eit
from eit_fenicsx.geometry import shapes, subspace
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.measurement.patterns import standard_protocol
from eit_fenicsx.measurement.protocol import unpack


def plain_model(mesh, sigma=0.5, impedance=0.1, clusters=30, **options):
    body = eit.Body(mesh, clusters, **options)
    fields = eit.LogConductivity(body, sigma), eit.ConstantContacts(body, impedance)
    return eit.ForwardModel(body, *fields)


def test_a_corrected_model_has_the_fine_values_and_derivative_at_every_multiple(disk):
    coarse, fine = plain_model(disk), plain_model(disk, degree=2)
    anchor, protocol = 0.3 * np.sin(np.arange(coarse.size)), standard_protocol(8)
    model = coarse.corrected(fine.at(anchor))
    assert relative(coarse.at(anchor).values, fine.at(anchor).values) > 3e-3
    for shift in 0, 5:
        found, expected = model.at(anchor + shift), fine.at(anchor + shift)
        assert relative(found.values, expected.values) < 1e-11
        assert relative(found.jacobian(), expected.jacobian()) < 1e-11
        assert relative(found.jacobian(protocol.matrix), expected.jacobian(protocol.matrix)) < 1e-11
    assert model.correction.is_exact(model.strengths(anchor + 5))
    assert not model.correction.is_exact(model.strengths(0 * anchor))


@pytest.mark.parametrize("contrast", [-5, -1, 1, 5])
def test_it_stays_closer_than_the_coarse_model_at_high_contrast(disk, contrast):
    coarse, fine = plain_model(disk), plain_model(disk, degree=2)
    model, parameters = coarse.corrected(fine.at()), np.zeros(coarse.size)
    parameters[:30] = contrast * (np.hypot(*(coarse.body.clusters.centres - 0.3).T) < 0.35)
    found, uncorrected, exact = (each.at(parameters).values for each in (model, coarse, fine))
    assert relative(found, exact) < relative(uncorrected, exact)
    assert relative(found - fine.at().values, exact - fine.at().values) < 0.1


@pytest.mark.parametrize("make", [smooth_model, complex_model])
def test_its_series_has_the_slopes_k_plus_1_away_from_the_anchor(disk, make):
    coarse, random = make(disk), np.random.default_rng(2)
    # A doubled fine model makes the correction as large as the values.
    fine = make(replace(disk, thickness=0.5), degree=2)
    model = coarse.corrected(fine.at())
    start, direction = random.normal(0, 0.1, model.size), random.normal(0, 0.3, model.size)
    np.testing.assert_allclose(taylor_slopes(model, start, direction), [2, 3, 4, 5], atol=0.15)
    expansion = model.at(start).expansion()
    for _ in range(3):
        expansion.extend(0.01 * direction)
    near = start + 0.01 * direction
    assert relative(expansion.estimate(near)[0], model.at(near).values) < 1e-4


@pytest.fixture
def few_functions(monkeypatch):
    monkeypatch.setattr(subspace, "_INNER_NODES", 400)
    monkeypatch.setattr(subspace, "_SURFACE_NODES", 200)


@pytest.mark.parametrize("impedance", [1e-6, 0.1])
def test_a_subspace_carries_a_thin_insulating_layer(few_functions, impedance, monkeypatch):
    mesh = shapes.disk(1.0, Ring(8, 0.3), size=0.025, electrode_size=0.01)
    regions = np.digitize(np.hypot(*mesh.cell_centres.T), [0.8, 0.86])
    model = plain_model(replace(mesh, regions=regions), [1, 0.01, 1], impedance, regions)

    def shares_of_the_resistances():
        coarse = model.coarsened()
        assert coarse.system.kernels.size < model.system.kernels.size / 7
        matrices = (unpack(each.at().values) for each in (model, coarse))
        return np.linalg.eigvals(np.linalg.solve(*matrices)).real

    shares = shares_of_the_resistances()
    assert 0.7 < shares.min() <= shares.max() < 1  # Galerkin's method can only lower them
    monkeypatch.setattr(subspace, "_MOST_REGIONS", 0)
    assert shares_of_the_resistances().min() < shares.min() / 2


@pytest.mark.parametrize("make", [smooth_model, complex_model])
def test_a_subspace_is_a_model_with_its_own_series(few_functions, ball, make):
    model, random = make(ball).coarsened(), np.random.default_rng(2)
    start, direction = random.normal(0, 0.02, model.size), random.normal(0, 0.2, model.size)
    np.testing.assert_allclose(taylor_slopes(model, start, direction), [2, 3, 4, 5], atol=0.15)
