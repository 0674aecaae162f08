"""The waiting ranks of a communicator as the workers of `sharing`."""

from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI
from mpi4py.util import pkl5

from eit_fenicsx import sharing
from eit_fenicsx.parallel import Service, collective, is_leading, wait_for_all


def enlist(comm: MPI.Intracomm) -> None:
    """Let rank 0 share work with these ranks whenever it is inside `on_root`. Collective."""
    known = any(isinstance(team, Team) and team.comm == comm for team in sharing.teams)
    if comm.size > 1 and not known and not is_leading(comm):
        sharing.teams.append(Team(comm))


class Team(Service):
    """`sharing.Workers` of which rank k holds part k. Creating one is collective."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        super().__init__(comm)
        self._post = pkl5.Intracomm(comm)  # sends arrays of any size, and without copies
        self._count = 0
        self._part: Any = None

    @property
    def available(self) -> int:
        return self.comm.size if is_leading(self.comm) and not self._count else 0

    def deal(self, parts: Sequence[Any]) -> None:
        """Hand out parts in place of those held. Rank 0."""
        self._part = [*parts, *[None] * (self.comm.size - len(parts))]
        self._scatter(len(parts))

    def map[R](self, function: Callable[..., R], *common: Any) -> list[R]:
        """Return `function(part, *common)` of each part, in order. Rank 0."""
        return _unless_failed(self._map(function, common))

    def regroup(self, function: Callable[..., list[Any]], *common: Any) -> None:
        """Cut each part into parcels, and send the k-th ones to rank k. Rank 0."""
        _unless_failed(self._regroup(function, common))

    # The arguments of a collective method go to all ranks, so the parts are not among them.
    # What a rank keeps for itself stays out of the messages, which would copy it.

    @collective
    def _scatter(self, count: int) -> None:
        if self.comm.rank:
            self._part = self._post.scatter(None)
        else:
            self._post.scatter([None, *self._part[1:]])
            self._part = self._part[0]
        self._count = count

    @collective
    def _map(self, function: Callable[..., Any], common: tuple[Any, ...]) -> list[Any]:
        own = self._attempt(function, common)
        outcomes = self._post.gather(own if self.comm.rank else None)
        return [own, *outcomes[1 : self._count]] if outcomes else []

    @collective
    def _regroup(self, function: Callable[..., Any], common: tuple[Any, ...]) -> list[Any]:
        parcels, rank = self._attempt(function, common), self.comm.rank
        failures = self.comm.allgather(parcels if isinstance(parcels, Exception) else None)
        if all(failure is None for failure in failures):
            parcels = parcels or []
            parcels += [None] * (self.comm.size - len(parcels))
            own, parcels[rank] = parcels[rank], None
            received = self._post.alltoall(parcels)
            received[rank] = own
            self._part = received[: self._count]
        return failures

    def _attempt(self, function: Callable[..., Any], common: tuple[Any, ...]) -> Any:
        """Return this rank's result or exception, once all ranks have theirs. Collective."""
        try:
            outcome = function(self._part, *common) if self.comm.rank < self._count else None
        except Exception as error:
            outcome = error
        wait_for_all(self.comm)
        return outcome


def _unless_failed(outcomes: list[Any]) -> list[Any]:
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
    return outcomes
