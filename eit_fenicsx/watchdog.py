"""Ending a job when a host falls silent. MPICH's mpirun would wait for it for ever.

Each host keeps an idle TCP connection to the next, which the two kernels test by themselves, so a
busy host never looks dead. A process of its own watches it, as PETSc holds Python's lock while it
waits. That process runs this file with the standard library alone.
"""

import atexit
import os
import select
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

_PROBES = 5
_USUAL_SECONDS, _MOST_SECONDS = 60, 86_400


def _patience() -> int:
    from eit_fenicsx.errors import InputError, shorten

    text = os.environ.get("EIT_FENICSX_HOST_TIMEOUT") or str(_USUAL_SECONDS)
    if not text.isdecimal():
        raise InputError(f"EIT_FENICSX_HOST_TIMEOUT: {shorten(text)} is no whole number of seconds")
    return min(int(text), _MOST_SECONDS)


def watch_hosts() -> None:
    """Start the watch, where MPICH's mpirun runs on several hosts. Collective."""
    from eit_fenicsx.launchers import is_mpirun_alone_on_hosts
    from eit_fenicsx.parallel import MPI, WORLD

    if not is_mpirun_alone_on_hosts() or not (seconds := _patience()):
        return
    host = WORLD.Split_type(MPI.COMM_TYPE_SHARED)
    ranks, address = host.gather(os.getpid()), None
    host.Free()
    if ranks:
        listener = socket.create_server(("", 0))  # nothing is ever accepted or read from it
        atexit.register(listener.close)
        address = socket.gethostname(), listener.getsockname()[1]
    addresses = [found for found in WORLD.allgather(address) if found]
    if ranks:
        with suppress(OSError):  # a host that cannot be reached by name goes unwatched
            _start_watcher(addresses[addresses.index(address) - 1], seconds, ranks)


def _start_watcher(address: tuple[str, int], seconds: int, ranks: list[int]) -> None:
    with socket.create_connection(address, timeout=5) as line:
        pause = max(seconds // (_PROBES + 1), 1)
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, pause)
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, pause)
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPCNT, _PROBES)
        line.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        files = line.fileno(), int(os.environ["PMI_FD"])
        command = [sys.executable, "-I", "-S", __file__, address[0], *map(str, [*files, *ranks])]
        # Its input closes when this rank ends, in whatever way.
        watcher = subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=files)
    atexit.register(watcher.communicate)


def _watch(host: str, line: int, launcher: int, *ranks: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if line not in select.select([line, sys.stdin], [], [])[0]:
        return
    try:
        os.read(line, 1)
    except ConnectionResetError:  # its rank has ended, which the launcher sees
        return
    except OSError:
        print(f"error: host {host} no longer answers", file=sys.stderr, flush=True)
        time.sleep(0.2)  # the launcher drops output that is still on its way
        os.write(launcher, b"cmd=abort exitcode=1\n")  # what MPI_Abort sends
        if not select.select([sys.stdin], [], [], 5)[0]:  # the launcher was on that host
            for rank in ranks:
                with suppress(ProcessLookupError):
                    os.kill(rank, signal.SIGKILL)


if __name__ == "__main__":
    _watch(sys.argv[1], *map(int, sys.argv[2:]))
