"""What every timed program shares. Each runs in a process of its own: PROGRAM TASK IN OUT."""

import json
import re
import sys
import time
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
