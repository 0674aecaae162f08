"""Reconstructing a case's draws with the methods and their variants, and scoring them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError, SolverError, did_you_mean
from eit_fenicsx.estimation.calibration import calibrate
from eit_fenicsx.forward.solver import MemoryShortage
from eit_fenicsx.geometry.clustering import cluster_interfaces
from eit_fenicsx.geometry.perturbed_ball import ELECTRODES
from eit_fenicsx.inverse.error_model import ErrorModel
from eit_fenicsx.inverse.estimate import Estimate, Journal
from eit_fenicsx.inverse.inversion import Inversion
from eit_fenicsx.inverse.likelihood import Likelihood
from eit_fenicsx.inverse.methods import method_name
from eit_fenicsx.inverse.total_variation import TotalVariation
from eit_fenicsx.studies.cases import PAPER_METHODS, POSITION_DEVIATION, Case
from eit_fenicsx.studies.experiment import (
    PROTOCOL,
    TRAINING,
    Draw,
    Experiment,
    generator,
    paper_noise,
    paper_prior,
)

VARIANTS = "calibrated", "error-model", "fixed"
"""Suffixes of a method, as in "3+fixed": the base point calibrated on the draw's own data; the
approximation-error model; and the contact positions held at zero."""

_UNEVENNESS = 0.3, 3.0
"""The noise in per cent that stands for what a homogeneous body cannot explain."""


def trial_names(methods: list[str] | None, can_train: bool = False) -> list[str]:
    """Check methods that may carry a variant, and return each once in its standard spelling.

    By default they are the paper's five and "resummed".
    """
    names = []
    for method in methods or [*PAPER_METHODS, "resummed"]:
        name, plus, variant = method.lower().partition("+")
        if plus and variant not in VARIANTS:
            raise InputError(
                f"method: '{method}' has an unknown variant. {did_you_mean(variant, VARIANTS)}"
            )
        names.append(method_name(name) + plus + variant)
    if not can_train and any(map(uses_dense_model, names)):
        raise InputError("--method: the error model needs training, which `study statistics` does")
    return list(dict.fromkeys(names))


def uses_dense_model(name: str) -> bool:
    return name.endswith("+error-model")


@dataclass(frozen=True, eq=False)
class Score:
    """An estimate with the paper's indicators."""

    estimate: Estimate
    res: float
    res_rel: float
    err: float
    err_rel: float

    def indicators(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in ("res", "res_rel", "err", "err_rel")}


class Trials:
    """One case's inversions, each prepared once. Use it on rank 0, inside `on_root`."""

    def __init__(self, experiment: Experiment, case: Case) -> None:
        self.experiment, self.case, self.model = experiment, case, experiment.model
        self.error_model: ErrorModel | None = None
        self._inversions: dict[str, Inversion] = {}
        self._clusters: Indices = np.arange(len(self.model.body.clusters))
        self._strengths: Indices = len(self._clusters) + np.arange(ELECTRODES)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return self.experiment.likelihood(self.case)

    @cached_property
    def _variation(self) -> TotalVariation:
        return TotalVariation(*cluster_interfaces(self.model.body.mesh, self.model.body.clusters))

    def _calibrate(self, likelihood: Likelihood, data: Array, spread: float) -> Estimate:
        together = self._clusters, self._strengths
        return calibrate(
            self.model, likelihood, data, together, self._strengths, each_deviation=spread
        )

    @cached_property
    def _reference_point(self) -> Array:
        """The base point calibrated on the simulator's homogeneous body."""
        data = PROTOCOL.voltages(self.experiment.homogeneous)
        return self._calibrate(self._likelihood, data, 1.0).parameters

    @cached_property
    def _tolerant_likelihood(self) -> Likelihood:
        return Likelihood(PROTOCOL, paper_noise(self.experiment.guess, _UNEVENNESS))

    def modelling_error(self, seed: int, draw: int) -> Array:
        """Return one training draw of the error model."""
        experiment = self.experiment
        target = experiment.target(self.case.truth, generator(seed, TRAINING, draw))
        cheap = self.model.at(self._reference_point + experiment.projected(target)).values
        return PROTOCOL.voltages(experiment.simulator.at(target).values - cheap)

    def inversion(self, variant: str = "") -> Inversion:
        if variant not in self._inversions:
            # Moving contacts only make up for modelling error, which the error model covers.
            moves = POSITION_DEVIATION * (variant not in ("fixed", "error-model"))
            prior = paper_prior(self.model, self.case.assumed, moves)
            likelihood, start = self._likelihood, None
            if variant == "error-model":
                assert self.error_model is not None
                likelihood = Likelihood(PROTOCOL, self.error_model.added_to(likelihood.noise))
                start = self._reference_point
            self._inversions[variant] = Inversion(self.model, likelihood, prior, start)
        return self._inversions[variant]

    def score(self, estimate: Estimate, draw: Draw) -> Score:
        """Evaluate the indicators. Where the model cannot be solved, the residual is infinite."""
        experiment, parameters = self.experiment, estimate.parameters
        try:
            values = self.model.at(parameters).values if parameters.any() else experiment.guess
            res = np.linalg.norm(PROTOCOL.voltages(values) - draw.data)
        except MemoryShortage:
            raise
        except SolverError:
            if not estimate.diverged:
                raise
            res = np.float64(np.inf)
        err, zero = experiment.error(parameters, draw.target), np.zeros_like(parameters)
        at_guess = np.linalg.norm(PROTOCOL.voltages(experiment.guess) - draw.data)
        return Score(
            estimate,
            float(res),
            float(res / at_guess),
            err,
            err / experiment.error(zero, draw.target),
        )

    def run(
        self,
        draw: Draw,
        names: list[str],
        journal: Journal | None = None,
        announce: Callable[[str], None] = lambda name: None,
    ) -> dict[str, Score]:
        """Score the initial guess, "0", and the named methods. `journal` serves the plain ones."""
        journals = {"": Journal() if journal is None else journal}
        scores = {"0": self.score(Estimate(parameters=np.zeros(self.model.size)), draw)}
        calibration: Estimate | None = None
        for name in sorted(names, key=_running_order):
            announce(name)
            method, _, variant = name.partition("+")
            if variant == "calibrated" and calibration is None:
                spread = self.case.assumed.strength_deviation
                calibration = self._calibrate(self._tolerant_likelihood, draw.data, spread)
                self._inversions[variant] = Inversion(
                    self.model, self._likelihood, self.inversion().prior, calibration.parameters
                )
            inversion = self.inversion(variant)
            if method == "tv":
                inversion.variation = self._variation
            estimate = inversion.reconstruct(
                draw.data, method, journals.setdefault(variant, Journal())
            )
            if calibration and variant == "calibrated":
                estimate = replace(estimate, cost=estimate.cost + calibration.cost)
            scores[name] = self.score(estimate, draw)
        return {name: scores[name] for name in ("0", *names)}


def _running_order(name: str) -> tuple[str, str]:
    """Put "1,1" right after "1", whose residual was evaluated at its base point."""
    method, _, variant = name.partition("+")
    return variant, method
