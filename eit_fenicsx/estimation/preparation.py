"""Screened data, and the model that they compare with."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.estimation.background import BackgroundFit
from eit_fenicsx.estimation.baseline import Baseline
from eit_fenicsx.estimation.given import Given
from eit_fenicsx.estimation.instrument import Instrument
from eit_fenicsx.estimation.recording import Screened
from eit_fenicsx.estimation.sightings import Faults
from eit_fenicsx.estimation.variation import Variation
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.parametrization.displacement import Displacement


@dataclass(frozen=True, eq=False)
class GeometryFit:
    """A displacement that data have called for.

    Attributes:
        displacement: The ways in which the stated body may move.
        parameters: Their estimate: of several frames, for the one that moves most.
        covariance: That of the estimate, or of a frame's.
        shape_deviation, electrode_deviation, end_deviation: The prior's sizes in metres.
        electrode_shares: Each electrode's deviation over `electrode_deviation`.
        gain: What it adds to the logarithm of a frame's evidence.
        is_at_limit: Whether the data ask for more, which would fold a cell.
    """

    displacement: Displacement
    parameters: Array
    covariance: Array
    shape_deviation: float
    electrode_deviation: float
    end_deviation: float
    electrode_shares: Array | float
    gain: float
    is_at_limit: bool


@dataclass(frozen=True, eq=False)
class Preparation:
    """Screened data, and the model that they compare with.

    Attributes:
        data: The measurements.
        given: What was known beforehand.
        baseline: The screened reference, or for an absolute image the screened frames.
        fit: The model at the background, and `jacobian` its derivative there.
        instrument: How the measured voltages compare with that model's.
        variation: How the data of `instrument.protocol` vary about the model's.
        screened: The frames that are kept, as relative changes from the model's data.
        mesh_error: What a richer discretisation adds to the model's values, if that is known.
        geometry: How the baseline's body differs from the stated one, if it does.
        movement: How the frames' bodies differ from that, if they do.
    """

    data: Measurements
    given: Given
    baseline: Baseline
    fit: BackgroundFit
    jacobian: Array
    instrument: Instrument
    variation: Variation
    screened: Screened
    mesh_error: Array | None = None
    geometry: GeometryFit | None = None
    movement: GeometryFit | None = None

    @property
    def is_difference(self) -> bool:
        return self.data.reference is not None

    @cached_property
    def lasting(self) -> Faults:
        """The faults that all frames are taken to have."""
        return self.screened.found.lasting()

    @property
    def mesh_effect(self) -> Array | None:
        """The `mesh_error` in the real parts of the relative data."""
        if self.mesh_error is None:
            return None
        return self.variation.protocol.voltages(self.mesh_error).real / self.variation.sizes

    def with_prior(self, **given: Any) -> Self:
        """Return a copy in which these attributes of the prior are given."""
        return replace(self, given=replace(self.given, prior=replace(self.given.prior, **given)))

    def own_faults(self, frame: int) -> Faults:
        """Return the other faults of one of the kept frames."""
        return tuple(f for f in self.screened.found.faults[frame] if f not in self.lasting)

    def voltages(self, frames: Indices | int) -> Array:
        """Return kept frames as the model would give them: mended, and in its volts."""
        return self.variation.voltages + self.variation.sizes * self.screened.changes[frames]

    @cached_property
    def reference(self) -> Array | None:
        """The reference as it was measured, but without the faults of single frames."""
        if not self.is_difference:
            return None
        reference = self.baseline.measured / self.baseline.factors
        return np.abs(reference) if self.data.magnitudes else reference

    def as_measured(self, voltages: Array, frames: Indices | slice) -> Array:
        """Return what the instrument would record for the model's voltages of kept frames."""
        if self.reference is not None:
            changes = (voltages - self.variation.voltages) / self.instrument.scales
            measured = self.reference + changes
            if (drifts := self.screened.drifts) is not None and drifts.any():
                measured = measured * np.exp(1j * drifts[self.screened.kept[frames], None])
        else:
            measured = voltages / self.instrument.scales
        return np.abs(measured) if self.data.magnitudes else measured
