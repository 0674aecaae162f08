"""Measured voltages together with their protocol."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.errors import InputError
from eit_fenicsx.measurement.potentials import potential_groups, rereference
from eit_fenicsx.measurement.protocol import Protocol


@dataclass(frozen=True, eq=False)
class Measurements:
    """Frames of voltages. NaN marks a value that is missing.

    Attributes:
        protocol: What each datum is.
        voltages: Volts, real or complex, (frames, data). One frame may be given as (data,).
        reference: Volts (data,) of the state that a difference image starts from.
        magnitudes: Whether the instrument recorded magnitudes only.
        frame_rate: Frames a second.
        frame_numbers: The place of each frame in the recording, from 1, (frames,).
        notes: What was left out or assumed, in sentences for the user.
    """

    protocol: Protocol
    voltages: Array
    reference: Array | None = None
    magnitudes: bool = False
    frame_rate: float | None = None
    frame_numbers: Indices = field(default_factory=lambda: np.arange(0), kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        voltages = self._checked(self.voltages, "voltages")
        object.__setattr__(self, "voltages", voltages)
        if self.reference is not None:
            reference = self._checked(self.reference, "reference voltages")
            if len(reference) != 1:
                raise InputError(f"the reference should be one frame, not {len(reference)}")
            if np.iscomplexobj(reference) != np.iscomplexobj(voltages):
                raise InputError(
                    "the voltages and the reference should be both real or both complex"
                )
            object.__setattr__(self, "reference", reference[0])
        rate = self.frame_rate
        if rate is not None and not (isinstance(rate, Real) and 0 < float(rate) < np.inf):
            raise InputError(f"the frame rate should be a positive number, but is {rate!r}")
        numbers = np.asarray(self.frame_numbers)
        # Numbers of another length are those of the frames that `dataclasses.replace` replaced.
        if numbers.shape != (len(voltages),):
            numbers = np.arange(1, len(voltages) + 1)
        object.__setattr__(self, "frame_numbers", numbers)

    @property
    def times(self) -> Array | None:
        """Seconds (frames,) since the start of the recording, if the frame rate is known."""
        return None if self.frame_rate is None else (self.frame_numbers - 1) / self.frame_rate

    def usable(self, dead_electrodes: Iterable[int] = ()) -> "Measurements":
        """Leave out what is missing, and what drives or reads a dead electrode (from 1).

        All frames keep the same data, so that they can share an inverse. A gap therefore costs
        either its datum in every frame or its frame: empty frames go, and up to a tenth of the
        others if that saves more values. Nothing is interpolated. Potentials are taken against
        the mean of the usable electrodes of their pattern, and the protocol changes to match.
        """
        keep = ~self._involves(dead_electrodes)
        notes = list(self.notes)
        if not keep.all():
            notes.append(f"{(~keep).sum()} data that drive or read a dead electrode are left out.")
        alive = keep.sum()
        gaps = np.isnan(self.voltages)
        keep &= ~gaps.all(axis=0)
        if self.reference is not None:
            keep &= ~np.isnan(self.reference)
        frames = _frames_to_keep(gaps[:, keep])
        keep &= ~gaps[frames].any(axis=0)
        if keep.sum() < alive:
            notes.append(f"{alive - keep.sum()} of {len(keep)} data have gaps and are left out.")
        if not frames.all():
            lost = self.frame_numbers[~frames]
            listed = ", ".join(map(str, lost[:10])) + (", ..." if len(lost) > 10 else "")
            notes.append(f"Frames with gaps are left out: {listed} ({len(lost)} in all).")
        values = self.voltages[frames]
        if self.reference is not None:
            values = np.vstack([values, self.reference])
        if self.magnitudes:
            protocol, values = self.protocol.select(keep), values[:, keep]
        else:
            protocol, values = rereference(self.protocol, values, keep)
        if not len(protocol):
            raise InputError("no data are left without the missing values and dead electrodes")
        return replace(
            self,
            protocol=protocol,
            voltages=values[: frames.sum()],
            reference=None if self.reference is None else values[-1],
            frame_numbers=self.frame_numbers[frames],
            notes=tuple(notes),
        )

    def _involves(self, electrodes: Iterable[int]) -> Mask:
        protocol, count = self.protocol, self.protocol.electrode_count
        dead = np.zeros(count, dtype=bool)
        for number in electrodes:
            if number not in range(1, count + 1):
                raise InputError(f"dead electrode {number} is not one of 1 to {count}")
            dead[int(number) - 1] = True
        reads = protocol.measurements[dead].any(axis=0)[protocol.channel]
        # A potential involves the others only through their mean, which is taken anew.
        own = np.abs(protocol.measurements).argmax(axis=0)[protocol.channel]
        for group in [] if self.magnitudes else potential_groups(protocol):
            reads[group] = dead[own[group]]
        return np.asarray(reads | protocol.currents[dead].any(axis=0)[protocol.pattern])

    def _checked(self, given: ArrayLike, name: str) -> Array:
        try:
            values = np.atleast_2d(given)
        except ValueError:
            raise InputError(f"the {name} have frames of different lengths") from None
        if values.dtype.kind not in "iufc":
            raise InputError(f"the {name} should be numbers")
        count = len(self.protocol)
        if values.shape[1:] != (count,) or not values.size:
            raise InputError(
                f"the {name} have shape {np.shape(given)}, but the protocol needs ({count},) "
                f"or (frames, {count})"
            )
        limits.check_count(len(values), limits.FRAMES, "frames")
        limits.check_count(values.size, limits.VALUES, "voltages")
        values = np.ma.filled(values.astype(complex if values.dtype.kind == "c" else float), np.nan)
        faults = [(np.isinf(values), "is infinite. Mark a missing value with NaN.")]
        if self.magnitudes:
            faults.append((np.iscomplex(values) | (values.real < 0), "cannot be a magnitude"))
        for wrong, cause in faults:
            if wrong.any():
                frame, datum = np.argwhere(wrong)[0]
                place = f"{name}, frame {frame + 1}, datum {datum + 1}"
                raise InputError(f"{place}: {values[frame, datum]:.4g} {cause}")
        return values.real if self.magnitudes else values


def _frames_to_keep(gaps: Mask) -> Mask:
    """Drop the frames with most gaps (frames, data), as many as leaves most complete values."""
    frames = len(gaps)
    if not gaps.any():
        return np.ones(frames, dtype=bool)
    worst = np.argsort(-gaps.sum(axis=1), kind="stable")
    # How many of the worst frames must go for each datum to be complete.
    needed = np.where(gaps.any(axis=0), frames - gaps[worst[::-1]].argmax(axis=0), 0)
    empty = gaps.all(axis=1).sum()
    choices = np.arange(empty, empty + (frames - empty) // 10 + 1)
    saved = (frames - choices) * np.searchsorted(np.sort(needed), choices, side="right")
    return ~np.isin(np.arange(frames), worst[: choices[saved.argmax()]])
