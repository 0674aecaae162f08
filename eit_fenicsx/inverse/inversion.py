"""All reconstruction methods, from one prepared base point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.estimate import Estimate, Journal
from eit_fenicsx.inverse.interface import Model
from eit_fenicsx.inverse.likelihood import Likelihood
from eit_fenicsx.inverse.linear import PseudoInverse, RegularisedInverse
from eit_fenicsx.inverse.linearisation import Linearisation
from eit_fenicsx.inverse.methods import METHODS, Task, method_name
from eit_fenicsx.inverse.prior import IndependentPrior, JointPrior, Prior
from eit_fenicsx.inverse.reversion import revert, revert_again
from eit_fenicsx.inverse.total_variation import TotalVariation
from eit_fenicsx.measurement.noise import real_form

type GivenPrior = Prior | Sequence[Prior | Array] | None


@dataclass(frozen=True, eq=False)
class Posterior:
    """The Gaussian posterior of the linearised problem, centred on an estimate."""

    mean: Array
    _inverse: RegularisedInverse | PseudoInverse

    @property
    def deviations(self) -> Array:
        """The standard deviation of each parameter."""
        return self._inverse.deviations

    def sample(self, count: int, seed: int = 0) -> Array:
        """Return draws (count, parameters)."""
        return self.mean + self._inverse.sample(np.random.default_rng(seed), count)


class Inversion:
    """A model, a noise model and a prior. Its methods are collective, and work on rank 0.

    The base point's factor, Jacobian and inverse are computed once, for all data and methods.
    Assigning a new `model`, `likelihood`, `prior` or `start` has them computed again.

    Args:
        model: The forward model.
        likelihood: The protocol and its noise.
        prior: The prior, centred on `start`, or a list of priors for consecutive parameters, in
            which an array holds independent deviations. None asks for the plain pseudoinverse.
        start: The base point. By default zero, the model's initial guess.
        variation: The interfaces that the method "tv" penalises: `TotalVariation.of_body(body)`.
    """

    def __init__(
        self,
        model: Model,
        likelihood: Likelihood,
        prior: GivenPrior,
        start: Array | None = None,
        variation: TotalVariation | None = None,
    ) -> None:
        self.model, self.likelihood, self.variation = model, likelihood, variation
        self.prior = prior
        self.start = np.zeros(model.size) if start is None else start

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in ("model", "likelihood", "prior", "start"):
            self._forget()

    def _forget(self) -> None:
        for stale in "base", "_first_order":
            vars(self).pop(stale, None)

    def _on_root[R](self, task: Callable[[], R]) -> R:
        """Run a task, from a new base point if a field or `start` was changed in place."""

        def refreshed() -> R:
            if "base" in vars(self) and not self.base.point.is_at(self.start):
                self._forget()
            return task()

        return self.model.on_root(refreshed)

    @property
    def prior(self) -> Prior | None:
        """The prior of all parameters. It may be assigned in any form that the class takes."""
        return self._prior

    @prior.setter
    def prior(self, given: GivenPrior) -> None:
        self._prior = _one_prior(given, self.model.size)

    @cached_property
    def base(self) -> Linearisation:
        """The model at `start`, with its Jacobian and the inverse of that. Rank 0."""
        point = self.model.at(self.start, keep=True)
        return Linearisation(self.model, point, self.likelihood, self.prior)

    def reconstruct(
        self, data: Array, method: str | int = "resummed", journal: Journal | None = None
    ) -> Estimate:
        """Estimate the parameters from one frame of data.

        Args:
            data: The protocol's voltages.
            method: An order such as "3", steps such as "1,1,1", or a name in `methods.METHODS`:
                "resummed", "map" or "tv".
            journal: Steps already taken for these data, which are not taken again.
        """
        name, steps = method_name(method), Journal() if journal is None else journal
        return self._on_root(lambda: self._reconstruct(data, name, steps))

    def _reconstruct(self, data: Array, name: str, journal: Journal) -> Estimate:
        if name in journal:
            return journal[name]
        data = self._checked(data, 1)
        earlier_steps, _, last_order = name.rpartition(",")
        if name in METHODS:
            estimate = METHODS[name](Task(name, self.base, data, journal, self.variation))
            estimate = replace(estimate, cost=self.base.cost + estimate.cost)
        elif earlier_steps:
            before = self._reconstruct(data, earlier_steps, journal)
            estimate = revert_again(before, self._linearise, data, int(last_order))
        else:
            estimate = revert(self.base, data, int(last_order))
        return journal.record(name, estimate)

    def first_order(self, frames: Array) -> Array:
        """Return the unconstrained parameters (frames, size) of "1", by one matrix product."""

        def product() -> Array:
            gain, constant = self._first_order
            parameters = real_form(self._checked(frames, 2).T).T @ gain
            parameters += constant
            return parameters

        return self._on_root(product)

    @cached_property
    def _first_order(self) -> tuple[Array, Array]:
        """The matrix and the vector of the affine map from data to parameters."""
        reduction = self.likelihood.reduction_matrix(np.iscomplexobj(self.base.point.values))
        nothing = np.zeros(len(self.likelihood.protocol), self.base.point.values.dtype)
        constant = self.start + self.base.inverse(self.base.residual(nothing))
        return self.base.inverse(reduction).T, constant

    def posterior(self, estimate: Estimate, relinearise: bool = False) -> Posterior:
        """Return the posterior linearised at the base point, or anew at the estimate."""

        def inverse() -> RegularisedInverse | PseudoInverse:
            linear = self._linearise(estimate.parameters) if relinearise else self.base
            return linear.inverse

        return Posterior(estimate.parameters, self._on_root(inverse))

    def _checked(self, data: Array, dimensions: int) -> Array:
        data, count = np.asarray(data), len(self.likelihood.protocol)
        if data.ndim != dimensions or data.shape[-1] != count:
            raise InputError(f"data: expected {count} voltages a frame, got the shape {data.shape}")
        if not np.isfinite(data).all():
            raise InputError("data: some voltages are not finite. Leave them out of the protocol.")
        if np.iscomplexobj(data) and not np.iscomplexobj(self.base.point.values):
            raise InputError("data: complex voltages need a model with complex admittivity")
        return data.astype(self.base.point.values.dtype, copy=False)

    def _linearise(self, parameters: Array) -> Linearisation:
        return Linearisation(self.model, self.model.at(parameters), self.likelihood, self.prior)


def _as_prior(part: Prior | Array) -> Prior:
    if isinstance(part, Prior):
        return part
    if np.ndim(part) != 1:
        raise InputError(
            "prior: each entry of the list must be a prior or a vector of deviations, "
            f"not of the shape {np.shape(part)}"
        )
    return IndependentPrior(part)


def _one_prior(given: GivenPrior, size: int) -> Prior | None:
    """Join a list of priors and deviations, and check the number of parameters."""
    if given is None:
        return None
    if isinstance(given, Sequence):
        given = JointPrior(*map(_as_prior, given))
    if not isinstance(given, Prior):
        raise InputError(
            f"prior: expected a prior, a list of them or None, got {type(given).__name__}. "
            "Put an array of independent deviations in a list: [deviations]."
        )
    if given.size != size:
        raise InputError(f"prior: it has {given.size} parameters, the model {size}")
    return given
