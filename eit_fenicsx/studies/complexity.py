"""What each method costs from scratch, as the mesh is refined."""

import gc
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.forward.options import SolverOptions
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.perturbed_ball import perturbed_ball
from eit_fenicsx.inverse.inversion import Inversion
from eit_fenicsx.inverse.likelihood import Likelihood
from eit_fenicsx.inverse.total_variation import TotalVariation
from eit_fenicsx.io.summary import describe_cost
from eit_fenicsx.ledger import Cost
from eit_fenicsx.memory import peak_bytes, reset_peak
from eit_fenicsx.parallel import root_only
from eit_fenicsx.studies.cases import CASES, LEVELS, POSITION_DEVIATION, Level
from eit_fenicsx.studies.experiment import (
    PROTOCOL,
    paper_experiments,
    paper_model,
    paper_noise,
    paper_prior,
)
from eit_fenicsx.studies.scaling import fitted_slope

CASE = CASES["C5"]

SIZES: tuple[tuple[Level, int], ...] = (
    ("coarse", 0),
    ("dense", 0),
    ("coarse", 1),
    ("dense", 1),
    ("coarse", 2),
    ("dense", 2),
    ("coarse", 3),
    ("dense", 3),
    ("coarse", 4),
)
"""Levels and their refinements, by rising size: from 5,000 nodes to 13 million."""


def simulated_data(seed: int) -> Array:
    """Return the one draw that all sizes reconstruct. Collective."""
    experiment = paper_experiments([CASE.level])[CASE.level]
    data = experiment.model.on_root(lambda: experiment.draw(CASE, seed).data)
    experiment.simulator.close()
    return data


def sized_body(size: int, degree: int = 1) -> Body:
    """Return the body of this size, from 1. All have the coarse level's number of clusters."""
    level, refine = SIZES[size - 1]
    mesh = root_only(lambda: perturbed_ball(LEVELS[level].surface, LEVELS[level].interior))
    return Body(mesh, LEVELS["coarse"].clusters, refine=refine, degree=degree)


def measure(body: Body, method: str, data: Array, solver: SolverOptions) -> dict[str, Any]:
    """Reconstruct with a new model, and return the costs. Collective."""
    gc.collect()
    reset_peak()
    model = paper_model(body, smooth=True, solver=solver)

    def reconstruct() -> Cost:
        noise = paper_noise(model.at(keep=True).values, CASE.assumed.noise_percent)
        prior = paper_prior(model, CASE.assumed, POSITION_DEVIATION)
        # The interfaces take memory, which must not count towards the other methods' peaks.
        variation = TotalVariation.of_body(body) if method == "tv" else None
        inversion = Inversion(model, Likelihood(PROTOCOL, noise), prior, variation=variation)
        return model.system.setup_cost + inversion.reconstruct(data, method).cost

    cost = model.on_root(reconstruct)
    model.close()
    return describe_cost(cost) | {
        "peak_memory_mib": body.comm.allgather(round(peak_bytes() / 2**20))
    }


def exponents(sizes: list[dict[str, Any]]) -> dict[str, dict[str, float]]:
    """Fit seconds ∝ nodes^exponent for each method, in all and by stage."""
    result = {}
    for method in dict.fromkeys(method for size in sizes for method in size["methods"]):
        rows = [
            (size["nodes"], size["methods"][method]) for size in sizes if method in size["methods"]
        ]
        nodes = np.array([count for count, _ in rows])
        series = {"total": [cost["seconds"] for _, cost in rows]}
        for stage in rows[0][1]["stage_seconds"]:
            series[stage] = [cost["stage_seconds"][stage] for _, cost in rows]
        result[method] = {
            name: fitted_slope(nodes, np.array(times)) for name, times in series.items()
        }
    return result
