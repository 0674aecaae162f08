"""The process that keeps a lease fresh, and removes it when its owner dies. See `leases.py`.

A thread could not do this: PETSc holds the interpreter's lock for a whole factorisation.
It runs without site-packages, so it may import the standard library only.
"""

import os
import select
import shutil
import signal
import sys
from contextlib import suppress

BEAT_SECONDS = 1.0


def keep(folder: str) -> None:
    """Touch `folder` until standard input ends, which only the owner holds open."""
    for number in signal.SIGTERM, signal.SIGUSR1, signal.SIGINT:  # a scheduler signals us too
        signal.signal(number, signal.SIG_IGN)
    while not select.select([sys.stdin], [], [], BEAT_SECONDS)[0]:
        with suppress(OSError):
            os.utime(folder)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    keep(sys.argv[1])
