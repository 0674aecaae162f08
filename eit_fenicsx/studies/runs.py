"""The runs of the complexity study on disk: a JSON file for each solver and number of ranks."""

import json
from pathlib import Path
from typing import Any

from eit_fenicsx.errors import InputError

FORMAT = 1

type Run = dict[str, Any]
"""The keys `format`, `ranks`, `solver`, `sizes` and `exponents`."""


def run_file(folder: Path, solver: str, ranks: int) -> Path:
    return folder / f"run-{solver}-{ranks}.json"


def read_run(path: Path) -> Run:
    try:
        run = json.loads(path.read_text(encoding="utf-8"))
        if run["format"] == FORMAT and {"ranks", "solver", "sizes"} <= set(run):
            return run
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path}: is damaged, or is from a newer release. Choose another --out.")


def read_runs(folder: Path) -> list[Run]:
    return [read_run(path) for path in sorted(folder.glob("run-*.json"))]
