"""Experiment 1: many draws of each case, shared out over groups of ranks."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from eit_fenicsx.errors import InputError
from eit_fenicsx.parallel import WORLD, on_root, wait_for_all
from eit_fenicsx.studies.cases import Case, Level
from eit_fenicsx.studies.experiment import paper_experiments, paper_mesh
from eit_fenicsx.studies.records import Record, Records
from eit_fenicsx.studies.trials import Score, Trials

KEPT_SHARE = 0.8
"""The paper's means are over this share of the draws: those with the smallest initial residual."""

_POLL_SECONDS = 0.05
"""Between looks at the other groups' progress. Shorter takes processor time from them."""


def _fill_mesh_cache(levels: Iterable[Level]) -> None:
    """Generate each mesh once, so that the groups need only read it."""
    for level in levels:
        paper_mesh(level)


class Groups:
    """The ranks in groups, each with its own copy of the models. Creating them is collective."""

    def __init__(self, cases: Sequence[Case], ranks_per_sample: int) -> None:
        if ranks_per_sample > WORLD.size:
            raise InputError(
                f"--ranks-per-sample: {ranks_per_sample} is more than the job's {WORLD.size} ranks"
            )
        self.count = WORLD.size // ranks_per_sample
        self.number = min(WORLD.rank // ranks_per_sample, self.count - 1)  # the last takes the rest
        self.comm = MPI.Intracomm(WORLD.Split(self.number))
        levels: set[Level] = {case.level for case in cases}
        on_root(lambda: _fill_mesh_cache(levels | {"coarse"}))
        self.experiments = paper_experiments(levels, self.comm)

    def run[R](self, task: Callable[[], R]) -> R:
        return on_root(task, self.comm)

    def share[T](self, items: Sequence[T]) -> Sequence[T]:
        return items[self.number :: self.count]

    def map[R](
        self, compute: Callable[[int], R], count: int, report: Callable[[int], None]
    ) -> list[R]:
        """Return `compute(k)` for k below `count` on all ranks. Collective."""

        def own() -> dict[int, R]:
            results = {}
            for k in self.share(range(count)):
                results[k] = compute(k)
                report(min(k + self.count, count))
            return results

        part = self.run(own)
        wait_for_all(WORLD)
        merged = {k: result for results in WORLD.allgather(part) for k, result in results.items()}
        return [merged[k] for k in range(count)]


def _recorded(score: Score) -> dict[str, float | bool]:
    estimate = score.estimate
    return score.indicators() | {"diverged": estimate.diverged, "warned": bool(estimate.warnings)}


def run_draws(
    groups: Groups,
    cases: Mapping[str, Trials],
    records: Records,
    names: list[str],
    samples: int,
    seed: int,
    report: Callable[[int], None],
) -> None:
    """Compute and save the draws that `records` lacks. Collective."""
    done = on_root(lambda: set(records.all()))
    pending = [k for k in range(samples) if any((case, k) not in done for case in cases)]

    def own() -> None:
        for k in groups.share(pending):
            for case, trials in cases.items():
                if (case, k) in done:
                    continue
                scores = trials.run(trials.experiment.draw(trials.case, seed, k), names)
                methods = {name: _recorded(score) for name, score in scores.items()}
                records.append({"case": case, "draw": k, "methods": methods})
                if WORLD.rank == 0:
                    report(len(records.all()))

    groups.run(own)
    finished = WORLD.Ibarrier()
    while not finished.Test():
        time.sleep(_POLL_SECONDS)
        if WORLD.rank == 0:
            report(len(records.all()))
    on_root(lambda: report(len(records.all())))


def indicators(records: Iterable[Record], case: str) -> dict[str, dict[str, np.ndarray]]:
    """Return a case's values by method and indicator, in the order of the draws."""
    rows = sorted((r for r in records if r["case"] == case), key=lambda record: record["draw"])
    return {
        method: {name: np.array([row["methods"][method][name] for row in rows]) for name in first}
        for method, first in rows[0]["methods"].items()
    }


def summarise(methods: dict[str, dict[str, np.ndarray]]) -> dict[str, dict[str, Any]]:
    """Return each method's means over all draws, and over those that the paper keeps: the 80%
    with the smallest initial residual."""
    order = np.argsort(methods["0"]["res"], kind="stable")
    subsets = {
        "kept": np.sort(order[: max(round(KEPT_SHARE * len(order)), 1)]),
        "all": np.sort(order),
    }
    return {
        method: {
            label: {
                "draws": len(subset),
                "res_rel_mean": values["res_rel"][subset].mean(),
                "res_rel_median": np.median(values["res_rel"][subset]),
                "err_mean": values["err"][subset].mean(),
                "worse_than_guess": np.count_nonzero(values["res_rel"][subset] > 1),
                "diverged": np.count_nonzero(values["diverged"][subset]),
                "warned": np.count_nonzero(values["warned"][subset]),
            }
            for label, subset in subsets.items()
        }
        for method, values in methods.items()
    }
