"""From recorded frames to screened ones: which are left out, and the others mended."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.estimation import neighbours, obvious
from eit_fenicsx.estimation.frames import batches
from eit_fenicsx.estimation.screening import CHANGES, Screener
from eit_fenicsx.estimation.sightings import Faults, Screening
from eit_fenicsx.estimation.signs import restore_signs
from eit_fenicsx.estimation.suspects import Fault, lost_data
from eit_fenicsx.estimation.unusable import UnusableData
from eit_fenicsx.findings import Finding
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.potentials import potential_groups
from eit_fenicsx.measurement.protocol import Protocol

_OVERLOAD = 50.0  # times a frame's large values
_VOID = 0.9  # the share of a frame's values without which it is not screened


@dataclass(frozen=True, eq=False)
class Frames:
    """Measured frames, or those of a reference.

    Attributes:
        voltages: (frames, data), with no gaps.
        numbers: Each frame's number in its file.
        recorded: The same frames and maybe more, before any datum was left out or changed.
        rows, columns: Where the frames and the data lie in `recorded`.
        magnitudes: Whether they lack their signs.
        frequencies: Each frame's hertz, if they are known.
    """

    voltages: Array
    numbers: Indices
    recorded: Array
    rows: Indices
    columns: Indices
    magnitudes: bool
    frequencies: Array | None = None

    @property
    def resolution(self) -> float:
        """The step to which the values are rounded, over the largest; or 0."""
        return obvious.resolution(self.recorded[self.rows[len(self.rows) // 2]])

    @classmethod
    def of(cls, recording: Measurements, data: Measurements, reference: bool = False) -> "Frames":
        """Return the frames of `data`, the usable part of `recording`, or of its reference."""

        def frames(source: Measurements) -> tuple[Array, Indices]:
            if not reference:
                return source.voltages, source.frame_numbers
            if data.reference_frames is not None and source.reference_frames is not None:
                return source.reference_frames, source.reference_frame_numbers
            assert source.reference is not None
            return source.reference[None], np.ones(1, int)

        (voltages, numbers), (recorded, all_numbers) = frames(data), frames(recording)
        rows = _places(numbers, all_numbers)
        columns = _places(data.datum_numbers, recording.datum_numbers)
        if not data.magnitudes:
            voltages = _without_overloads(voltages, data.protocol, recorded, rows, columns)
        hertz = None if reference else data.frequencies
        return cls(voltages, numbers, recorded, rows, columns, data.magnitudes, hertz)


def _without_overloads(
    voltages: Array, protocol: Protocol, recorded: Array, rows: Indices, columns: Indices
) -> Array:
    """Take potentials against their mean anew, where an overload in it has drowned them all."""
    groups, result = potential_groups(protocol), voltages
    for batch in batches(np.arange(len(voltages)), recorded.shape[1]) if groups else ():
        frames = recorded[rows[batch]][:, columns]
        limits = _OVERLOAD * np.quantile(np.abs(frames), 0.9, axis=1, keepdims=True)
        excess = np.abs(frames) / np.maximum(limits, 1e-300)
        for row in np.flatnonzero((excess > 1).any(axis=1) & (limits[:, 0] > 0)):
            result = voltages.copy() if result is voltages else result
            frame = frames[row] / np.maximum(excess[row], 1)
            for group in groups:
                result[batch[row], group] = frame[group] - frame[group].mean()
    return result


def _places(numbers: Indices, among: Indices) -> Indices:
    order = np.argsort(among, kind="stable")
    return order[np.searchsorted(among, numbers, sorter=order)]


@dataclass(eq=False)
class Screened:
    """The frames that are kept.

    Attributes:
        kept: Their places among all frames.
        changes: Their relative departures from the model's data, mended, (kept, data).
        found: Their faults.
        dropped: The places of the other frames, by the reason.
        turned: The magnitudes (data,) that have another sign in some frame than was guessed.
        drifts: The angle that was taken off each of all frames, if they have a reference.
    """

    kept: Indices
    changes: Array
    found: Screening
    dropped: dict[str, Indices] = field(default_factory=dict)
    turned: Mask | None = None
    drifts: Array | None = None

    def drop(self, reason: str, frames: Mask) -> None:
        """Leave out some of the kept frames, moving the others up in place."""
        if not frames.any() or frames.all():
            return
        self.dropped[reason], staying = self.kept[frames], np.flatnonzero(~frames)
        for batch in batches(np.arange(len(staying)), self.changes.shape[1]):
            self.changes[batch] = self.changes[staying[batch]]
        self.kept, self.changes = self.kept[staying], self.changes[: len(staying)]
        self.found = self.found.select(~frames)


def stuck_frames(frames: Frames, expected: Array, usual_size: float) -> dict[str, Mask]:
    """Mark the frames that hold no measurement, by the reason."""
    expected = np.abs(expected) if frames.magnitudes else expected
    flat = obvious.flat_frames(frames.voltages, expected, usual_size)
    repeated = obvious.repeated_frames(frames.voltages) & ~flat
    if frames.frequencies is not None:  # A sweep that is its own reference is the same at each.
        repeated[1:] &= np.diff(frames.frequencies) == 0
    return {"flat": flat, "repeated": repeated}


def _obvious_faults(
    screener: Screener,
    frames: Frames,
    kept: Indices,
    changes: Array,
    levels: set[float],
    known: Faults,
) -> list[Faults]:
    expected = screener.variation.expected
    faults, is_large = [known] * len(kept), np.abs(expected) > obvious.LARGE
    alike: dict[bytes, Faults] = {}
    for batch in batches(np.arange(len(kept)), frames.recorded.shape[1]):
        zero = (frames.voltages[kept[batch]] == 0) & is_large
        zero |= obvious.silent_values(expected + changes[batch], expected, screener.nominal)
        clipped = np.zeros_like(zero)
        if levels:
            recorded = frames.recorded[frames.rows[kept[batch]]][:, frames.columns]
            clipped = obvious.clipped_values(recorded, levels)
        for row in np.flatnonzero((zero | clipped).any(axis=1)):
            key = np.packbits([zero[row], clipped[row]]).tobytes()
            if key not in alike:
                own = Fault.of_data("zero", zero[row]), Fault.of_data("clipped", clipped[row])
                alike[key] = tuple(dict.fromkeys([*known, *(f for f in own if f.count)]))
            faults[batch[row]] = alike[key]
    return faults


def _void_frames(faults: list[Faults], size: int) -> Mask:
    """Mark the frames of which their obvious faults leave next to nothing. Refuse, if all are."""
    shares = {own: lost_data(own, size).mean() for own in set(faults)}
    is_void = np.array([shares[own] > _VOID for own in faults])
    if is_void.all():
        text = (
            f"Over {_VOID:.0%} of the values are clipped or zero, in the reference or in every "
            "frame. Lower the current or the amplifier's gain, and check the cables."
        )
        kind = "clipped" if any(fault.kind == "clipped" for fault in faults[0]) else "zero"
        raise UnusableData.of(Finding(kind, text, verdict="unusable"))
    return is_void


def screen_frames(
    screener: Screener,
    frames: Frames,
    stuck: dict[str, Mask],
    departures: Callable[[Array], Array],
    levels: set[float],
    known: Faults = (),
) -> Screened:
    """Screen frames by their values, by their model, and by their neighbours.

    Args:
        screener: The frames' model.
        frames: The frames.
        stuck: Those that hold no measurement.
        departures: Takes voltages (frames, data) to relative departures from the model's.
        levels: The sizes at which values are clipped.
        known: Faults that all frames have.
    """
    expected = screener.variation.expected
    kept = np.flatnonzero(~np.any(list(stuck.values()), axis=0))
    changes = np.empty((len(kept), len(expected)), frames.voltages.dtype)
    for batch in batches(np.arange(len(kept)), len(expected)):
        changes[batch] = departures(frames.voltages[kept[batch]])
    dropped: dict[str, Indices] = {
        reason: np.flatnonzero(which) for reason, which in stuck.items() if which.any()
    }
    turned = None
    if frames.magnitudes:
        turned = restore_signs(screener, changes, -departures(np.zeros(len(expected))))

    faults = _obvious_faults(screener, frames, kept, changes, levels, known)
    screened = Screened(kept, changes, Screening(faults, np.zeros(len(kept))), dropped, turned)
    screened.drop("void", _void_frames(faults, len(expected)))
    screened.found = screener.screen(screened.changes, screened.found.faults)
    screened.drop("ruined", neighbours.ruined_frames(screened.changes, screened.found))
    screened.drop("jumping", neighbours.jumping_frames(screened.changes, expected))
    neighbours.screen_steps(screener.with_strictness(CHANGES), screened.changes, screened.found)
    return screened
