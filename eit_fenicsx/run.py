"""The entry point: `python -m eit_fenicsx.run`, with or without `mpirun`.

Some things must be settled before MPI or NumPy load, so this module imports them late.
"""

import gc
import os
import signal
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path
from types import FrameType

from eit_fenicsx.launch import begin_loading, defer_numpy_extras, start_mpi
from eit_fenicsx.watchdog import watch_hosts


def _stop(number: int, frame: FrameType | None) -> None:
    """End at once. Every file is either whole or not yet under its name, so nothing is lost."""
    from mpi4py import MPI

    from eit_fenicsx.leases import release_all

    release_all()  # the output folder, and factors on disk
    if MPI.COMM_WORLD.rank == 0:
        os.write(2, f"stopped by {signal.Signals(number).name}\n".encode())
    if MPI.COMM_WORLD.size > 1:
        time.sleep(0.2)
        MPI.COMM_WORLD.Abort(1)
    os._exit(1)


def main() -> None:
    """Run the command in `sys.argv`."""
    begin_loading()
    # MPI's threads inherit this mask. SIGTERM would crash one of them while METIS traps it.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    start_mpi()
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    from eit_fenicsx.parallel import WORLD, abort_on_failure

    for number in signal.SIGTERM, signal.SIGUSR1:
        signal.signal(number, _stop)
    with (
        Path(os.devnull).open("w") as nowhere,
        redirect_stdout(sys.stdout if WORLD.rank == 0 else nowhere),
        abort_on_failure(),
    ):
        watch_hosts()
        defer_numpy_extras()
        from eit_fenicsx.cli.app import dispatch

        dispatch(sys.argv[1:])
    gc.freeze()  # or Python would search all objects for garbage, several times, as it exits


if __name__ == "__main__":
    main()
