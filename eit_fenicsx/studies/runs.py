"""The complexity study's runs on disk: a JSON file for each solver, degree and rank count."""

import json
from pathlib import Path
from typing import Any

from eit_fenicsx.errors import InputError

FORMAT = 1

type Run = dict[str, Any]
"""The keys `format`, `ranks`, `solver`, `sizes` and `exponents`, and `degree` unless it is 1."""


def run_name(run: Run) -> str:
    """Return the solver, with the degree if that is not 1."""
    degree = run.get("degree", 1)
    return run["solver"] if degree == 1 else f"{run['solver']}-degree{degree}"


def run_file(folder: Path, run: Run) -> Path:
    return folder / f"run-{run_name(run)}-{run['ranks']}.json"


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
