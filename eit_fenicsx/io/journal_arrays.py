"""A journal as named arrays, which is all that a checkpoint's attributes can hold.

`index` is the bytes of a JSON text that describes each step. For the step numbered n, `n_0` is its
parameters, and `n_1`, `n_2`, … are its terms. An unfinished iteration has `n_offset` and `n_dual`.
"""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.files import plain
from eit_fenicsx.inverse.estimate import Estimate, Progress
from eit_fenicsx.ledger import Cost

FORMAT = 2
"""Of checkpoints. Format 1 has no array `format`, and keeps an iteration's state as terms."""


def to_arrays(journal: Mapping[str, Estimate]) -> dict[str, Array]:
    """Return the steps in today's format."""
    vectors, index = {}, {}
    for number, (name, step) in enumerate(journal.items()):
        for part, values in enumerate((step.parameters, *step.terms)):
            vectors[f"{number}_{part}"] = values
        index[name] = {
            "terms": len(step.terms),
            "counts": step.cost.counts,
            "seconds": step.cost.stage_seconds,
            "outcome": step.outcome,
            "warnings": step.warnings,
            "diverged": step.diverged,
        }
        if step.progress:
            index[name]["steps"] = step.progress.steps
            vectors[f"{number}_offset"] = step.progress.offset
            vectors[f"{number}_dual"] = step.progress.dual
    arrays: dict[str, Array] = {
        name: np.ascontiguousarray(values, float) for name, values in vectors.items()
    }
    arrays["index"] = np.frombuffer(json.dumps(plain(index)).encode(), np.uint8).copy()
    arrays["format"] = np.array([FORMAT])
    return arrays


def from_arrays(stored: Mapping[str, Array]) -> dict[str, Estimate]:
    """Return the steps that arrays of any format hold."""
    arrays = {name: np.atleast_1d(values) for name, values in stored.items()}
    index = json.loads(arrays["index"].astype(np.uint8).tobytes())
    steps = {
        name: _step(arrays, number, entry) for number, (name, entry) in enumerate(index.items())
    }
    if "format" not in arrays:
        return {name: _from_format_1(name, step) for name, step in steps.items()}
    return steps


def _step(arrays: Mapping[str, Array], number: int, entry: Mapping[str, Any]) -> Estimate:
    progress = None
    if "steps" in entry:
        progress = Progress(entry["steps"], arrays[f"{number}_offset"], arrays[f"{number}_dual"])
    return Estimate(
        parameters=arrays[f"{number}_0"],
        terms=tuple(arrays[f"{number}_{k}"] for k in range(1, entry["terms"] + 1)),
        cost=Cost(Counter(entry["counts"]), entry["seconds"]),
        outcome=entry["outcome"],
        warnings=tuple(entry["warnings"]),
        diverged=entry["diverged"],
        progress=progress,
    )


def _from_format_1(name: str, step: Estimate) -> Estimate:
    if not name.endswith(", unfinished"):
        return step
    offset, dual, (steps,) = step.terms
    return replace(step, terms=(), progress=Progress(int(steps), offset, dual))
