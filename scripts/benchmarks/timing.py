"""What every timed program shares. Each runs in a process of its own: PROGRAM TASK IN OUT."""

import json
import math
import re
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np


def inputs() -> tuple[str, dict[str, np.ndarray]]:
    with np.load(sys.argv[2], allow_pickle=False) as stored:
        return sys.argv[1], dict(stored)


def fastest(work, budget: float = 10.0, most: int = 200):
    """Return the least time of the runs that fit in `budget` seconds, and the last result."""
    times, result = [], None
    while len(times) < most and sum(times) < budget:
        del result  # two results at once would double the peak memory
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_mib() -> float:
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def report(seconds: float, answer: np.ndarray, **more: object) -> None:
    """`answer` lets the driver check that all programs solved the same problem."""
    content = {"seconds": seconds, "peak_mib": peak_mib(), "answer": answer.tolist(), **more}
    Path(sys.argv[3]).write_text(json.dumps(content))


def time_rung(load, prepare, most: int = 30) -> None:
    """Time the voltages and the Jacobian on one mesh. TASK is a JSON table of settings.

    `load(given)` returns the program's mesh, and `prepare(mesh, given, **settings)` the work to
    time. Both run anew for every repeat, so that no repeat profits from a mesh's cached tables.
    The task's `budget` is the seconds to spend on repeats.
    """
    task, given = inputs()
    settings = json.loads(task)
    budget, preparations, runs, end = settings.pop("budget"), [], [], math.inf
    while len(runs) < most and time.perf_counter() < end:
        seconds, work = fastest(partial(prepare, load(given), given, **settings), most=1)
        preparations.append(seconds)
        runs.append(fastest(work, most=1))
        del work
        if len(runs) == 1:  # the first run loads code, which matters only if it is short
            end = time.perf_counter() + (budget if runs[0][0] < max(budget, 1) else 0)
    seconds, (voltages, jacobian, facts) = min(runs, key=lambda run: run[0])
    facts |= {"preparation_seconds": min(preparations), "repeats": len(runs)}
    report(seconds, np.column_stack([voltages, jacobian]), **facts)
