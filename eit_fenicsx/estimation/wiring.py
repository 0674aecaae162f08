"""Cables that lead to other electrodes than the protocol says."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.estimation.frames import evenly
from eit_fenicsx.estimation.rough import RoughFit, error_cost
from eit_fenicsx.estimation.suspects import used_electrodes
from eit_fenicsx.findings import Finding, listed
from eit_fenicsx.measurement.protocol import Protocol, pack, unpack

_MOST_MISTAKES = 4
_MOST_CANDIDATES = 32  # electrodes, those with the worst data, at which a mistake may begin or end
GROSS = 0.4  # a relative error
FEWEST_GROSS = 4  # a mistake causes at least so many

_MUCH_BETTER = 0.45
"""A mistake must cut the cost of the data that it moves to this share. An object, or a loose
electrode, spoils data too, but no other order mends those."""

_AS_GOOD = 0.9
"""On a symmetric body, a mirrored order fits as well. The one that keeps electrode 1 in place
wins if it gains this share of the best one's gain."""


def _mistakes(count: int, candidates: Indices) -> Iterator[Indices]:
    """Yield the orders with two cables swapped, a plug reversed, or two plugs swapped."""
    straight = np.arange(count)
    for first, last in combinations(sorted(candidates.tolist()), 2):
        order = straight.copy()
        order[[first, last]] = last, first
        yield order
        if last - first > 2:
            yield np.r_[straight[:first], straight[first : last + 1][::-1], straight[last + 1 :]]
    for size in (size for size in range(4, count // 3 + 1) if count % size == 0):
        for first, last in combinations(range(count // size), 2):
            plugs = straight.reshape(-1, size).copy()
            plugs[[first, last]] = plugs[[last, first]]
            yield plugs.ravel()


def find_wiring(
    protocol: Protocol, values: Array, fit: RoughFit, frame: Array, magnitudes: bool
) -> Indices:
    """Return for each cable the electrode that it leads to, from 0.

    Args:
        protocol: What the frame is said to be.
        values: A model's packed electrode matrix, and `fit` its fit to the frame.
        frame: Measured voltages.
        magnitudes: Whether they lack their signs.
    """
    count = protocol.electrode_count
    resistances = np.pad(unpack(fit.values(values, count)), (0, 1))
    uses = used_electrodes(protocol.currents)[:, protocol.pattern]
    uses |= used_electrodes(protocol.measurements)[:, protocol.channel]

    def predicted(orders: Indices) -> Array:
        moved = resistances[orders[:, :, None], orders[:, None, :]]
        grounded = moved - moved[:, -1:] - moved[:, :, -1:] + moved[:, -1:, -1:]
        voltages = protocol.voltages(pack(grounded[:, :-1, :-1]).T).T
        voltages = np.abs(voltages) if magnitudes else voltages
        # A wrong order has misled the fit's scale, so each order gets its own.
        sizes = np.maximum(np.abs(voltages[:, telling]), 1e-300)
        return voltages * np.median(np.abs(frame[telling]) / sizes, axis=1, keepdims=True)

    least = max(np.median(np.abs(frame)), 1e-3 * np.quantile(np.abs(frame), 0.9))
    telling = evenly(np.flatnonzero(np.abs(frame) >= np.quantile(np.abs(frame), 0.3)), 256)
    wiring = np.arange(count)
    now = predicted(wiring[None])[0]

    def errors(voltages: Array, against: Array = frame) -> Array:
        sizes = np.maximum(np.minimum(np.abs(voltages), np.abs(against)), least)
        return np.abs(voltages - against) / sizes

    for _ in range(_MOST_MISTAKES):
        if (errors(now) > GROSS).sum() < FEWEST_GROSS:
            break
        # Objects spoil the better data too, in any order.
        usual = float(np.clip(3 * np.quantile(errors(now), 0.25), 0.1, GROSS))
        costs = error_cost(errors(now), usual)
        worst = np.argsort(-np.dot(uses, costs), kind="stable")[:_MOST_CANDIDATES]
        orders = np.array([wiring[mistake] for mistake in _mistakes(count, worst)])
        gains = np.zeros(len(orders))
        for part in np.array_split(np.arange(len(orders)), 1 + orders.size * count // 2**20):
            voltages = predicted(orders[part])
            moved = errors(voltages, now) > GROSS / 2
            before, after = moved @ costs, (moved * error_cost(errors(voltages), usual)).sum(axis=1)
            convinces = (after < _MUCH_BETTER * before) & (before - after > 20)
            gains[part] = np.where(convinces, before - after, 0)
        if not gains.any():
            break
        rivals = np.flatnonzero(gains >= _AS_GOOD * gains.max())
        moves = (orders[rivals] != np.arange(count)).sum(axis=1)
        wiring = orders[rivals[np.lexsort((-gains[rivals], orders[rivals, 0] != 0, moves))[0]]]
        now = predicted(wiring[None])[0]
    return wiring


def mistake_of(wiring: Indices) -> tuple[str, str, tuple[int, ...]]:
    """Return the kind of a wiring that is not straight, a sentence, and its electrodes from 1."""
    moved = tuple((np.flatnonzero(wiring != np.arange(len(wiring))) + 1).tolist())
    first, last = moved[0], moved[-1]
    if len(moved) == 2:
        return "swapped-cables", f"The cables of electrodes {first} and {last} are swapped.", moved
    if (np.diff(wiring[first - 1 : last]) == -1).all():
        return "reversed-plug", f"The plug of electrodes {first}-{last} is reversed.", moved
    return "swapped-cables", f"The cables of electrodes {listed(moved)} are mixed up.", moved


def wiring_finding(wiring: Indices) -> Finding:
    """Describe a wiring that is not straight, and is used."""
    kind, cause, electrodes = mistake_of(wiring)
    return Finding(
        kind,
        f"{cause} The data fit far better if the cables lead to the electrodes in the order "
        f"{listed(wiring + 1)}, so that order is used. Check it: on a symmetric body, a mirrored "
        "order would fit as well.",
        electrodes,
    )
