"""Measured voltages together with their protocol."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices, Mask, as_numbers, row_blocks, take_rows
from eit_fenicsx.errors import InputError
from eit_fenicsx.measurement.gaps import frames_to_keep, gaps_by_datum, gaps_by_frame, mean_frame
from eit_fenicsx.measurement.potentials import potential_groups, rereference, subtract_means
from eit_fenicsx.measurement.protocol import Protocol

_ROUNDING = 1e-9
"""How far, as a share of its largest value, a reference may lie from the mean of its frames."""


def _unnumbered() -> Indices:
    return np.arange(0)


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """Frames of voltages. NaN marks a value that is missing.

    Arrays of floats are shared with the caller, not copied, and are never changed. After
    `dataclasses.replace`, numbers that no longer fit their array count from 1 again, and
    times, frequencies and `reference_frames` that no longer fit are dropped.

    Attributes:
        protocol: What each datum is.
        voltages: Volts, real or complex, (frames, data). One frame may be given as (data,).
        reference: Volts (data,) of the state that a difference image starts from.
        magnitudes: Whether the instrument recorded magnitudes only.
        frame_rate: Frames a second.
        frame_numbers: The place of each frame in the recording, from 1, (frames,).
        datum_numbers: The place of each datum in a frame as it was recorded, from 1, (data,).
        reference_frames: The volts (frames, data) whose mean `reference` is, if they are several.
        reference_frame_numbers: Their places in the file that they come from, from 1.
        frame_times: The instrument's clock in seconds (frames,), if it has one.
        frequencies: Hertz (frames,), if known.
        has_unit: False if the instrument's numbers are only proportional to volts.
        notes: What was left out or assumed, in sentences for the user.
    """

    protocol: Protocol
    voltages: Array
    reference: Array | None = None
    magnitudes: bool = False
    frame_rate: float | None = None
    frame_numbers: Indices = field(default_factory=_unnumbered, kw_only=True)
    datum_numbers: Indices = field(default_factory=_unnumbered, kw_only=True)
    reference_frames: Array | None = field(default=None, kw_only=True)
    reference_frame_numbers: Indices = field(default_factory=_unnumbered, kw_only=True)
    frame_times: Array | None = field(default=None, kw_only=True)
    frequencies: Array | None = field(default=None, kw_only=True)
    has_unit: bool = field(default=True, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    def __repr__(self) -> str:
        frames, data = self.voltages.shape
        reference = "" if self.reference is None else ", with a reference"
        return f"<Measurements: {frames} frame(s) of {data} data{reference}>"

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
        averaged = _if_mean_is(self.reference_frames, self.reference)
        object.__setattr__(self, "reference_frames", averaged)
        self._number("frame_numbers", len(voltages))
        self._number("datum_numbers", len(self.protocol))
        self._number("reference_frame_numbers", 0 if averaged is None else len(averaged))
        for name in "frame_times", "frequencies":
            given = getattr(self, name)
            fits = np.shape(given) == (len(voltages),)
            object.__setattr__(self, name, as_numbers(given, name) if fits else None)
        if len(np.unique(self.datum_numbers)) < len(self.protocol):
            raise InputError("datum_numbers should all differ")

    def _number(self, name: str, count: int) -> None:
        numbers = np.asarray(getattr(self, name))
        # Numbers of another length are those of an array that `dataclasses.replace` replaced.
        if numbers.shape != (count,):
            numbers = np.arange(1, count + 1)
        object.__setattr__(self, name, numbers)

    @property
    def times(self) -> Array | None:
        """Seconds (frames,) since the start of the recording, by the clock or the frame rate."""
        if self.frame_times is not None or self.frame_rate is None:
            return self.frame_times
        return (self.frame_numbers - 1) / self.frame_rate

    def take(self, frames: Indices) -> "Measurements":
        """Return the frames at some places, from 0."""
        return replace(self, voltages=take_rows(self.voltages, frames), **self._labels(frames))

    def _labels(self, frames: Indices) -> dict[str, Any]:
        """Return what is known of each of some frames, by the name of its field."""
        known = {n: getattr(self, n) for n in ("frame_numbers", "frame_times", "frequencies")}
        return {name: values[frames] for name, values in known.items() if values is not None}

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
        keep &= gaps_by_datum(self.voltages) < len(self.voltages)
        if self.reference is not None:
            keep &= ~np.isnan(self.reference)
        frames = frames_to_keep(self.voltages, keep)
        keep &= gaps_by_datum(self.voltages, frames) == 0
        if keep.sum() < alive:
            notes.append(f"{alive - keep.sum()} of {len(keep)} data have gaps and are left out.")
        if not frames.all():
            lost = self.frame_numbers[~frames]
            listed = ", ".join(map(str, lost[:10])) + (", ..." if len(lost) > 10 else "")
            notes.append(f"Frames with gaps are left out: {listed} ({len(lost)} in all).")
        return self._reduced(np.flatnonzero(frames), keep, tuple(notes))

    def _reduced(self, frames: Indices, keep: Mask, notes: tuple[str, ...]) -> "Measurements":
        """Return some frames and data, with their potentials taken against new means."""
        groups: list[Indices] = []
        if self.magnitudes:
            protocol = self.protocol.select(keep)
        else:
            protocol, keep, groups = rereference(self.protocol, keep)
        if not len(protocol):
            raise InputError("no data are left without the missing values and dead electrodes")
        voltages, reference = _extract(self.voltages, frames, self.reference, keep, groups)
        averaged, numbers = self.reference_frames, self.reference_frame_numbers
        if averaged is not None:
            complete = np.flatnonzero(gaps_by_frame(averaged, keep) == 0)
            numbers = numbers[complete]
            if (own := self._places_of(averaged, numbers, frames)) is not None:
                averaged = take_rows(voltages, own)
            else:
                averaged = _extract(averaged, complete, None, keep, groups)[0]
        return replace(
            self,
            protocol=protocol,
            voltages=voltages,
            reference=reference,
            datum_numbers=self.datum_numbers[keep],
            reference_frames=averaged,
            reference_frame_numbers=numbers,
            notes=notes,
            **self._labels(frames),
        )

    def _places_of(self, averaged: Array, numbers: Indices, frames: Indices) -> Indices | None:
        """Return where frames of the reference lie among `frames`, if they are the same ones."""
        places = np.flatnonzero(np.isin(self.frame_numbers[frames], numbers))
        same = np.array_equal(self.frame_numbers[frames[places]], numbers)
        return places if same and np.may_share_memory(averaged, self.voltages) else None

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
        values = np.atleast_2d(as_numbers(given, name, imaginary=True, finite=False))
        count = len(self.protocol)
        if values.shape[1:] != (count,) or not values.size:
            raise InputError(
                f"the {name} have shape {np.shape(given)}, but the protocol needs ({count},) "
                f"or (frames, {count})"
            )
        limits.check_count(len(values), limits.FRAMES, "frames")
        limits.check_count(values.size, limits.VALUES, "voltages")
        for rows in row_blocks(values):
            self._check_values(values[rows], name, rows.start)
        return values.real if self.magnitudes else values

    def _check_values(self, values: Array, name: str, first_frame: int) -> None:
        faults = [(np.isinf(values), "is infinite. Mark a missing value with NaN.")]
        if self.magnitudes:
            faults.append((np.iscomplex(values) | (values.real < 0), "cannot be a magnitude"))
        for wrong, cause in faults:
            if wrong.any():
                frame, datum = np.argwhere(wrong)[0]
                place = f"{name}, frame {first_frame + frame + 1}, datum {datum + 1}"
                raise InputError(f"{place}: {values[frame, datum]:.4g} {cause}")


def _if_mean_is(frames: ArrayLike | None, reference: Array | None) -> Array | None:
    """Return `frames` if they are several and `reference` is their mean."""
    if frames is None or reference is None:
        return None
    frames = np.asarray(frames)
    if frames.shape[1:] != reference.shape or len(frames) < 2:
        return None
    if not np.can_cast(frames.dtype, reference.dtype):
        return None
    frames = frames.astype(reference.dtype, copy=False)
    tolerance = _ROUNDING * np.abs(np.nan_to_num(reference)).max()
    agree = np.allclose(mean_frame(frames), reference, rtol=0, atol=tolerance, equal_nan=True)
    return frames if agree else None


def _extract(
    voltages: Array, frames: Indices, reference: Array | None, keep: Mask, groups: list[Indices]
) -> tuple[Array, Array | None]:
    """Return some frames and data, and the reference's, less the means of `groups`.

    This makes one copy at most, and none if no value is left out or changed.
    """
    if keep.all() and not groups:
        return take_rows(voltages, frames), reference
    # One array for both, or NumPy would round the reference's means in another way.
    count = len(frames)
    values = np.empty((count + (reference is not None), keep.sum()), dtype=voltages.dtype)
    chosen = values[:count]
    for rows in row_blocks(voltages):
        chosen[rows] = voltages[frames[rows]][:, keep]
    if reference is not None:
        values[count] = reference[keep]
    subtract_means(values, groups)
    return chosen, None if reference is None else values[count]
