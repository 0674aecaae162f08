"""The Jacobian as an operator, held to differences of voltages and to its own adjoint."""

import numpy as np
import pytest
from running import ROOT, python
from small_models import complex_model, relative, smooth_model

import eit_fenicsx as eit
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.geometry.shapes import cylinder


def moving(mesh, is_complex, **options):
    body = eit.Body(mesh, 9, **options)
    inside = eit.LogConductivity(body, 0.5)
    inside = eit.WithPhase(inside, np.arange(9), 0.3) if is_complex else inside
    contacts = eit.ConstantContacts(body, 0.3)
    return eit.ForwardModel(body, inside, contacts, displacement=eit.Displacement(body))


def corrected(disk):
    fine = moving(disk, False, degree=2)
    return moving(disk, False).coarsened().corrected(fine.at())


def tank(disk):
    return moving(cylinder(1, 1.5, Ring(5, 0.6), size=0.6, electrode_size=0.3), False)


MODELS = {
    "smooth": smooth_model,
    "complex": complex_model,
    "anisotropic": lambda disk: moving(disk, False, degree=2, anisotropy={1: [[2, 0.5], [0.5, 1]]}),
    "moving complex": lambda disk: moving(disk, True, refine=1),
    "3D": tank,
    "corrected": corrected,
}


@pytest.mark.parametrize("name", MODELS)
def test_products(disk, name):
    model, random = MODELS[name](disk), np.random.default_rng(0)
    protocol = eit.standard_protocol(model.body.electrode_count, "trigonometric", "potentials")
    start, direction = random.normal(0, 0.02, (2, model.size))
    operator = model.jacobian_operator(protocol, start)
    stacked = model.jacobian_operator(protocol, start, stacked=True)
    ahead, behind = (model.voltages(protocol, start + t * direction) for t in (1e-3, -1e-3))

    spent = model.ledger.total.counts  # the model has gone elsewhere by now
    product = operator @ direction
    assert relative(product, (ahead - behind) / 2e-3) < 1e-5
    x, y = ([1, 1j] @ random.normal(size=(2, size)) for size in operator.shape[::-1])
    assert np.vdot(y, operator @ x) == pytest.approx(np.vdot(operator.H @ y, x), rel=1e-10)
    parts = np.r_[product.real, product.imag] if model.is_complex else product
    assert relative(stacked @ direction, parts) < 1e-12 and stacked.dtype == float
    weights = random.normal(size=len(parts))
    assert (stacked.T @ weights) @ direction == pytest.approx(weights @ parts, rel=1e-10)
    assert model.ledger.total.counts == spent

    assert relative(operator.T @ y, y @ model.jacobian(protocol, start)) < 1e-9


def test_solutions_are_freed_with_their_operator(disk):
    model, protocol = smooth_model(disk), eit.standard_protocol(8)
    for _ in range(3):
        model.jacobian_operator(protocol)
    assert len(model.system._held) == 1


def test_every_rank_gets_the_products():
    assert (
        python(ROOT / "tests/programs/operator_products.py", ranks=3, timeout=120)[0] == "agreed\n"
    )
