"""A result, and what can be asked of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Array, Indices, Mask, row_blocks
from eit_fenicsx.errors import InputError, did_you_mean
from eit_fenicsx.estimation.breathing import Breathing, find_breathing, usual_sides
from eit_fenicsx.findings import Finding, Verdict, verdict_of
from eit_fenicsx.geometry.clusters import Clusters
from eit_fenicsx.geometry.mesh import Mesh, plotting
from eit_fenicsx.geometry.sampling import grid_axes, grid_points, locate, values_at
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.result.parts import Geometry, Image
from eit_fenicsx.result.shapes import check_arrays

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """The images of a body, with the data and the model that they came from.

    Attributes:
        mesh: The body and its electrodes, as they are estimated for the frame shown.
        clusters: The groups of cells that share one conductivity, in that body.
        protocol: What each datum measures.
        measured: Volts, (frames, data).
        reference: Volts, (data,), for a difference image. None for an absolute image.
        noise: Standard deviations in volts, (data,).
        reference_conductivity: The background or base point in S/m, (clusters,).
        images: By the name of the method. The first is the main one.
        frame_rate: Frames a second, if known.
        frame_numbers: The place of each frame in the recording, from 1, (frames,).
        frame_times: The instrument's clock in seconds, (frames,), if it has one.
        frequencies: Hertz, (frames,), if known.
        settings: What was asked for, in types that JSON holds.
        estimates: What was estimated from the data, in types that JSON holds.
        warnings: Reasons to doubt the images: the texts of the findings.
        findings: What is wrong, the worst first. None for a result that was never tested.
        notes: Routine remarks on what was assumed.
        discounted: The measured values (frames, data) that were found faulty, if any.
        geometry: How the body differs from the stated one. None if it is as stated.
    """

    mesh: Mesh
    clusters: Clusters
    protocol: Protocol
    measured: Array
    reference: Array | None = None
    noise: Array
    reference_conductivity: Array
    images: dict[str, Image]
    frame_rate: float | None = None
    frame_numbers: Indices = field(default_factory=lambda: np.arange(0))
    frame_times: Array | None = None
    frequencies: Array | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    estimates: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    findings: tuple[Finding, ...] | None = None
    notes: tuple[str, ...] = ()
    discounted: Mask | None = None
    geometry: Geometry | None = None

    def __post_init__(self) -> None:
        if not self.images or np.ndim(self.measured) != 2 or not len(self.measured):
            raise InputError("a result needs an image, and measured voltages (frames, data)")
        if self.frame_rate is not None and not 0 < self.frame_rate < np.inf:
            raise InputError(f"frame_rate: expected a number above 0, not {self.frame_rate}")
        if np.shape(self.frame_numbers) != (self.frame_count,):
            object.__setattr__(self, "frame_numbers", np.arange(1, self.frame_count + 1))
        check_arrays(self)

    def __repr__(self) -> str:
        return (
            f"<Result: {self.mesh.dim}D, {len(self.clusters)} clusters, "
            f"{self.frame_count} frame(s), methods {list(self.images)}>"
        )

    def plot(
        self, ax: "Axes | None" = None, *, method: str | None = None, frame: int | None = None
    ) -> "Axes":
        """Draw a frame's image in that frame's body on Matplotlib's axes, by default new ones."""
        return plotting().plot_result(self, ax, method, frame)

    def _repr_png_(self) -> bytes:
        return plotting().result_png(self)

    @property
    def verdict(self) -> Verdict | None:
        """How far the images can be trusted. None for a result that was never tested."""
        return None if self.findings is None else verdict_of(self.findings)

    @property
    def method(self) -> str:
        """The name of the main method."""
        return next(iter(self.images))

    @property
    def frame_count(self) -> int:
        """The number of frames that were imaged."""
        return len(self.measured)

    @property
    def times(self) -> Array | None:
        """Seconds since the recording began, (frames,), by the clock or else the frame rate."""
        if self.frame_times is not None or self.frame_rate is None:
            return self.frame_times
        return (self.frame_numbers - 1) / self.frame_rate

    @cached_property
    def breathing(self) -> Breathing | None:
        """The breaths of the main image, or None if the recording is not periodic.

        Electrode 1 is taken to be in front, and the numbers to run to the subject's left.
        """
        film, curve = self.image().conductivity, self.mean_per_cent().real
        body, sides = (self.mesh, self.clusters), usual_sides(self.stated_mesh)
        return find_breathing(film, curve, self.frame_numbers, self.times, body, sides)

    @property
    def discounted_counts(self) -> Indices:
        """How many values of each frame were discounted, (frames,)."""
        if self.discounted is None:
            return np.zeros(self.frame_count, dtype=np.int64)
        return np.count_nonzero(self.discounted, axis=1)

    @cached_property
    def frame(self) -> int:
        """The frame shown by default, from 0.

        Of the frames with the fewest discounted values, it is the one in which the main image
        changes most in the L² norm. A frame whose image has NaN comes last.
        """
        sizes = self.change_sizes
        faults = np.where(np.isnan(sizes), np.inf, self.discounted_counts)
        return int(np.argmax(np.where(faults == faults.min(), sizes, -1.0)))

    @cached_property
    def change_sizes(self) -> Array:
        """The squared L² norm of the main image's change in each frame, (frames,)."""
        film, sizes = self.image().conductivity, np.empty(self.frame_count)
        volumes = self.clusters.volumes
        if self.geometry and self.frame_count > 1:  # the clusters' own depend on the frame shown
            volumes = np.bincount(self.clusters.labels, self.stated_mesh.cell_volumes)
        for rows in row_blocks(film):
            sizes[rows] = np.abs(film[rows] - self.reference_conductivity) ** 2 @ volumes
        return sizes

    @property
    def conductivity(self) -> Array:
        """The main method's conductivity in the frame shown, in S/m, (clusters,)."""
        return self.image().conductivity[self.frame]

    @property
    def change(self) -> Array:
        """`conductivity` minus `reference_conductivity`, in S/m, (clusters,)."""
        return self.conductivity - self.reference_conductivity

    def image(self, method: str | None = None) -> Image:
        """Return the image of a method; by default the main one."""
        name = self.method if method is None else str(method)
        if name not in self.images:
            raise InputError(f"method: no image by '{name}'. {did_you_mean(name, self.images)}")
        return self.images[name]

    def mean_conductivity(self, method: str | None = None) -> Array:
        """Return the mean over the body's volume in S/m, (frames,)."""
        film, shares = self.image(method).conductivity, self._volume_shares
        return np.concatenate([film[rows] @ shares for rows in row_blocks(film)])

    def per_cent(self, conductivity: Array) -> Array:
        """Return the change of conductivities σ (..., clusters) in per cent of the reference σ₀.

        That is 100 (σ − σ₀) / Re σ₀. An imaginary part, whose reference may be zero, is also
        measured against Re σ₀. Where Re σ₀ is not positive, the result is NaN.
        """
        base = self.reference_conductivity
        return (conductivity - base) * (100 / np.where(base.real > 0, base.real, np.nan))

    def mean_per_cent(self, method: str | None = None) -> Array:
        """Return the mean of `per_cent` over the body's volume, (frames,)."""
        film, shares = self.image(method).conductivity, self._volume_shares
        return np.concatenate([self.per_cent(film[rows]) @ shares for rows in row_blocks(film)])

    @property
    def _volume_shares(self) -> Array:
        return self.clusters.volumes / self.clusters.volumes.sum()

    def frame_conductivity(self, *, method: str | None = None, frame: int | None = None) -> Array:
        """Return the conductivity of each cluster in S/m. Frames count from 0, as in NumPy."""
        return self.image(method).conductivity[self._frame_index(frame)]

    def _frame_index(self, frame: int | None) -> int:
        frame, count = self.frame if frame is None else frame, self.frame_count
        if not isinstance(frame, int | np.integer) or not -count <= frame < count:
            raise InputError(f"frame: expected a whole number from 0 to {count - 1}, not {frame}")
        return int(frame)

    @cached_property
    def stated_mesh(self) -> Mesh:
        """The body as it was described."""
        return self.mesh.changed(points=self.geometry.stated_points) if self.geometry else self.mesh

    def frame_mesh(self, *, method: str | None = None, frame: int | None = None) -> Mesh:
        """Return the body as a method estimates it for a frame."""
        image, frame = self.image(method), self._frame_index(frame)
        if self.geometry is None:
            return self.mesh
        points = self.geometry.reference_points
        if image.movement_weights is not None and image.movement_fields is not None:
            points = points + np.tensordot(image.movement_weights[frame], image.movement_fields, 1)
        if np.array_equal(points, self.mesh.points):
            return self.mesh
        return self.mesh.changed(points=points, surface=None, curving=None)

    def cell_conductivity(self, *, method: str | None = None, frame: int | None = None) -> Array:
        """Like `frame_conductivity`, for each cell."""
        return self.frame_conductivity(method=method, frame=frame)[self.clusters.labels]

    def sample(
        self, points: ArrayLike, *, method: str | None = None, frame: int | None = None
    ) -> Array:
        """Return the conductivity (...) at points (..., dim) of the frame's body; NaN outside."""
        values = self.cell_conductivity(method=method, frame=frame)
        return values_at(values, locate(self.frame_mesh(method=method, frame=frame), points))

    def grid_axes(
        self, shape: int | Sequence[int], *, bounds: ArrayLike | None = None
    ) -> tuple[Array, ...]:
        """Return the rising x, y (and z) of the pixel or voxel centres of `grid`."""
        return grid_axes(self.mesh, shape, bounds)

    def grid(
        self,
        shape: int | Sequence[int],
        *,
        bounds: ArrayLike | None = None,
        method: str | None = None,
        frame: int | None = None,
    ) -> Array:
        """Return the conductivity at the centres of pixels or voxels; NaN outside the body.

        The axes are (x, y) or (x, y, z), each rising: entry [i, j] lies at (x[i], y[j]).
        `np.rot90` turns a 2D grid into a picture with y upwards. `shape` may be one count for
        all axes. `bounds` holds (lowest, highest) for each axis; by default those of the body.
        """
        points = grid_points(self.grid_axes(shape, bounds=bounds))
        return self.sample(points, method=method, frame=frame)
