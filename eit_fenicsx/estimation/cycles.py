"""The cycles of a repeating curve, through drifts, steps, pauses, changes of rate and ripples."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy  # loads its parts on first use

from eit_fenicsx.arrays import Array, Indices, Mask

_LEAST_CYCLES = 3
_SHORTEST = 2.2  # samples a cycle
_BAND = 1.2  # the factor to each side of a frequency within which power counts as its own
_BANDS_AN_OCTAVE = 12
_TRIALS = 3

_STANDS_OUT = 8.0
"""A band's mean power over the median power an octave to each side. Noise and drift stay below."""

_DEEP = 0.3  # of the usual swing: a smaller dip is a ripple, such as the heart's
_SMOOTHING = 1 / 16  # of a period
_USUAL = 1.6  # the factor within which a cycle's length is the usual one
_MOSTLY = 0.6  # the share of the cycles that must be of the usual length
_STEADY, _RUN = 1.3, 4  # so many cycles, each within this factor of the last, are another rate
_PAUSE = 3.0  # periods: a longer cycle is a pause, and says nothing against the others

_MANY, _LEAST_SAMPLES, _PHASES, _UNLIKE = 8, 20, 10, 0.25
"""Fewer cycles than _MANY can come by chance. They must span so many samples, and their slopes at
so many phases may differ by this share of their square."""

_LONGEST_GAP = 0.3  # of a period: a longer gap may hide a crest or a trough
_LONGEST_PAUSE = 256  # samples; a longer one is shortened, so that memory stays bounded


@dataclass(frozen=True, eq=False)
class Cycles:
    """The places of each cycle's two crests (cycles, 2) and of its trough (cycles,).

    Attributes:
        steps: The troughs (n, 2) that follow each other without a pause.
    """

    crests: Indices
    troughs: Indices
    steps: Indices

    def period(self, times: Array | Indices) -> float:
        return float(np.diff(times[self.steps]).mean())


def find_cycles(times: Array | Indices, curve: Array) -> Iterator[Cycles]:
    """Yield the ways in which a curve repeats, the strongest first."""
    known = np.flatnonzero(np.isfinite(curve))
    known = known[np.unique(times[known], return_index=True)[1]]
    if len(known) < _LEAST_SAMPLES or not np.ptp(curve[known]):
        return
    steps = np.diff(times[known])
    steps = np.minimum(steps / np.median(steps), _LONGEST_PAUSE)
    places, values = np.append(0, steps.cumsum()), curve[known]
    even = np.interp(np.arange(round(places[-1]) + 1), places, values)
    # In the whole spectrum, long breath holds can drown a few breaths beside them.
    half = len(even) // 2
    parts = even, even[:half], even[half // 2 : half // 2 + half], even[half:]
    for period in (period for part in parts for period in _periods(part)):
        if cycles := _cut(places, even, period):
            yield Cycles(*(known[own] for own in (cycles.crests, cycles.troughs, cycles.steps)))


def _periods(even: Array) -> list[float]:
    """Return the periods, in samples, of the strongest bands that stand out of the spectrum."""
    if (count := len(even)) < _LEAST_SAMPLES:
        return []
    line = np.polynomial.Polynomial.fit(np.arange(count), even, 1)(np.arange(count))
    taper = np.minimum(10 * np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2, 1)
    power = np.abs(np.fft.rfft((even - line) * taper)) ** 2
    octaves = np.log2(_LEAST_CYCLES), np.log2(count / _SHORTEST)
    found = []
    for centre in 2 ** np.arange(*octaves, 1 / _BANDS_AN_OCTAVE):
        low, high = round(centre / _BAND), round(centre * _BAND) + 1
        band = power[low:high]
        # Below and above in equal parts, so that a falling spectrum is no peak.
        sides = power[max(low // 2, 1) : low], power[high : 2 * high]
        around = np.mean([np.median(side) for side in sides if len(side)])
        if band.mean() > _STANDS_OUT * around:
            found.append((band.sum(), np.average(np.arange(low, low + len(band)), weights=band)))
    chosen: list[float] = []
    for _, frequency in sorted(found, reverse=True):
        if all(abs(np.log(frequency / other)) > np.log(_BAND) for other in chosen):
            chosen.append(frequency)
    return [count / frequency for frequency in chosen[:_TRIALS]]


def _cut(places: Array, even: Array, period: float) -> Cycles | None:
    """Cut a curve into cycles of about this period, unless it has too few, or irregular ones."""
    smooth = scipy.ndimage.gaussian_filter1d(even, _SMOOTHING * period, mode="nearest")
    smooth = np.interp(places, np.arange(len(even)), smooth)
    window = int(np.ceil(period)) + 1
    swing = np.quantile(scipy.ndimage.morphological_gradient(smooth, window), 0.75)
    troughs = scipy.signal.find_peaks(-smooth, prominence=_DEEP * swing, wlen=4 * window)[0]
    lengths = np.diff(places[troughs])
    is_usual = (period / _USUAL < lengths) & (lengths < period * _USUAL)
    if is_usual.sum() < _LEAST_CYCLES - 1:
        return None
    is_usual |= _in_steady_runs(lengths)
    if is_usual.sum() < _MOSTLY * np.sum(is_usual | (lengths < _PAUSE * period)):
        return None
    gaps = np.append(0, np.cumsum(np.diff(places) > max(_LONGEST_GAP * period, 1.5)))
    is_usual &= np.diff(gaps[troughs]) == 0
    own = np.pad(np.diff(troughs) * is_usual, 1)
    reach = np.maximum(window, np.maximum(own[:-1], own[1:]))
    starts = np.maximum(np.append(0, troughs[:-1]), troughs - reach)
    ends = np.minimum(np.append(troughs[1:], len(places)), troughs + reach + 1)
    crests = np.array(
        [
            (start + smooth[start:trough].argmax(), trough + smooth[trough:end].argmax())
            for start, trough, end in zip(starts, troughs, ends, strict=True)
        ]
    )
    # A crest at an end of the recording, or at a gap, may have been cut short.
    is_whole = (crests[:, 0] > 0) & (crests[:, 1] < len(places) - 1)
    is_whole &= np.diff(gaps[(crests + np.array([-1, 1])).clip(0, len(places) - 1)])[:, 0] == 0
    is_whole &= np.append(is_usual, False) | np.append(False, is_usual)
    if not is_whole.any():
        return None
    steps = np.column_stack([troughs[:-1], troughs[1:]])[is_usual]
    if len(steps) < _MANY and not _are_alike(even, places[steps], period):
        return None
    return Cycles(crests[is_whole], troughs[is_whole], steps)


def _in_steady_runs(lengths: Array) -> Mask:
    """Mark the cycles of any length that follow each other evenly."""
    breaks = np.abs(np.diff(np.log(lengths))) > np.log(_STEADY)
    runs = np.append(0, breaks.cumsum())
    return np.asarray(np.bincount(runs)[runs] >= _RUN)


def _are_alike(even: Array, spans: Array, period: float) -> bool:
    """Whether the curve has the same slopes in each of the spans (n, 2), beyond chance."""
    if len(spans) * period < _LEAST_SAMPLES:
        return False
    phases = np.linspace(spans[:, 0], spans[:, 1], min(round(period), _PHASES) + 1)
    slopes = np.diff(np.interp(phases, np.arange(len(even)), even), axis=0)
    return bool(slopes.var(axis=1, ddof=1).mean() < _UNLIKE * np.mean(slopes**2))
