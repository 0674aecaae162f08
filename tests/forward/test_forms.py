"""The UFL integrands define the model, with a scalar conductivity or a tensor."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from small_models import relative, smooth_model, taylor_slopes

import eit_fenicsx as eit
from eit_fenicsx.errors import SolverError
from eit_fenicsx.forward import forms
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.geometry.shapes import box


def everything(model):
    """Values, Jacobian and a term of the series."""
    point = model.at()
    return point.values, point.jacobian(), point.expansion().extend(np.sin(range(model.size)) / 9)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("name", ["conduction", "contact"])
def test_a_doubled_integrand_acts_as_a_doubled_coefficient(disk, name, degree, monkeypatch):
    model = smooth_model(disk, degree=degree)
    sigma, impedance = (1.0, 0.3) if name == "conduction" else (0.5, 0.15)
    fields = eit.LogConductivity(model.body, sigma), eit.SmoothContacts(model.body, impedance)
    before, expected = everything(model), everything(model.with_fields(*fields))
    integrand = getattr(forms, name)
    monkeypatch.setattr(forms, name, lambda *arguments: 2 * integrand(*arguments))
    after = everything(smooth_model(disk, degree=degree))
    for found, wanted, old in zip(after, expected, before, strict=True):
        assert relative(found, wanted) < 1e-10 < 1e-2 < relative(found, old)


def test_further_terms_reach_the_voltages_the_jacobian_and_the_series(disk, monkeypatch):
    before, conduction, contact = smooth_model(disk).at().values, forms.conduction, forms.contact

    def absorbing(conductivity, u, v):
        x = ufl.SpatialCoordinate(u.ufl_function_space().ufl_domain())
        return conduction(conductivity, u, v) + conductivity * (1 + x[0] ** 2) * u * v

    def leaking(admittivity, trial, test):
        return contact(admittivity, trial, test) + admittivity * trial[1] * test[1] / 10

    monkeypatch.setattr(forms, "conduction", absorbing)
    monkeypatch.setattr(forms, "contact", leaking)
    model, mixed = smooth_model(disk), smooth_model(disk, solver={"assembly": "ufl"})
    assert relative(model.at().values, mixed.at().values) < 1e-12
    assert relative(model.at().values, before) > 0.1
    direction = np.sin(range(model.size)) * np.where(np.arange(model.size) < 38, 1, 0.2)
    slopes = taylor_slopes(model, 0 * direction, direction)
    np.testing.assert_allclose(slopes, [2, 3, 4, 5], atol=0.15)


def test_a_contact_term_that_cannot_be_stored_is_refused(disk, monkeypatch):
    def along_the_surface(admittivity, trial, test):
        return admittivity * ufl.inner(ufl.grad(trial[0]), ufl.grad(test[0]))

    monkeypatch.setattr(forms, "contact", along_the_surface)
    with pytest.raises(SolverError, match="values of the potentials only"):
        smooth_model(disk)


@pytest.mark.parametrize(("degree", "assembly"), [(1, "stored"), (2, "stored"), (1, "ufl")])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_tensor_equals_an_isotropic_body_that_is_sheared(dim, degree, assembly, disk):
    """With y = F x, the conductivity 1 in y is det F · F⁻¹ F⁻ᵀ in x."""
    mesh = disk if dim == 2 else box([1, 1, 1], Ring(4, 0.4), size=0.5, electrode_size=0.2)
    mesh = replace(mesh, surface=None)
    shear = np.eye(dim) + np.random.default_rng(0).normal(0, 0.3, (dim, dim))
    tensor = np.linalg.det(shear) * np.linalg.inv(shear.T @ shear)
    labels = (mesh.cell_centres[:, 0] > 0).astype(int)
    stated = eit.Body(mesh, labels, degree=degree, anisotropy={1: tensor})
    sheared = eit.Body(replace(mesh, points=mesh.points @ shear.T), labels, degree=degree)
    results = []
    for body in stated, sheared:
        contacts = eit.ConstantContacts(body, conductance=1e9)  # so that their areas do not count
        sigma = eit.LogConductivity(body, [1.0, 3.0])
        point = eit.ForwardModel(body, sigma, contacts, {"assembly": assembly}).at()
        results.append(np.column_stack([point.values, point.jacobian()[:, :2]]))
    assert relative(*results) < 1e-6


@pytest.mark.parametrize("axis", [0, 1])
def test_a_problems_laminate_obeys_ohms_law_along_each_axis(axis):
    points = np.array([[0, 0], [2, 0], [2, 1], [0, 1]], float)
    facets = np.array([[[0, 3], [1, 2]], [[0, 1], [2, 3]]])[axis]
    mesh = eit.Mesh(points, np.array([[0, 1, 2], [0, 2, 3]]), facets, np.arange(2), np.full(2, 7))
    mesh = replace(mesh, region_names={7: "muscle"})
    model = {"conductivity": 0.1, "contact_impedance": 0, "anisotropy": {"muscle": [6, 2]}}
    protocol = eit.Protocol.from_matrices([[1], [-1]], [[1], [-1]])
    (volts,) = eit.predict(eit.Problem(mesh, protocol=protocol, model=model))
    assert volts == pytest.approx([2 / 0.6, 0.5 / 0.2][axis], rel=1e-5)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([1, 2, 3], "expected 2 values along the axes"),
        ([[1, 0.5], [0, 1]], "symmetric"),
        ([[1, 2], [2, 1]], "must be positive"),
        ([[1, 0], [0]], "anisotropy"),
        ({"lung": [1, 2]}, "no region 'lung'"),
    ],
)
def test_a_bad_tensor_is_named(disk, value, message):
    model = {"conductivity": 1, "contact_impedance": 1, "anisotropy": value}
    with pytest.raises(eit.InputError, match=message) as error:
        eit.predict(eit.Problem(disk, protocol={"drive": "adjacent"}, model=model))
    assert "[model] anisotropy" in str(error.value)
