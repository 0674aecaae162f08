"""Experiment 2: one draw, scaled up and down together with the prior."""

from dataclasses import replace
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.studies.cases import Case
from eit_fenicsx.studies.experiment import TARGETS, Experiment, generator
from eit_fenicsx.studies.trials import Trials

SCALES = np.geomspace(0.2, 10, 18)

_ABOVE_FLOOR = 2.0
"""A value counts from this many times the smallest. Nearer to it, noise flattens the slope."""

_FITTED_RANGE = 3.3
"""The ratio of the largest fitted scale to the smallest. More takes in higher-order terms."""

_FEWEST_POINTS = 3


def fitted_slope(x: Array, y: Array) -> float:
    """Return the exponent of the power law that fits best, or NaN for fewer than two points."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0]) if len(x) > 1 else np.nan


def convergence_slope(scales: Array, values: Array, guess: Array) -> dict[str, Any]:
    """Fit over the smallest scales at which a method is clear of its floor and beats the guess."""
    is_clear = (values >= _ABOVE_FLOOR * values.min()) & (scales > scales[values.argmin()])
    is_useful = is_clear & (values <= guess)
    first = end = int(is_useful.argmax())
    while end < len(scales) and is_useful[end] and scales[end] <= _FITTED_RANGE * scales[first]:
        end += 1
    if end - first < _FEWEST_POINTS:
        return {"slope": np.nan, "range": None}
    slope = fitted_slope(scales[first:end], values[first:end])
    return {"slope": slope, "range": scales[[first, end - 1]]}


def scaling(experiment: Experiment, case: Case, names: list[str], seed: int) -> dict[str, Any]:
    """Return Res and Err at each of `SCALES`, and their slopes, by method. Rank 0."""
    target = experiment.target(case.truth, generator(seed, TARGETS, 0))
    rows = []
    for scale in SCALES:
        assumed = replace(
            case.assumed,
            deviation=scale * case.assumed.deviation,
            strength_deviation=scale * case.assumed.strength_deviation,
        )
        draw = experiment.measure(case, experiment.simulator.constrain(scale * target), seed)
        rows.append(Trials(experiment, replace(case, assumed=assumed)).run(draw, names))
    result: dict[str, Any] = {}
    for method in rows[0]:
        result[method] = {"diverged": [row[method].estimate.diverged for row in rows]}
        for name in "res", "err":
            values = result[method][name] = np.array([getattr(row[method], name) for row in rows])
            result[method][f"{name}_fit"] = convergence_slope(SCALES, values, result["0"][name])
    return result
