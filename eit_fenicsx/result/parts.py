"""The parts of a result: each method's image, and the estimated body."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Image:
    """The reconstruction by one method, for all frames.

    Attributes:
        conductivity: S/m, real or complex, (frames, clusters).
        deviation: Posterior standard deviation of the conductivity in S/m, (clusters,). If it
            is complex, each part belongs to that part of the conductivity; if real, to both.
        contact_impedance: Ω m², real or complex, (frames, electrodes).
        contact_deviation: Standard deviation of its natural logarithm, (electrodes,).
        contact_positions: Metres, (frames, electrodes, dim).
        predicted: The model's voltages, comparable with the measured ones, (frames, data).
        misfit: Root mean square of the residual in noise standard deviations, (frames,).
        notes: What the method has to say about its run.
        movement_weights, movement_fields: If the body moves, a frame's nodes lie at the
            geometry's `reference_points` plus its weights (frames, n) times the fields
            (n, nodes, dim), in metres.
    """

    conductivity: Array
    deviation: Array | None = None
    contact_impedance: Array
    contact_deviation: Array | None = None
    contact_positions: Array | None = None
    predicted: Array
    misfit: Array
    notes: tuple[str, ...] = ()
    movement_weights: Array | None = None
    movement_fields: Array | None = None

    def __repr__(self) -> str:
        return f"<Image: (frames, clusters) = {self.conductivity.shape}>"


@dataclass(frozen=True, eq=False, kw_only=True)
class Geometry:
    """How an estimated body differs from the stated one, in metres.

    Attributes:
        stated_points: The mesh's nodes as they were described, (nodes, dim).
        reference_points: Their estimated places in the reference of a difference image, or at
            the base point of an absolute one.
        outline_deviation: The standard deviation of a frame's surface along its normal, (nodes,).
            It is zero inside the body.
        electrode_covariance: That of each electrode's centre in m², (electrodes, dim, dim).
    """

    stated_points: Array
    reference_points: Array
    outline_deviation: Array
    electrode_covariance: Array

    @property
    def electrode_deviation(self) -> Array:
        """The standard deviation of the electrodes' centres along each axis, (electrodes, dim)."""
        return np.sqrt(np.einsum("eii->ei", self.electrode_covariance))
