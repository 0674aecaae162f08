"""What a reconstruction's dense algebra will take, known before any of it is done."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.estimation.field import CORRELATION, diameter_of, factor_count, is_low_rank
from eit_fenicsx.estimation.variation import LEADING_DIRECTIONS, MOST_DIRECTIONS
from eit_fenicsx.imaging.models import cluster_count
from eit_fenicsx.limits import DATA_IN_INVERSION, check_count
from eit_fenicsx.memory import GIB, available_on_node
from eit_fenicsx.parallel import on_root
from eit_fenicsx.problem.problem import Problem

# Fitted to runs with 16 to 128 electrodes and up to 200,000 clusters; see docs/performance.md.
_DATA_ARRAYS = 22  # of the size (data, directions) that are held at once
_JACOBIANS = 6
_PRODUCTS = 150  # of the size (data, directions, directions)
_PROJECTIONS = 30  # of the prior on the data
_FLOPS = 3e10  # a second, in products of matrices
_STREAMED = 1e9  # numbers a second, in products with vectors
_FRAME_SECONDS = 2e-7  # for each number of a frame's data and image

_LONG = 60.0  # seconds from which a run says how long it will take


@dataclass(frozen=True)
class Budget:
    """Rough needs on rank 0, apart from the finite elements', which the solver checks itself.

    Attributes:
        fixed_bytes: The memory for any number of frames.
        frame_bytes: That for the images and the working copy of all frames.
    """

    fixed_bytes: float
    frame_bytes: float
    seconds: float

    @property
    def text(self) -> str:
        minutes = self.seconds / 60
        time = f"{minutes:.0f} min" if minutes < 120 else f"{minutes / 60:.0f} hours"
        size = f"about {(self.fixed_bytes + self.frame_bytes) / GIB:.3g} GiB"
        return f"{size} and {time} on one core" if self.is_long else size

    @property
    def is_long(self) -> bool:
        return self.seconds > _LONG


def estimate(problem: Problem, images: int) -> Budget:
    """Estimate the needs of so many methods' images. Rank 0."""
    data, mesh = problem.measurements, problem.mesh
    (frames, size), electrodes = data.voltages.shape, mesh.electrode_count
    check_count(size, DATA_IN_INVERSION, "data a frame to invert", problem.data_source)
    parts, clusters = (
        1 + np.iscomplexobj(data.voltages),
        min(cluster_count(problem), len(mesh.cells)),
    )
    pairs = electrodes * (electrodes - 1) // 2
    rank = min(pairs, size)
    if rank > MOST_DIRECTIONS:
        rank = LEADING_DIRECTIONS[mesh.dim] + electrodes
    directions = min(size, rank + 4 * electrodes)

    measure = mesh.cell_volumes.sum() / mesh.thickness
    given = problem.settings.prior.correlation_length
    lengths = [*given.values()] if isinstance(given, dict) else [given] if given else []
    length = min([CORRELATION * diameter_of(measure, mesh.dim), *lengths])
    factors = factor_count(measure, length, mesh.dim)
    if is_low_rank(factors, clusters):
        prior_values, prior_seconds = 4 * clusters * factors, clusters * factors**2 / 2 / _STREAMED
    else:
        factors, prior_values, prior_seconds = clusters, min(clusters, 6000) ** 2, 0

    values = _DATA_ARRAYS * size * directions + _JACOBIANS * pairs * clusters * parts**3
    flops = _PRODUCTS * size * directions**2 + _PROJECTIONS * 2 * rank * clusters * (
        factors + pairs
    )
    per_frame = parts * max(3 * size, images * (size + clusters + electrodes) + size * (images > 1))
    seconds = prior_seconds + parts * flops / _FLOPS + _FRAME_SECONDS * frames * per_frame
    return Budget(8.0 * (values + prior_values), 8.0 * frames * per_frame, seconds)


def check_budget(problem: Problem, images: int) -> Budget:
    """Refuse a problem whose inversion does not fit in memory. Collective."""
    budget = on_root(lambda: estimate(problem, images), problem.comm)
    available = problem.comm.bcast(available_on_node(problem.comm)[0])
    if budget.fixed_bytes + budget.frame_bytes > available:
        fewer = "frames (`frames` in [data])" if budget.frame_bytes > budget.fixed_bytes else "data"
        raise InputError(
            f"{problem.source}: the inversion needs {budget.text}, and {available / GIB:.3g} GiB "
            f"are free on the node of rank 0. Take fewer {fewer} or fewer `clusters` in [model]."
        )
    return budget
