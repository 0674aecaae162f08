"""Reconstructing a case's draws with the methods and their variants, and scoring them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError, SolverError, did_you_mean
from eit_fenicsx.forward.capacity import MemoryShortage
from eit_fenicsx.inverse.error_model import ErrorModel
from eit_fenicsx.inverse.estimate import Estimate, Journal
from eit_fenicsx.inverse.inversion import Inversion
from eit_fenicsx.inverse.likelihood import Likelihood
from eit_fenicsx.inverse.methods import method_name
from eit_fenicsx.ledger import Cost
from eit_fenicsx.studies.cases import PAPER_METHODS, POSITION_DEVIATION, Case
from eit_fenicsx.studies.experiment import PROTOCOL, Draw, Experiment, paper_noise, paper_prior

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
    return _variant(name) == "error-model"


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
    """One case's inversions, each prepared once. Use it on rank 0, inside `on_root`.

    Args:
        experiment: The models.
        case: The prior and the noise.
        error_model: For the variant "error-model".
    """

    def __init__(
        self, experiment: Experiment, case: Case, error_model: ErrorModel | None = None
    ) -> None:
        self.experiment, self.case, self.model = experiment, case, experiment.model
        self._error_model = error_model
        self._inversions: dict[str, Inversion] = {}

    @cached_property
    def _likelihood(self) -> Likelihood:
        return self.experiment.likelihood(self.case)

    @cached_property
    def _tolerant_likelihood(self) -> Likelihood:
        return Likelihood(PROTOCOL, paper_noise(self.experiment.guess, _UNEVENNESS))

    def inversion(self, variant: str = "") -> Inversion:
        """Return the inversion that all draws share: the plain one, "fixed" or "error-model"."""
        if variant not in self._inversions:
            self._inversions[variant] = self._new_inversion(variant)
        return self._inversions[variant]

    def _new_inversion(self, variant: str) -> Inversion:
        # Moving contacts only make up for modelling error, which the error model covers.
        holds_contacts = variant in ("fixed", "error-model")
        position_deviation = 0.0 if holds_contacts else POSITION_DEVIATION
        prior = paper_prior(self.model, self.case.assumed, position_deviation)
        likelihood, start = self._likelihood, None
        if variant == "error-model":
            if self._error_model is None:
                raise InputError("method: the variant 'error-model' needs a trained error model")
            likelihood = Likelihood(PROTOCOL, self._error_model.added_to(likelihood.noise))
            start = self.experiment.reference_point(self.case)
        return Inversion(self.model, likelihood, prior, start, self.experiment.variation)

    def _prepared(self, variant: str, data: Array) -> tuple[Inversion, Cost]:
        """Return the variant's inversion for these data, and what it took to find its start."""
        if variant != "calibrated":
            return self.inversion(variant), Cost()
        spread = self.case.assumed.strength_deviation
        start = self.experiment.calibrated(self._tolerant_likelihood, data, spread)
        plain = self.inversion()
        own = Inversion(
            self.model, plain.likelihood, plain.prior, start.parameters, plain.variation
        )
        return own, start.cost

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
        scores = {"0": self.score(Estimate(parameters=np.zeros(self.model.size)), draw)}
        for variant in sorted(set(map(_variant, names))):
            inversion, preparation = self._prepared(variant, draw.data)
            steps = journal if variant == "" and journal is not None else Journal()
            # Sorted, "1,1" comes right after "1", whose residual was evaluated at its base point.
            for name in sorted(name for name in names if _variant(name) == variant):
                announce(name)
                estimate = inversion.reconstruct(draw.data, name.partition("+")[0], steps)
                scores[name] = self.score(replace(estimate, cost=estimate.cost + preparation), draw)
        return {name: scores[name] for name in ("0", *names)}


def _variant(name: str) -> str:
    return name.partition("+")[2]
