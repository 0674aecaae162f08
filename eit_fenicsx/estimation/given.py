"""What the user has said, and so need not be estimated. None means that it must be."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from eit_fenicsx.arrays import Array


@dataclass(frozen=True)
class GivenNoise:
    """Independent noise, whose three parts add in squares."""

    volts: float = 0.0
    of_largest: float = 0.0
    of_each: float = 0.0

    def variances(self, voltages: Array) -> Array:
        sizes = np.abs(voltages)
        return self.volts**2 + (self.of_largest * sizes.max()) ** 2 + (self.of_each * sizes) ** 2


@dataclass(frozen=True, eq=False)
class GivenPrior:
    """See [prior] in docs/problem-file.md.

    Attributes:
        shape: A factor on the deviation, for all clusters or for each.
        correlation_lengths: One for each cluster, with NaN for the default.
        electrode_shares: A factor on `electrode_deviation`, for all electrodes or for each.
        end_deviation: That of the ends of a 3D body, beyond its electrodes.
        shape_fields: The user's changes of the shape at the mesh's nodes, (fields, nodes, dim).
        common_contact_deviation: That of a change which all contacts share.
    """

    deviation: float | None = None
    shape: Array | float = 1.0
    correlation_lengths: Array | None = None
    margin: float | None = None
    phase_deviation: float | None = None
    contact_deviation: float | None = None
    position_deviation: float = 0.05
    shape_deviation: float | None = None
    electrode_deviation: float | None = None
    electrode_shares: Array | float = 1.0
    end_deviation: float | None = None
    shape_fields: Array | None = None
    common_contact_deviation: float = 0.0
    tails: Literal["gaussian", "heavy"] | None = None

    @property
    def moves_anyway(self) -> bool:
        """Whether a displacement is to be allowed for, whatever the evidence says."""
        return bool(self.shape_deviation or self.electrode_deviation)


@dataclass(frozen=True, eq=False)
class Given:
    """Everything that is known beforehand.

    Attributes:
        conductivity: Whether the first model's conductivity is the body's.
        impedance: Each contact's, in Ohm m².
        calibrate: Whether those two are only where their estimates start.
        grounded_sink: Whether the instrument grounds the electrode by which the current leaves.
        true_shape: Whether the model has the body's shape and its electrodes' places, as a tank's
            has. Then only the instrument's gains scale a change, not the reference's whole misfit.
        holds_geometry: Whether the shape and the electrodes' places stay as stated, true or not.
    """

    conductivity: bool = False
    impedance: Array | None = None
    calibrate: bool = False
    grounded_sink: bool = False
    true_shape: bool = False
    holds_geometry: bool = False
    noise: GivenNoise | None = None
    prior: GivenPrior = field(default_factory=GivenPrior)

    @property
    def fixes_level(self) -> bool:
        return self.conductivity and not self.calibrate

    @property
    def fixes_contacts(self) -> bool:
        return self.impedance is not None and not self.calibrate

    @property
    def fixes_background(self) -> bool:
        return self.fixes_level and self.fixes_contacts

    @property
    def fixes_everything(self) -> bool:
        return self.fixes_background and self.fixes_regularisation

    @property
    def fixes_regularisation(self) -> bool:
        return self.noise is not None and self.prior.deviation is not None

    def needs_first_image(self, frames: int) -> bool:
        """Whether the noise and the prior are sized again, linearised at a first image."""
        return frames == 1 and not self.fixes_regularisation
