"""Electrode potentials, whose common level the instrument chooses and the model cannot know."""

from collections import defaultdict

import numpy as np

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.measurement.protocol import Protocol


def potential_groups(protocol: Protocol) -> list[Indices]:
    """Return the sets of data that are potentials of one pattern against one common mean."""
    weights = protocol.measurements
    involved = weights != 0
    count = involved.sum(axis=0)
    own = np.abs(weights).argmax(axis=0), np.arange(weights.shape[1])
    share = -weights[own] / np.maximum(count - 1, 1)
    others = np.isclose(weights, share, rtol=1e-9, atol=0).sum(axis=0)
    families = {
        channel: (involved[:, channel].tobytes(), f"{share[channel]:.8e}")
        for channel in np.flatnonzero((count > 2) & (others == count - 1))
    }
    groups = defaultdict(list)
    for datum in np.flatnonzero(np.isin(protocol.channel, list(families))):
        groups[protocol.pattern[datum], families[protocol.channel[datum]]].append(datum)
    return [np.array(group) for group in groups.values() if len(group) > 1]


def rereference(protocol: Protocol, keep: Mask) -> tuple[Protocol, Mask, list[Indices]]:
    """Keep some data, with the potentials of each pattern taken against the mean of those kept.

    Channels other than potentials pass unchanged. A pattern's only kept potential says nothing,
    and is dropped too.

    Returns:
        The protocol of the kept data, which data those are (data,), and the groups among them
        from which `subtract_means` must take their mean.
    """
    keep, channel, groups = keep.copy(), protocol.channel.copy(), []
    blocks, starts = [protocol.measurements], {}
    width = protocol.measurements.shape[1]
    for group in potential_groups(protocol):
        kept = group[keep[group]]
        if len(np.unique(channel[kept])) < 2:
            keep[kept] = False
            continue
        groups.append(kept)
        columns, which = np.unique(channel[kept], return_inverse=True)
        old = protocol.measurements[:, columns]
        new = old - old[:, which].mean(axis=1, keepdims=True)
        new[np.abs(new) < 1e-12 * np.abs(new).max()] = 0
        if np.allclose(new, old, rtol=1e-9, atol=0):
            continue
        if (key := np.sort(channel[kept]).tobytes()) not in starts:
            starts[key] = width
            blocks.append(new)
            width += len(columns)
        channel[kept] = starts[key] + which
    result = Protocol(protocol.currents, np.hstack(blocks), protocol.pattern, channel)
    place = np.cumsum(keep) - 1
    return result.select(keep), keep, [place[group] for group in groups]


def subtract_means(voltages: Array, groups: list[Indices]) -> None:
    """Take each group of data (frames, data) against its own mean, in place."""
    for group in groups:
        voltages[:, group] -= voltages[:, group].mean(axis=1, keepdims=True)
