"""Work on the rows of large arrays, which rank 0 shares with the ranks that wait for it.

Inside `on_root`, the ranks of an enlisted `Team` each take a slab of rows. Anywhere else the caller
does all the work, with the same code and the same result. This module does not load MPI.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from eit_fenicsx.arrays import Array, row_blocks

SMALLEST_SLAB = 25_000
"""Rows. Smaller slabs put more ranks to work, but waking them takes longer than it saves."""


class Workers(Protocol):
    """Ranks that each hold at most one part. Rank 0 calls the methods.

    Functions must be importable by name. If some fail, the first part's exception is raised.
    """

    @property
    def available(self) -> int:
        """How many parts they can take now."""

    def deal(self, parts: Sequence[Any]) -> None:
        """Hand out parts in place of those held."""

    def map[R](self, function: Callable[..., R], *common: Any) -> list[R]:
        """Return `function(part, *common)` of each part, in order."""

    def regroup(self, function: Callable[..., list[Any]], *common: Any) -> None:
        """Cut each part into a parcel for every part; part k becomes the list of k-th parcels."""


class _Alone:
    """The caller as the only worker."""

    available = 1

    def deal(self, parts: Sequence[Any]) -> None:
        self._parts = parts

    def map[R](self, function: Callable[..., R], *common: Any) -> list[R]:
        return [function(part, *common) for part in self._parts]

    def regroup(self, function: Callable[..., list[Any]], *common: Any) -> None:
        self._parts = [list(parcels) for parcels in zip(*self.map(function, *common), strict=True)]


teams: list[Workers] = []
"""All that `team.enlist` has made."""


def slabs(rows: int, ranks: int | None = None) -> list[slice]:
    """Divide rows evenly among as many ranks as pay, out of `ranks` or of those that wait."""
    ranks = ranks or max([1, *(team.available for team in teams)])
    count = max(1, min(ranks, rows // SMALLEST_SLAB))
    return [slice(*ends) for ends in pairwise(rows * k // count for k in range(count + 1))]


@contextmanager
def dealt(parts: Sequence[Any]) -> Iterator[Workers]:
    """Yield workers that hold a part each, such as one for each of `slabs`. Rank 0."""
    workers = next((team for team in teams if 1 < len(parts) <= team.available), _Alone())
    workers.deal(parts)
    try:
        yield workers
    finally:
        workers.deal([])


def by_rows(function: Callable[..., Array], rows: Array, *common: Any) -> Array:
    """Return `function(rows, *common)`, where it treats each row by itself. Rank 0."""
    with dealt([rows[slab] for slab in slabs(len(rows))]) as workers:
        return joined(workers.map(_in_blocks, function, common))


def joined(parts: Sequence[Array]) -> Array:
    """Concatenate, without copying a single part."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _in_blocks(rows: Array, function: Callable[..., Array], common: tuple[Any, ...]) -> Array:
    blocks = list(row_blocks(rows)) or [slice(0)]
    return joined([function(rows[block], *common) for block in blocks])
