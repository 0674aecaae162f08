"""From a problem to what the estimation layer takes: a body, a first model, and what is given."""

from typing import TYPE_CHECKING, Any

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.estimation.given import Given, GivenNoise, GivenPrior
from eit_fenicsx.estimation.unknowns import Background, Unknowns, electrode_widths
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.clustering import make_clusters
from eit_fenicsx.geometry.clusters import Clusters
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.parallel import on_root, root_only
from eit_fenicsx.problem.problem import Problem
from eit_fenicsx.team import enlist

if TYPE_CHECKING:
    from eit_fenicsx.io.checkpoint import Checkpoint

DEFAULT_CLUSTERS = {2: 1500, 3: 3000}

DENSE_FROM = 20_000
"""Nodes. About here, a subspace starts to save more factorisations than it costs."""

_USUAL_CONTACT = 0.02
"""The first guess of a contact impedance, in electrode widths over the conductivity."""


def cluster_count(problem: Problem) -> int:
    """Return how many clusters the problem's body is to have. Rank 0."""
    return problem.settings.model.clusters or DEFAULT_CLUSTERS[problem.mesh.dim]


def make_body(
    problem: Problem, checkpoint: "Checkpoint | None" = None, count: int | None = None
) -> Body:
    """Return the problem's body, with its own number of clusters or with `count`. Collective."""

    def clustered() -> tuple[Mesh, Clusters, Array | None]:
        clusters = make_clusters(problem.mesh, count or cluster_count(problem))
        given = problem.settings.model.anisotropy
        tensors = problem.anisotropy(given, clusters.regions, "[model] anisotropy")
        return problem.mesh, clusters, tensors

    enlist(problem.comm)
    mesh, clusters, tensors = root_only(clustered, problem.comm) or (None, None, None)
    options: dict[str, Any] = {"refine": problem.refine, "anisotropy": tensors}
    if checkpoint:
        may_move, solver = not problem.settings.prior.holds_geometry, problem.settings.solver.kind
        return checkpoint.body(mesh, clusters, solver=solver, may_move=may_move, **options)
    return Body(mesh, clusters, comm=problem.comm, **options)


def stand_in(finest: ForwardModel, unknowns: Unknowns) -> tuple[ForwardModel, Unknowns]:
    """Return the cheap model to estimate on, and its unknowns, which know the finest. Collective.

    It is that of the unrefined mesh with linear elements, on fewer functions if that is dense.
    """
    body, model = finest.body, finest
    if body.refine or body.degree > 1:
        body = body.rediscretised(refine=0, degree=1)
    elif body.node_count < DENSE_FROM:
        return finest, unknowns
    unknowns = Unknowns(body, unknowns.background, unknowns.smooth, unknowns.is_complex, finest)
    if body is not finest.body:
        model = ForwardModel(body, *unknowns.fields)
    return (model.coarsened() if body.node_count >= DENSE_FROM else model), unknowns


def first_model(
    problem: Problem, body: Body, on_data: bool = True
) -> tuple[ForwardModel, Unknowns]:
    """Return the model at the given background, or else at 1 S/m. Collective."""
    settings = problem.settings.model

    def choose() -> tuple[Background, bool]:
        conductivity = problem.by_region(
            settings.conductivity or 1.0, body.clusters.regions, "[model] conductivity"
        )
        impedance = _USUAL_CONTACT * electrode_widths(body.mesh) / np.median(np.abs(conductivity))
        given = settings.contact_impedance
        if given is not None:
            given = problem.by_electrode(given, "[model] contact_impedance")
            impedance = impedance if settings.conductivity is None else given
        says_complex = np.iscomplexobj(conductivity) or np.iscomplexobj(given)
        is_complex = says_complex
        if on_data:
            is_complex = np.iscomplexobj(problem.measurements.voltages)
        if says_complex and not is_complex:
            raise problem.error("[model]", "has complex values, but the data are real")
        return Background(conductivity, impedance).floored(body.mesh), is_complex

    background, is_complex = on_root(choose, body.comm)
    unknowns = Unknowns(body, background, settings.contacts == "smooth", is_complex)
    return ForwardModel(body, *unknowns.fields, problem.settings.solver.options()), unknowns


def given_by(problem: Problem, body: Body) -> Given:
    """Return what the problem's settings say. Rank 0."""
    model, prior, noise = problem.settings.model, problem.settings.prior, problem.settings.noise
    regions, impedance = body.clusters.regions, None
    if model.contact_impedance is not None:
        impedance = problem.by_electrode(model.contact_impedance, "[model] contact_impedance")
    chosen: dict[str, Any] = prior.model_dump(
        exclude={"correlation_length", "tv_strength", "shape_modes"}
    )
    chosen["shape_fields"] = problem.shape_fields
    size = np.ptp(body.mesh.points, axis=0).max()
    for key in "shape_deviation", "electrode_deviation":
        if (chosen[key] or 0) > size / 2:
            raise problem.error(
                f"[prior] {key}", f"is in metres, and the body is {size:.3g} m across"
            )
    if isinstance(prior.deviation, dict):
        shape = problem.by_region(prior.deviation, regions, "[prior] deviation")
        chosen |= {"deviation": 1.0, "shape": shape}
    if (length := prior.correlation_length) is not None:
        place = "[prior] correlation_length"
        chosen["correlation_lengths"] = problem.by_region(length, regions, place, np.nan)
    return Given(
        conductivity=model.conductivity is not None,
        impedance=impedance,
        calibrate=model.calibrate,
        grounded_sink=model.grounded_sink,
        holds_geometry=prior.holds_geometry,
        noise=GivenNoise(**noise.model_dump()) if noise.is_set else None,
        prior=GivenPrior(**chosen),
    )
