"""The breaths of a film: their rate, their mean image, and how that is shared out."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Array, Indices, as_numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.estimation.cycles import Cycles, find_cycles
from eit_fenicsx.estimation.frames import batches
from eit_fenicsx.geometry.clusters import Clusters
from eit_fenicsx.geometry.mesh import Mesh

_ALIKE = 0.5
"""The share of the breaths' images that their mean must explain. An object that goes round a tank
can make the body's mean swing too, but shows another image each time."""

_SQUARE = 0.1  # the largest cosine between a front and a left that the user gives

_VARIED = 1.5  # the factor between slow and fast breaths from which one rate does not tell all
_COVERED = 0.75  # the share of a recording that the breaths should span
_SLOWEST, _FASTEST = 1.0, 1200.0  # a minute; an oscillating ventilator reaches 900


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Breathing:
    """What repeats in a periodic recording. Air lowers the conductivity.

    Attributes:
        rate: Breaths a minute, pauses apart. None if the frames have no times.
        period: Frames a breath.
        expirations: The frames, from 0, at which each breath starts and ends, (breaths, 2).
        inspirations: The frame of its lowest conductivity, (breaths,).
        change: The mean change from expiration to inspiration in per cent of the former,
            (clusters,). For complex images, that of the real part.
        front, left: Unit vectors (dim,) towards the subject's front and the subject's own left.
        mesh: The body.
        clusters: Its clusters.
        notes: What the figures hide: a rate that varies or is no breathing's, and frames left out.
    """

    rate: float | None
    period: float
    expirations: Indices
    inspirations: Indices
    change: Array
    front: Array
    left: Array
    mesh: Mesh
    clusters: Clusters
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Breathing: {self.summary()}>"

    @property
    def mean_change(self) -> float:
        """The mean of `change` over the body's volume, in per cent."""
        return float(np.average(self.change, weights=self.clusters.volumes))

    @property
    def shares(self) -> dict[str, float]:
        """Per cent of the fall's integral to the left, right, front and back of the centroid."""
        falls = np.maximum(-self.change, 0)[self.clusters.labels] * self.mesh.cell_volumes
        places = self.mesh.cell_centres - centroid(self.mesh)
        left, front = (
            float(100 * np.average(places @ way > 0, weights=falls))
            for way in (self.left, self.front)
        )
        return {"left": left, "right": 100 - left, "front": front, "back": 100 - front}

    def electrode_towards(self, direction: Array) -> int:
        """Return the number, from 1, of the electrode that lies most nearly in a direction."""
        places = self.mesh.electrode_centres - centroid(self.mesh)
        return int(np.argmax(places @ direction / np.linalg.norm(places, axis=1))) + 1

    def facing(self, front: ArrayLike, left: ArrayLike) -> Self:
        """Return the same breaths for a subject whose front and left lie in these directions."""
        ways = {}
        for name, given in ("front", front), ("left", left):
            way = as_numbers(given, name)
            if way.shape != (self.mesh.dim,) or not way.any():
                raise InputError(f"{name}: expected a direction of {self.mesh.dim} numbers")
            ways[name] = way / np.linalg.norm(way)
        if abs(ways["front"] @ ways["left"]) > _SQUARE:
            raise InputError("front and left: expected directions at right angles")
        return replace(self, front=ways["front"], left=ways["left"])

    def summary(self) -> dict[str, Any]:
        """Return the figures, in types that JSON holds."""
        return {
            "breaths": len(self.inspirations),
            "rate_per_minute": self.rate,
            "period_frames": self.period,
            "mean_change_per_cent": self.mean_change,
            "peak_change_per_cent": float(self.change.min()),
            "shares_per_cent": self.shares,
            "front_direction": self.front.tolist(),
            "left_direction": self.left.tolist(),
            "front_electrode": self.electrode_towards(self.front),
            "left_electrode": self.electrode_towards(self.left),
            "notes": list(self.notes),
        }


def centroid(mesh: Mesh) -> Array:
    return np.average(mesh.cell_centres, axis=0, weights=mesh.cell_volumes)


def usual_sides(mesh: Mesh) -> tuple[Array, Array]:
    """Return the front and the left, if electrode 1 is in front and the numbers run to the left."""
    places = np.pad(mesh.electrode_centres - centroid(mesh), ((0, 0), (0, 3 - mesh.dim)))
    turns = np.cross(places[:-1], places[1:]).sum(axis=0)
    # The belt goes round the nearest of the mesh's axes, however it zigzags or is tilted.
    axis = np.eye(3)[np.abs(turns).argmax()] * np.sign(turns[np.abs(turns).argmax()])
    left = np.cross(axis, places[0])
    if not left.any():  # the electrodes go round nothing
        return np.eye(mesh.dim)[1], np.eye(mesh.dim)[0]
    left /= np.linalg.norm(left)
    return np.cross(left, axis)[: mesh.dim].round(12) + 0.0, left[: mesh.dim].round(12) + 0.0


def find_breathing(
    film: Array,
    curve: Array,
    numbers: Indices,
    times: Array | None,
    body: tuple[Mesh, Clusters],
    sides: tuple[Array, Array],
) -> Breathing | None:
    """Return the breaths of a film, or None if it is not periodic.

    Args:
        film: Conductivities (frames, clusters).
        curve: The body's mean change in each frame.
        numbers, times: Each frame's number in the recording, and its seconds if known.
        body: The mesh and its clusters.
        sides: The directions of the front and of the left.
    """
    volumes = body[1].volumes
    for cycles in find_cycles(numbers if times is None else times, curve):
        total, squares = np.zeros(len(volumes)), 0.0
        for batch in batches(np.arange(len(cycles.troughs)), 4 * len(volumes)):
            # The mean of both ends takes out a drift.
            empty = film[cycles.crests[batch]].real.mean(axis=1)
            changes = film[cycles.troughs[batch]].real - empty
            changes *= 100 / np.where(empty > 0, empty, np.inf)
            total += changes.sum(axis=0)
            squares += np.sqrt(changes**2 @ volumes).sum()
        if total**2 @ volumes > _ALIKE * squares**2 and total.min() < 0:
            return Breathing(
                rate=None if times is None else 60 / cycles.period(times),
                period=cycles.period(numbers),
                expirations=cycles.crests,
                inspirations=cycles.troughs,
                change=total / len(cycles.troughs),
                front=sides[0],
                left=sides[1],
                mesh=body[0],
                clusters=body[1],
                notes=_notes(cycles, numbers, times),
            )
    return None


def _notes(cycles: Cycles, numbers: Indices, times: Array | None) -> tuple[str, ...]:
    notes = []
    lengths = np.diff((numbers if times is None else times)[cycles.steps])
    short, long = np.quantile(lengths, [0.1, 0.9])
    if long > _VARIED * short:
        span = f"{60 / long:.3g} to {60 / short:.3g} breaths a minute"
        if times is None:
            span = f"{short:.3g} to {long:.3g} frames a breath"
        notes.append(
            f"The rate varies, from about {span}. The figures are means over all breaths; "
            "[data] frames chooses a part."
        )
    # A part of a breath is lost at each end.
    covered = (np.abs(np.diff(cycles.steps)).mean() * (len(lengths) + 2)) / len(numbers)
    if covered < _COVERED:
        notes.append(
            f"The breaths span only about {covered:.0%} of the frames. The others hold pauses, or "
            "breaths that are too shallow or irregular to be counted."
        )
    if times is not None and not _SLOWEST < (rate := 60 / lengths.mean()) < _FASTEST:
        notes.append(
            f"Nobody breathes {rate:.3g} times a minute. Check the unit of the times, or set "
            "[data] frame_rate."
        )
    return tuple(notes)
