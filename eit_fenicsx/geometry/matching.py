"""Finding the cells that have a set of nodes in common, by a sort that the ranks share.

Each rank sorts the sets whose highest node lies in its range. So the ranks' results, one after the
other, are those of a single sort.
"""

from collections.abc import Sequence

import numpy as np

from eit_fenicsx.arrays import Indices
from eit_fenicsx.sharing import dealt, joined, slabs

_SAMPLE_PER_RANK = 1000
"""Cells from which the ranges are chosen. More even out the ranks' work, in more time."""

type Choices = Sequence[Sequence[int]]


def match_nodes(cells: Indices, choices: Choices) -> tuple[Indices, Indices]:
    """Return the sets of nodes that only one cell has, and the pairs that share one. Rank 0.

    Args:
        cells: Node numbers from 0, (cells, corners).
        choices: Each takes a set from every cell: rising places among its sorted nodes.

    Returns:
        The lone sets, each as `choice * len(cells) + cell`, and the pairs of cells (n, 2). Both are
        ordered by the highest node, then the next, and so on, then by choice and cell. A set that
        several cells share gives a pair of each with the next.
    """
    parts = [(slab.start, cells[slab]) for slab in slabs(len(cells))]
    bits = max(1, int(cells.max(initial=0)).bit_length())
    with dealt(parts) as workers:
        workers.regroup(_parcels, choices, _borders(cells, choices, len(parts)), bits, len(cells))
        lone, pairs = zip(*workers.map(_match, len(cells)), strict=True)
    return joined(lone), joined(pairs)


def _borders(cells: Indices, choices: Choices, ranks: int) -> Indices:
    """Return the node at which each range but the first starts."""
    if ranks == 1:
        return np.zeros(0, dtype=int)
    sample = np.sort(cells[:: max(1, len(cells) // (_SAMPLE_PER_RANK * ranks))], axis=1)
    highest = np.sort(sample[:, [choice[-1] for choice in choices]], axis=None)
    return highest[len(highest) * np.arange(1, ranks) // ranks].astype(int)


def _parcels(
    part: tuple[int, Indices], choices: Choices, borders: Indices, bits: int, total: int
) -> list[list[Indices]]:
    """Return for each range and choice a table: a row of the sets' numbers, then their keys."""
    first, cells = part
    nodes = np.sort(cells, axis=1).astype(np.int64, copy=False).T
    tables = []
    for k, choice in enumerate(choices):
        numbers = k * total + first + np.arange(len(cells))
        table = np.stack([numbers, *_keys([nodes[place] for place in choice], bits)])
        tables.append(_by_range(table, nodes[choice[-1]], borders))
    return [list(parcel) for parcel in zip(*tables, strict=True)]


def _keys(columns: list[Indices], bits: int) -> list[Indices]:
    """Pack columns into as few as `np.lexsort` puts in the same order."""
    keys, fitting = [], 63 // bits
    for start in range(0, len(columns), fitting):
        key = columns[start]
        for k, column in enumerate(columns[start + 1 : start + fitting], 1):
            key = key | (column << (bits * k))
        keys.append(key)
    return keys


def _by_range(table: Indices, highest: Indices, borders: Indices) -> list[Indices]:
    if not len(borders):
        return [table]
    ranges = np.searchsorted(borders, highest, side="right")
    ends = np.cumsum(np.bincount(ranges, minlength=len(borders) + 1))
    order = np.argsort(ranges.astype(np.min_scalar_type(len(borders))), kind="stable")
    return [table.take(columns, axis=1) for columns in np.split(order, ends[:-1])]


def _match(parcels: list[list[Indices]], total: int) -> tuple[Indices, Indices]:
    table = np.hstack([table for tables in zip(*parcels, strict=True) for table in tables])
    parcels.clear()  # They take as much memory as the table.
    order = np.lexsort(table[1:])
    for row in table:
        row[:] = row[order]
    del order
    same = (table[1:, 1:] == table[1:, :-1]).all(axis=0)
    is_lone = np.ones(table.shape[1], dtype=bool)
    is_lone[1:] &= ~same
    is_lone[:-1] &= ~same
    owners = (table[0] % max(1, total)).astype(np.int32)
    return table[0, is_lone], np.column_stack([owners[:-1][same], owners[1:][same]])
