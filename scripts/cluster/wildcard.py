"""MPICH's fault between hosts, at its smallest. Run it on two ranks, one on each host.

Rank 0 receives from any source a message that has already arrived. It prints whether that ends.
"""

import time

from mpi4py import MPI

world = MPI.COMM_WORLD
if world.rank == 1:
    world.Send(b"x", 0)
else:
    world.Probe(1)
    request, deadline = world.Irecv(bytearray(1), MPI.ANY_SOURCE), time.monotonic() + 5
    while not (received := request.Test()) and time.monotonic() < deadline:
        pass
    print("received" if received else "hangs")
