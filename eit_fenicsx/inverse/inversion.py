"""All reconstruction methods, from one prepared base point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.inverse.estimate import Estimate, Journal, admit
from eit_fenicsx.inverse.gauss_newton import maximise_posterior
from eit_fenicsx.inverse.interface import Model
from eit_fenicsx.inverse.likelihood import Likelihood
from eit_fenicsx.inverse.linear import PseudoInverse, RegularisedInverse
from eit_fenicsx.inverse.linearisation import Linearisation
from eit_fenicsx.inverse.methods import method_name
from eit_fenicsx.inverse.prior import Covariance, IndependentPrior, JointPrior, Prior
from eit_fenicsx.inverse.resummation import resummed
from eit_fenicsx.inverse.total_variation import TotalVariation
from eit_fenicsx.measurement.noise import real_form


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

    Args:
        model: The forward model.
        likelihood: The protocol and its noise.
        prior: The prior, centred on `start`, or a list of priors for consecutive parameters, in
            which an array holds independent deviations. None asks for the plain pseudoinverse.
        start: The base point. By default zero, the model's initial guess.
        variation: The interfaces that the method "tv" penalises.
    """

    def __init__(
        self,
        model: Model,
        likelihood: Likelihood,
        prior: Prior | Sequence[Prior | Array] | None,
        start: Array | None = None,
        variation: TotalVariation | None = None,
    ) -> None:
        if isinstance(prior, Sequence):
            prior = JointPrior(*(p if isinstance(p, Prior) else IndependentPrior(p) for p in prior))
        if prior is not None and prior.size != model.size:
            raise InputError(f"prior: it has {prior.size} parameters, the model {model.size}")
        self.model, self.likelihood, self.prior, self.variation = (
            model,
            likelihood,
            prior,
            variation,
        )
        self.start = np.zeros(model.size) if start is None else start

    @cached_property
    def base(self) -> Linearisation:
        point = self.model.at(self.start, keep=True)
        return Linearisation(self.model, point, self.likelihood, self.prior)

    def reconstruct(
        self, data: Array, method: str | int = "resummed", journal: Journal | None = None
    ) -> Estimate:
        """Estimate the parameters from one frame of data.

        Args:
            data: The protocol's voltages.
            method: An order such as "3", steps such as "1,1,1", "resummed", "map" or "tv".
            journal: Steps already taken for these data, which are not taken again.
        """
        name, steps = method_name(method), Journal() if journal is None else journal
        return self.model.on_root(lambda: self._reconstruct(data, name, steps))

    def _reconstruct(self, data: Array, name: str, journal: Journal) -> Estimate:
        if name in journal:
            return journal[name]
        data = self._checked(data, 1)
        if name == "resummed":
            estimate = self._from(self.base, lambda: resummed(self.base, data))
        elif name in ("map", "tv"):
            base = self.base
            with self.model.ledger.account() as preparation:
                priors = self._priors(name, data)
            estimate = maximise_posterior(base, data, priors, journal, name)
            estimate = replace(estimate, cost=base.cost + preparation + estimate.cost)
        else:
            earlier, _, order = name.rpartition(",")
            before = self._reconstruct(data, earlier, journal) if earlier else None
            estimate = self._step(data, int(order), before)
        return journal.record(name, estimate)

    def first_order(self, frames: Array) -> Array:
        """Return the unconstrained parameters (frames, size) of "1", by one matrix product."""

        def product() -> Array:
            gain, constant = self._first_order
            parameters = real_form(self._checked(frames, 2).T).T @ gain
            parameters += constant
            return parameters

        return self.model.on_root(product)

    @cached_property
    def _first_order(self) -> tuple[Array, Array]:
        reduction = self.likelihood.reduction_matrix(np.iscomplexobj(self.base.point.values))
        nothing = np.zeros(len(self.likelihood.protocol), self.base.point.values.dtype)
        constant = self.start + self.base.inverse(self.base.residual(nothing))
        return self.base.inverse(reduction).T, constant

    def posterior(self, estimate: Estimate, relinearise: bool = False) -> Posterior:
        """Return the posterior linearised at the base point, or anew at the estimate."""
        inverse = self.model.on_root(
            lambda: (self._linearise(estimate.parameters) if relinearise else self.base).inverse
        )
        return Posterior(estimate.parameters, inverse)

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

    def _from(self, linear: Linearisation, method: Callable[[], Estimate]) -> Estimate:
        with self.model.ledger.account() as cost:
            estimate = method()
        return replace(estimate, cost=linear.cost + cost)

    def _step(self, data: Array, order: int, before: Estimate | None) -> Estimate:
        if before is None:
            return self._from(self.base, lambda: _revert(self.base, data, order))
        try:
            linear = self._linearise(before.parameters)
        except (SolverError, np.linalg.LinAlgError) as error:
            if not before.diverged:
                raise
            return replace(before, warnings=(*before.warnings, f"a step was left out: {error}"))
        step = self._from(linear, lambda: _revert(linear, data, order))
        return replace(
            step,
            cost=before.cost + step.cost,
            warnings=before.warnings + step.warnings,
            diverged=before.diverged or step.diverged,
        )

    def _priors(self, method: str, data: Array) -> Callable[[Array], Covariance]:
        prior, variation, inverse = self.prior, self.variation, self.base.inverse
        if prior is None or not isinstance(inverse, RegularisedInverse):
            raise InputError(f"method: '{method}' needs a prior")
        if method == "map":
            return lambda offset: prior
        if variation is None:
            raise InputError("method: 'tv' needs the interfaces between the clusters")
        smooth = resummed(self.base, data).parameters - self.start
        scales = variation.scales(inverse, smooth)
        # At zero there are no jumps to weigh, so the first weights come from the smooth image.
        return lambda offset: variation.majorant(prior, offset if offset.any() else smooth, *scales)


def _revert(linear: Linearisation, data: Array, order: int) -> Estimate:
    terms = tuple(islice(linear.terms(data), order))
    parameters, warnings = admit(linear.model, sum(terms, linear.point.parameters))
    if len(terms) < order:
        warnings = (f"the series overflowed after {len(terms)} of {order} terms", *warnings)
    return Estimate(parameters=parameters, terms=terms, warnings=warnings, diverged=bool(warnings))
