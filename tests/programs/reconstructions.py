"""Writes many kinds of result, which must not depend on the number of ranks."""

import sys

import numpy as np

import eit_fenicsx as eit
from eit_fenicsx.geometry import subspace
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.geometry.perturbed_ball import perturbed_ball
from eit_fenicsx.geometry.shapes import box, disk
from eit_fenicsx.measurement.patterns import standard_protocol
from eit_fenicsx.parallel import on_root, root_only
from eit_fenicsx.parametrization.field import WithPhase

results = {}


def run(name, mesh, refine=0, phase=False, methods=("3",), degree=1, moves=False, **solver):
    body = eit.Body(root_only(mesh), 40, refine=refine, degree=degree)
    inside = eit.LogConductivity(body, 0.5)
    inside = WithPhase(inside, np.arange(40), 0.2) if phase else inside
    displacement = eit.Displacement(body) if moves else None
    model = eit.ForwardModel(body, inside, eit.SmoothContacts(body, 0.3), solver, displacement)
    protocol = standard_protocol(body.electrode_count)
    truth = 0.1 * np.sin(np.arange(model.size) / 7)
    model.parametrization.moves(truth)[:] /= 10
    data = model.voltages(protocol, truth)
    likelihood = eit.Likelihood(protocol, eit.Noise.proportional(data, 1e-4, 1e-3))
    prior = [eit.SmoothPrior(body.clusters.centres, 0.3, 0.5), np.full(model.size - 40, 0.05)]
    inversion = eit.Inversion(model, likelihood, prior)
    for method in methods:
        estimate = inversion.reconstruct(data, method)
        results[f"{name} {method}"] = estimate.parameters
    results[f"{name} samples"] = inversion.posterior(estimate).sample(2)


def ball():
    return perturbed_ball(0.12, 0.35)


def tank():
    return disk(1.0, Ring(8, 0.45), size=0.2, electrode_size=0.08)


def stand_ins():
    """A subspace's values, and those of a coarse model that a fine one has corrected."""
    body = eit.Body(root_only(ball), 40, refine=0, anisotropy={1: [1, 2, 3]})
    fine, coarse = (
        eit.ForwardModel(each, eit.LogConductivity(each, 0.5), eit.ConstantContacts(each, 0.3))
        for each in (body.rediscretised(1, 1), body)
    )
    subspace._INNER_NODES = subspace._SURFACE_NODES = 200
    coarse, parameters = coarse.coarsened(), np.sin(np.arange(coarse.size))
    results["stand-in"] = on_root(lambda: coarse.corrected(fine.at()).at(parameters).jacobian())


with eit.abort_on_failure():
    run("ball", ball, methods=("1", "3", "6", "1,1", "2,2", "resummed", "map"))
    run("ufl", ball, assembly="ufl")
    run("cg", tank, kind="cg", tolerance=1e-13)
    run("blr", tank, kind="blr")
    run("refined disk", tank, refine=2, phase=True)
    run("refined box", lambda: box([1, 1, 1], Ring(4, 0.4), size=0.5, electrode_size=0.2), refine=1)
    run("quadratic ball", ball, degree=2, kind="multigrid", tolerance=1e-22)
    run("quadratic disk", tank, refine=1, degree=2, phase=True, kind="multigrid", tolerance=1e-22)
    run("quadratic ufl", tank, degree=2, assembly="ufl")
    run("moving ball", ball, moves=True, methods=("3", "1,1"))
    run("moving disk", tank, refine=1, degree=2, phase=True, moves=True, methods=("4", "resummed"))
    stand_ins()
    on_root(lambda: np.savez(sys.argv[1], **results))
