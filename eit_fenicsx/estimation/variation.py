"""The one model of how data vary about a model's: by the body, the instrument and noise.

All data here are *relative*: each is divided by its size, so that 0.01 is an error of 1%.
"""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.dense import orthonormal, root
from eit_fenicsx.estimation.evidence import Source
from eit_fenicsx.estimation.field import Places
from eit_fenicsx.estimation.instrument import Circuit, Instrument
from eit_fenicsx.inverse.prior import IndependentPrior, Prior
from eit_fenicsx.measurement.potentials import potential_groups
from eit_fenicsx.measurement.protocol import Protocol

MOST_DIRECTIONS = 600
"""Up to so many independent data are all kept, which covers what 35 electrodes can measure."""

LEADING_DIRECTIONS = {2: 380, 3: 600}
"""Of more, the changes of the data that a body causes most are kept, in 2D and in 3D. The others
are too faint to repay the cubic cost, and count as noise."""

LEAST_NOISE = 1e-6
LARGEST_DEVIATION = 2.0

ANY = 10.0
"""The size of an error that may be of any size. Far more would cost the other data digits."""

_REACH = 0.3
"""A datum's size counts this share of its unsigned sensitivity. A voltage that is near zero only
because its parts cancel is no more exact for that."""

GAINS = "pattern_gain", "channel_gain", "electrode_gain", "common_mode"

_GRAININESS = 0.1  # of the random images, beside their smooth part
_GRAINS = 1500

_LARGEST = {"leak": 0.01, "nonlinearity": 0.03}
"""Larger errors of these kinds, which keep reciprocity, would be those of the body or its model."""


class Variation:
    """The sources of variation of a protocol's data.

    Args:
        protocol: What the data are.
        values: A model's packed electrode matrix.
        jacobian: Its derivative (pairs, parameters). The clusters' logarithms come first.
        places: The model's clusters.
        grounded_sink: See `Circuit`.
        sizes: What to divide each datum by, if that has been chosen before.
        instrument: A calibration. The data are then its protocol's, and times its scales.

    Attributes:
        voltages: The model's data, in volts.
        sizes: What each datum is divided by, in volts.
        by_patch: The data's derivative (data, patches) by the log-conductivity of coarse patches.
        basis: Orthonormal columns (data, coordinates). The first `rank` of them span what bodies
            can produce, and so obey reciprocity. The others span the instrument's errors.
        jacobian: The derivative (rank, parameters) of those first coordinates.
        errors: The sources that are not the body: noise, the model's errors and the instrument's.
        free: The effects (data, errors) of the source "free" among them, which is of any size.
    """

    def __init__(
        self,
        protocol: Protocol,
        values: Array,
        jacobian: Array,
        places: Places,
        grounded_sink: bool = False,
        sizes: Array | None = None,
        instrument: Instrument | None = None,
    ) -> None:
        self.circuit = Circuit(protocol, values.real, grounded_sink)
        groups = potential_groups(protocol)
        protocol = instrument.protocol if instrument else protocol
        self.protocol, self.places, self.voltages = protocol, places, protocol.voltages(values)
        self._moduli = slice(len(places.clusters))
        by_patch = protocol.voltages(jacobian.real[:, self._moduli] @ places.patches)
        if sizes is None:
            sizes = np.hypot(np.abs(self.voltages), _REACH * np.abs(by_patch).sum(axis=1))
        self.sizes: Array = np.maximum(sizes, 1e-6 * sizes.max())
        self.by_patch = self.relative(by_patch)

        self._is_whole = min(len(protocol), len(jacobian)) <= MOST_DIRECTIONS
        contacts = self.relative(self.circuit.contact_effects())
        self.basis = self._body_basis(jacobian.real, contacts)
        self.rank = self.basis.shape[1]
        self._operator = protocol.adjoint(self.relative(self.basis)).T
        self.jacobian = self._operator @ jacobian.real

        each = np.abs(self.voltages) / self.sizes
        self.errors = {
            "noise_of_largest": Source(
                (np.abs(self.voltages).max() / self.sizes) ** 2, 1e-4, LEAST_NOISE, 1
            ),
            "noise_of_each": Source(each**2, 1e-3, LEAST_NOISE, 1),
            # Even in the relative data. If it were in volts, the large readings on driven
            # electrodes would spread their errors smoothly over the small ones, as an object does.
            "model_error_of_each": Source(np.eye(self.rank), 1e-3, LEAST_NOISE, 1),
            "surface_error": self._surface_error(),
            "electrode_error": Source(self.basis.T @ contacts, 1e-3, LEAST_NOISE, 3),
        }
        effects = {name: self.relative(own) for name, own in self.circuit.effects().items()}
        spanned = [own for name, own in effects.items() if self._is_whole or name.endswith("gain")]
        self._extend(np.hstack(spanned))
        for name, own in effects.items():
            self.errors[name] = Source(
                self.basis.T @ own, 1e-4, LEAST_NOISE, _LARGEST.get(name, 0.3)
            )
        # The potentials of a pattern share a level that the instrument chooses.
        scales = np.abs(instrument.scales) if instrument else np.ones(len(protocol))
        levels = np.zeros((len(protocol), len(groups)))
        for column, group in enumerate(groups):
            levels[group, column] = scales[group] / self.sizes[group]
        levels /= np.maximum(levels.max(axis=0), 1e-300)
        self._set_free(levels)

    @property
    def expected(self) -> Array:
        """The model's data, relative."""
        return self.voltages / self.sizes

    def relative(self, columns: Array) -> Array:
        """Divide volts (data, n) by the sizes."""
        return columns / self.sizes[:, None]

    def _body_basis(self, jacobian: Array, contacts: Array) -> Array:
        if self._is_whole:
            return orthonormal(self.relative(self.protocol.matrix.toarray()))
        # Random images find the leading directions, as the singular values fall off fast.
        count = min(LEADING_DIRECTIONS[self.places.body.dim], jacobian.shape[1])
        images = np.random.default_rng(0).standard_normal((jacobian.shape[1], count))
        smooth = self.places.field.apply(images[self._moduli])
        images[self._moduli] = smooth / smooth.std() + _GRAININESS * images[self._moduli]
        changes = self.relative(self.protocol.voltages(jacobian @ images))
        return orthonormal(np.hstack([changes, contacts]))

    def _surface_error(self) -> Source:
        surface = self.jacobian[:, self.places.at_surface]
        return Source(root(surface @ surface.T), 0.01, 1e-5, 3)

    def _extend(self, columns: Array) -> None:
        if columns.size:
            self.basis = np.hstack([self.basis, orthonormal(columns, beside=self.basis)])

    def _set_free(self, columns: Array) -> None:
        self._extend(columns)
        self.free = columns
        self.errors = self.errors | {"free": Source(self.basis.T @ columns, ANY, ANY, ANY)}

    def rounded(self, resolution: float) -> Self:
        """Return a copy for data that are rounded to this share of the largest.

        Reciprocal twins are mostly rounded alike, so the evidence would not see that noise.
        """
        other, noise = copy.copy(self), self.errors["noise_of_largest"]
        least = min(max(noise.lowest, resolution / 3), noise.highest)
        other.errors = self.errors | {"noise_of_largest": replace(noise, lowest=least)}
        return other

    def allowing(self, effects: Array) -> Self:
        """Return a copy in which these errors (data, errors) can be of any size too."""
        other = copy.copy(self)
        if effects.size:
            other._set_free(np.hstack([self.free, effects]))
        return other

    def relinearised(self, jacobian: Array) -> Self:
        """Return a copy with the derivative at another point."""
        other = copy.copy(self)
        other.jacobian = self._operator @ jacobian.real
        other.errors = self.errors | {"surface_error": other._surface_error()}
        return other

    def image(self, prior: Prior) -> Source:
        """Return the source that is a change of the log-conductivity, with this shape."""
        shape = root(prior.project(self.jacobian[:, self._moduli]))
        return Source(shape, 0.1, 1e-4, LARGEST_DEVIATION)

    def grain(self, weights: Array | float = 1.0) -> Source:
        """Return the source that is an independent change in each of _GRAINS parts of the body."""
        volumes = self.places.clusters.volumes
        return self.image(IndependentPrior(weights * np.sqrt(volumes.sum() / volumes / _GRAINS)))

    def level(self, weights: Array | float = 1.0) -> Source:
        """Return the source that is an even change of the log-conductivity."""
        even = (self.jacobian[:, self._moduli] * weights).sum(axis=1, keepdims=True)
        return Source(even, 0.01, 1e-4, 1)

    @property
    def span(self) -> Array:
        """Volts (data, rank) that span what bodies can produce."""
        return self.basis[:, : self.rank] * self.sizes[:, None]
