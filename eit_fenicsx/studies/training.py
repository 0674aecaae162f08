"""The studies' approximation-error models, which are trained once and kept in files."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.error_model import ErrorModel
from eit_fenicsx.parallel import on_root
from eit_fenicsx.studies.cases import Case
from eit_fenicsx.studies.experiment import PROTOCOL, TRAINING, Experiment, generator

type Train = Callable[[Callable[[int], Array]], list[Array]]
"""Calls a function for the number of each training draw, on whichever ranks. Collective."""


def modelling_error(experiment: Experiment, case: Case, seed: int, draw: int) -> Array:
    """Return the simulator's data less the calibrated model's, for one training draw. Rank 0."""
    target = experiment.target(case.truth, generator(seed, TRAINING, draw))
    mimic = experiment.reference_point(case) + experiment.projected(target)
    cheap = experiment.model.at(mimic).values
    return PROTOCOL.voltages(experiment.simulator.at(target).values - cheap)


def provide_error_model(
    experiment: Experiment, case: Case, folder: Path, seed: int, train: Train
) -> ErrorModel:
    """Load the case's error model, after training and saving it if need be. Collective."""
    path, settings = folder / _file_name(case), _settings(experiment, case)
    if not on_root(path.exists):
        errors = np.array(train(lambda draw: modelling_error(experiment, case, seed, draw)))
        on_root(lambda: ErrorModel(errors, settings).save(path))
    error_model = on_root(lambda: ErrorModel.load(path))
    if error_model.settings != settings:
        raise InputError(f"{path}: was trained for {error_model.settings}, not {settings}")
    return error_model


def _file_name(case: Case) -> str:
    """Cases that differ only in their noise share a file."""
    truth = case.truth
    numbers = truth.deviation, truth.correlation_length, truth.strength_deviation
    return f"error-model-{case.level}-{'-'.join(f'{number:g}' for number in numbers)}.npz"


def _settings(experiment: Experiment, case: Case) -> dict[str, Any]:
    truth = asdict(case.truth)
    del truth["noise_percent"]
    cells = [experiment.simulator.body.cell_count, experiment.model.body.cell_count]
    return {"cells": cells, **truth}
