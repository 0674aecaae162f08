"""Serial code on rank 0 that drives collective work, and failures that never hang.

Inside `on_root`, rank 0 runs ordinary serial code while the other ranks wait. Whenever that code
calls a `@collective` method of a `Service`, the waiting ranks call it too, with the same
arguments. So the inversion needs no MPI, and the ranks cannot take different branches.
"""

import functools
import itertools
import os
import sys
import time
import traceback
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, Concatenate, NoReturn

from mpi4py import MPI

from eit_fenicsx import launchers, mpich
from eit_fenicsx.errors import EitError, InputError, SolverError
from eit_fenicsx.launch import THREAD_VARIABLES, keep_signals_from_petsc

WORLD = MPI.COMM_WORLD

# Here, since commands and scripts alike load this module before they do any work.
if WORLD.size == 1:
    launchers.refuse_separate_jobs()
else:
    mpich.unlink_shared_memory()

_FAILURE_TAG = 32001
_GRACE_SECONDS = 3.0

_numbers = itertools.count()
_services: weakref.WeakValueDictionary[tuple[int, int], "Service"] = weakref.WeakValueDictionary()
_leading: list[MPI.Comm] = []  # the communicator whose other ranks wait for this rank's orders


class Service:
    """An object that lives on all ranks of `comm`. Creating one is collective."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        require_all_ranks(comm)
        self.comm = comm
        self.key = comm.bcast((WORLD.rank, next(_numbers)))
        _services[self.key] = self


def is_leading(comm: MPI.Comm) -> bool:
    """Tell whether the other ranks wait for this one's orders."""
    return comm in _leading


def require_all_ranks(comm: MPI.Comm) -> None:
    """Refuse to start collective work that the waiting ranks would not join."""
    if comm in _leading:
        raise RuntimeError("create bodies and models on all ranks, before calling on_root")


def require_root_section(comm: MPI.Comm) -> None:
    """Refuse to run rank 0's serial code on all ranks, where it would go wrong or hang."""
    if comm.size > 1 and comm not in _leading:
        raise RuntimeError("on several ranks, call this inside model.on_root(task)")


def wait_for_all(comm: MPI.Comm) -> None:
    """A barrier that sleeps, and so leaves the cores to the ranks that still work."""
    request, start = comm.Ibarrier(), time.perf_counter()
    while not request.Test():
        waited = time.perf_counter() - start
        if waited > 1e-3:
            time.sleep(min(waited / 20, 0.01))


def _order(comm: MPI.Comm, message: Any = None) -> Any:
    wait_for_all(comm)
    return comm.bcast(message)


@contextmanager
def _fatal_unless_shared() -> Iterator[None]:
    try:
        yield
    except SolverError:
        raise
    except BaseException as error:
        _abort(error, _failed_ranks())


def collective[S: Service, **P, R](
    method: Callable[Concatenate[S, P], R],
) -> Callable[Concatenate[S, P], R]:
    """Mark a method that all ranks call, or rank 0 alone inside `on_root`.

    It may raise `SolverError`, on all ranks together. Any other failure ends the job.
    """

    @functools.wraps(method)
    def call(service: S, /, *args: P.args, **kwargs: P.kwargs) -> R:
        if service.comm not in _leading:
            return method(service, *args, **kwargs)
        _order(service.comm, ("call", (service.key, method.__name__, args, kwargs)))
        _leading.remove(service.comm)
        try:
            with _fatal_unless_shared():
                return method(service, *args, **kwargs)
        finally:
            _leading.append(service.comm)

    return call


def on_root[R](task: Callable[[], R], comm: MPI.Comm = WORLD) -> R:
    """Run `task` on rank 0; return its result, or raise its exception, on all ranks. Collective."""
    if comm.size == 1 or comm in _leading:
        return task()
    from threadpoolctl import threadpool_limits  # late, as importing it sets a variable

    # The ranks already fill the cores, unless the user has said how many threads each may have.
    chosen = any(name in os.environ for name in THREAD_VARIABLES)
    with nullcontext() if chosen else threadpool_limits(1):
        return _serve(comm) if comm.rank else _lead(task, comm)


def _lead[R](task: Callable[[], R], comm: MPI.Comm) -> R:
    _leading.append(comm)
    try:
        result = task()
        packed = MPI.pickle.dumps(result)  # a failure here can still be shared
    except BaseException as error:
        _order(comm, ("raise", _portable(error)))
        raise
    finally:
        _leading.remove(comm)
    _order(comm, ("return", packed))
    return result


def root_only[R](task: Callable[[], R], comm: MPI.Comm = WORLD) -> R | None:
    """Like `on_root`, but the result stays on rank 0 and the other ranks get None."""
    kept: list[R] = []
    on_root(lambda: kept.append(task()), comm)
    return kept[0] if kept else None


def _serve(comm: MPI.Comm) -> Any:
    while True:
        kind, content = _order(comm)
        if kind == "return":
            return MPI.pickle.loads(content)
        if kind == "raise":
            raise content
        key, name, args, kwargs = content
        with suppress(SolverError), _fatal_unless_shared():  # rank 0 decides what follows
            getattr(_services[key], name)(*args, **kwargs)


def _portable(error: BaseException) -> BaseException:
    try:
        return MPI.pickle.loads(MPI.pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def _failed_ranks() -> set[int]:
    """Tell all ranks that this one failed, and learn which others did."""
    others = [rank for rank in range(WORLD.size) if rank != WORLD.rank]
    requests = [WORLD.isend(WORLD.rank, rank, _FAILURE_TAG) for rank in others]
    failed, deadline = {WORLD.rank}, time.monotonic() + _GRACE_SECONDS
    while len(failed) < WORLD.size and time.monotonic() < deadline:
        if WORLD.iprobe(tag=_FAILURE_TAG):
            failed.add(WORLD.recv(tag=_FAILURE_TAG))
        else:
            time.sleep(0.005)
    MPI.Request.testall(requests)
    return failed


def _status(error: BaseException) -> int:
    if isinstance(error, SystemExit) and isinstance(error.code, int):
        return error.code
    return 2 if isinstance(error, InputError) else 1


def _describe(error: BaseException) -> str:
    if isinstance(error, BrokenPipeError):  # the reader, such as `head`, has seen enough
        return ""
    if isinstance(error, EitError | OSError):
        return f"error: {error}\n"
    if isinstance(error, MemoryError):
        return f"error: out of memory. {error}\n"
    if isinstance(error, KeyboardInterrupt):
        return "interrupted\n"
    if isinstance(error, SystemExit):
        return f"{error.code}\n" if isinstance(error.code, str) else ""
    return "".join(traceback.format_exception(error))


def _abort(error: BaseException, failed: set[int]) -> NoReturn:
    if WORLD.rank > min(failed):
        time.sleep(10 * _GRACE_SECONDS)  # the lowest failed rank speaks, and ends this one
    sys.stderr.write(f"rank {WORLD.rank}: {_describe(error) or 'exited early\n'}")
    sys.stderr.flush()
    time.sleep(0.1)  # the launcher drops output that is still on its way
    WORLD.Abort(_status(error) or 1)


def _flush_or_drop_output() -> None:
    """Leave nothing that Python would fail to write, and complain of, as it exits."""
    try:
        print(end="", file=sys.__stdout__, flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


@contextmanager
def abort_on_failure() -> Iterator[None]:
    """End the whole job with one message when the enclosed code fails on any rank.

    The exit status is 2 for bad input and 1 for any other error.
    """
    keep_signals_from_petsc()
    try:
        yield
        print(end="", flush=True)  # so that a closed pipe shows here
    except BaseException as error:
        _flush_or_drop_output()
        failed = _failed_ranks()
        if len(failed) < WORLD.size:
            _abort(error, failed)
        if WORLD.rank == 0:
            sys.stderr.write(_describe(error))
        raise SystemExit(_status(error)) from None
