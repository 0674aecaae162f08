"""Builders of protocols. Electrodes are numbered from 1, as on the instrument."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices, Mask, as_numbers
from eit_fenicsx.errors import InputError, did_you_mean
from eit_fenicsx.measurement.potentials import rereference
from eit_fenicsx.measurement.protocol import Protocol

Drive = Literal["adjacent", "skip", "opposite", "trigonometric"]
Measure = Literal["potentials", "adjacent", "skip", "opposite"]

ROUNDING = 0.01
"""The largest sum of a pattern, over the sum of its magnitudes, that is put down to rounding."""


def standard_protocol(
    electrodes: int,
    drive: Drive | ArrayLike = "adjacent",
    measure: Measure | ArrayLike = "adjacent",
    amplitude: float = 1e-3,
    *,
    skip: int | None = None,
    measure_skip: int | None = None,
    driven: bool = True,
    driven_margin: int = 0,
    rotate: bool = False,
    sign: int = 1,
) -> Protocol:
    """Read a set of channels under each of a set of current patterns, pattern by pattern.

    Args:
        electrodes: Their number M.
        drive: Pattern k sends current in at electrode k and out at k + 1 ("adjacent"),
            k + 1 + `skip` ("skip") or k + M/2 ("opposite"), cyclically. "trigonometric" is
            cos(2πnk/M) at electrode k for n = 1 to M/2, then the sines. Or any matrix
            (electrodes, patterns).
        measure: Channel k is the potential of electrode k less the mean ("potentials"), or less
            that of its partner, chosen as for `drive`. Or any matrix (electrodes, channels).
        amplitude: Amperes. It multiplies the patterns, also those of a matrix.
        skip: Electrodes between the two of a pair.
        measure_skip: The same for the channels, if it differs.
        driven: Whether to keep the channels that read an electrode which carries current.
        driven_margin: Without those, so many electrodes to each side of it are not read either.
        rotate: Start each pattern's channels at its source electrode instead of electrode 1.
        sign: -1 if the instrument reads the partner's potential less that of electrode k.
    """
    _check_electrodes(electrodes)
    if sign not in (1, -1):
        raise InputError(f"sign should be 1 or -1, but is {sign!r}")
    if driven_margin not in range(electrodes) or (driven_margin and driven):
        raise InputError("driven_margin is a number of electrodes, and needs driven = false")
    kinds = [kind if isinstance(kind, str) else None for kind in (drive, measure)]
    if (skip is not None and "skip" not in kinds) or (
        measure_skip is not None and kinds[1] != "skip"
    ):
        raise InputError('a number of electrodes to skip needs drive = "skip" or measure = "skip"')
    if isinstance(drive, str):
        drive = _named(electrodes, "drive", drive, skip)
    if isinstance(measure, str):
        gap = skip if measure_skip is None else measure_skip
        measure = _named(electrodes, "measure", measure, gap)
    currents = _amplitudes(amplitude, 1) * balanced(drive, electrodes, "current pattern")
    weights = sign * balanced(measure, electrodes, "channel")
    channels = weights.shape[1]
    limits.check_count(currents.shape[1] * channels, limits.DATA_PER_FRAME, "data in a frame")
    protocol = Protocol.from_matrices(currents, weights)
    if rotate:
        if channels != electrodes or ((currents > 0).sum(axis=0) != 1).any():
            raise InputError(
                "rotate needs one channel for each electrode, and one source in each pattern"
            )
        source = currents.argmax(axis=0)[protocol.pattern]
        protocol = replace(protocol, channel=(protocol.channel + source) % channels)
    if driven:
        return protocol
    if kinds[1] == "potentials":
        idle = ~near_current(protocol, driven_margin)[protocol.channel, protocol.pattern]
        protocol = rereference(protocol, idle)[0]
    else:
        protocol = protocol.select(~reads_driven(protocol, driven_margin))
    if not len(protocol):
        raise InputError("driven = false leaves no data: every channel reads a driven electrode")
    return protocol


def four_point_protocol(electrodes: int, rows: ArrayLike, amplitude: ArrayLike = 1e-3) -> Protocol:
    """Make a datum of each row (a, b, m, n): current in at a and out at b, voltage U(m) - U(n).

    Args:
        electrodes: Their number.
        rows: Electrode numbers from 1, (data, 4). The data keep this order.
        amplitude: Amperes: one number, or one for each row.
    """
    _check_electrodes(electrodes)
    numbers = _electrode_numbers(rows, 4, electrodes)
    amperes = _amplitudes(amplitude, len(numbers))
    drives, pattern = distinct_rows(np.column_stack([numbers[:, :2], amperes]))
    readings, channel = distinct_rows(numbers[:, 2:])
    currents = pair_matrix(electrodes, drives[:, :2]) * drives[:, 2]
    return Protocol(currents, pair_matrix(electrodes, readings), pattern, channel)


def pair_matrix(electrodes: int, pairs: ArrayLike) -> Array:
    """Return a column (electrodes, pairs) with 1 and -1 for each pair of electrode numbers."""
    _check_electrodes(electrodes)
    numbers = _electrode_numbers(pairs, 2, electrodes)
    limits.check_count(len(numbers), limits.PATTERNS, "different pairs of electrodes")
    identity = np.eye(electrodes)
    return identity[:, numbers[:, 0] - 1] - identity[:, numbers[:, 1] - 1]


def balanced(matrix: ArrayLike, electrodes: int, name: str) -> Array:
    """Return columns (electrodes, any) that sum to zero, from ones that do so up to rounding."""
    values = as_numbers(matrix, f"the {name}s")
    if values.ndim != 2 or len(values) != electrodes or not values.size:
        raise InputError(
            f"the {name}s have shape {values.shape}, but need a row for each of the "
            f"{electrodes} electrodes"
        )
    limits.check_count(values.shape[1], limits.PATTERNS, f"{name}s")
    values = np.where(np.abs(values) > 1e-12 * np.abs(values).max(axis=0), values, 0)
    total, size = values.sum(axis=0), np.abs(values).sum(axis=0)
    if not size.all():
        raise InputError(f"{name} {size.argmin() + 1} is zero on every electrode")
    if (wrong := np.abs(total) > ROUNDING * size).any():
        column = wrong.argmax()
        raise InputError(f"{name} {column + 1} sums to {total[column]:.3g}, but must sum to zero")
    # In proportion, so that an idle electrode stays idle.
    return values - np.abs(values) * (total / size)


def near_current(protocol: Protocol, margin: int) -> Mask:
    """Mark the electrodes (electrodes, patterns) within `margin` numbers of a driven one."""
    driven = protocol.currents != 0
    return np.any([np.roll(driven, step, axis=0) for step in range(-margin, margin + 1)], axis=0)


def reads_driven(protocol: Protocol, margin: int = 0) -> Mask:
    """Mark the data (data,) whose channel involves a driven electrode, or one within `margin`."""
    driving, reading = near_current(protocol, margin).T, protocol.measurements.T != 0
    return np.asarray((driving[protocol.pattern] & reading[protocol.channel]).any(axis=1))


def distinct_rows(rows: Array) -> tuple[Array, Indices]:
    """Return the different rows in order of first appearance, and which of them each row is."""
    _, first, which = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return rows[np.sort(first)], first.argsort().argsort()[which.ravel()]


def occurrence(labels: Indices) -> Indices:
    """Count for each label how often it has come before."""
    order = np.argsort(labels, kind="stable")
    counts = np.empty(len(labels), dtype=np.int64)
    counts[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return counts


def _check_electrodes(electrodes: int) -> None:
    if not isinstance(electrodes, int | np.integer) or electrodes < 2:
        raise InputError(f"a protocol needs 2 or more electrodes, not {electrodes!r}")
    limits.check_count(electrodes, limits.ELECTRODES, "electrodes")


def _amplitudes(amplitude: ArrayLike, count: int) -> Array:
    amperes = as_numbers(amplitude, "the amplitudes")
    if amperes.shape not in ((), (count,)) or not amperes.all():
        each = f", or one for each of the {count} rows" if count > 1 else ""
        raise InputError(f"the amplitude should be one number other than zero{each}")
    return np.broadcast_to(amperes, count)


def _electrode_numbers(rows: ArrayLike, width: int, electrodes: int) -> Indices:
    numbers = np.atleast_2d(as_numbers(rows, "the electrode numbers"))
    if numbers.shape[1:] != (width,) or not numbers.size:
        raise InputError(f"rows of {width} electrode numbers are needed, not {numbers.shape}")
    limits.check_count(len(numbers), limits.DATA_PER_FRAME, "data in a frame")
    if fault := faulty_row(numbers, electrodes):
        raise InputError(f"row {fault[0] + 1}: {fault[1]}")
    return numbers.astype(np.int64)


def faulty_row(numbers: Array, electrodes: int) -> tuple[int, str] | None:
    """Return the first row of electrode pairs (rows, 2 or 4) that is wrong, and the cause."""
    if (unknown := ~np.isin(numbers, np.arange(1, electrodes + 1))).any():
        row, column = np.argwhere(unknown)[0]
        cause = f"there is no electrode {numbers[row, column]:g}"
        return int(row), f"{cause}; they are numbered from 1 to {electrodes}"
    if (same := numbers[:, ::2] == numbers[:, 1::2]).any():
        row, pair = np.argwhere(same)[0]
        return int(row), f"electrode {numbers[row, 2 * pair]:g} is paired with itself"
    return None


def _named(electrodes: int, role: str, name: str, skip: int | None) -> Array:
    choices = get_args(Drive if role == "drive" else Measure)
    if name not in choices:
        raise InputError(f"{role}: '{name}' is not a choice. {did_you_mean(name, choices)}")
    numbers = np.arange(1, electrodes + 1)
    if name == "potentials":
        return np.eye(electrodes) - 1 / electrodes
    if name == "trigonometric":
        phases = 2 * np.pi / electrodes * np.outer(numbers, numbers[: electrodes // 2])
        return np.hstack([np.cos(phases), np.sin(phases[:, : (electrodes - 1) // 2])])
    step = 1
    if name == "opposite":
        if electrodes % 2:
            raise InputError(f'{role} = "opposite" needs an even number of electrodes')
        step = electrodes // 2
    if name == "skip":
        if skip is None or skip not in range(electrodes - 1):
            raise InputError(
                f'{role} = "skip" needs skip, the number of electrodes between the two of a '
                f"pair, from 0 to {electrodes - 2}"
            )
        step = skip + 1
    return pair_matrix(electrodes, np.column_stack([numbers, np.roll(numbers, -step)]))
