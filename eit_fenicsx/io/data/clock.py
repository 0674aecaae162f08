"""From an instrument's clock to the times and the rate of a recording."""

from dataclasses import replace

import numpy as np

from eit_fenicsx.measurement.data import Measurements

_SAME_RATE = 0.02
"""The rate that a file states is kept if its clock agrees to this share. Clocks round."""


def timed(found: Measurements, frame_rate: float | None) -> Measurements:
    """Start the clock at the first frame, and find the rate. The user's `frame_rate` overrides."""
    if frame_rate or found.frame_times is None:
        return replace(found, frame_rate=frame_rate or found.frame_rate, frame_times=None)
    numbers, first = np.unique(found.frame_numbers, return_index=True)
    times = found.frame_times - found.frame_times[first[0]]
    starts, steps = times[first], np.diff(numbers)
    if len(numbers) == 1:
        return replace(found, frame_times=times if found.frame_rate else None)
    if (np.diff(starts) < 0).any() or starts[-1] < 1e-9:
        note = "The time stamps do not rise from frame to frame, and are ignored."
        return replace(found, frame_times=None, notes=(*found.notes, note))
    period, notes = starts[-1] / (numbers[-1] - numbers[0]), found.notes
    periods = np.diff(starts) / steps
    is_even = np.abs(starts - period * (numbers - numbers[0])).max() < period / 2
    if not is_even and periods.all():  # Else the clock is just coarser than the frames.
        period, longest = np.median(periods), int(periods.argmax())
        notes += (
            f"The frames are unevenly spaced in time: usually {period:.3g} s apart, but "
            f"{starts[longest + 1] - starts[longest]:.3g} s before frame {numbers[longest + 1]}.",
        )
    rate = found.frame_rate
    if not rate or abs(rate * period - 1) > _SAME_RATE:
        rate = float(f"{1 / period:.6g}")
    return replace(found, frame_times=np.round(times, 6), frame_rate=rate, notes=notes)
