"""The time that each program needs for voltages and a Jacobian within a given error."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from benchmarks import tank
from benchmarks.tank import Sizes

ERRORS = 0.01, 0.001
_CLIMBING_BUDGET, _WINNER_BUDGET = 0.3, 4.0  # seconds of repeats

_REFERENCE = Sizes(1.5, 0.5, 30, 30)
_LINEAR = [
    Sizes(10, 0.5, 50, 50),
    Sizes(6, 0.3, 30, 30),
    Sizes(4, 0.2, 15, 15),
    Sizes(3, 0.15, 25, 25),
    Sizes(2.5, 0.12, 15, 15),
    Sizes(2, 0.09, 12, 12),
]
_COARSE = [
    Sizes(10, 1.5, 100, 100),
    Sizes(11, 1, 100, 100),
    Sizes(8, 1, 100, 100),
    Sizes(5, 0.8, 50, 60),
]
_CURVED = [Sizes(3, 0.5, 60, 60), Sizes(2.6, 0.5, 60, 60), Sizes(2, 0.45, 40, 40)]
_STRAIGHT = [
    Sizes(3, 0.55, 16, 60),
    Sizes(3, 0.5, 15, 60),
    Sizes(2.6, 0.5, 15, 60),
    Sizes(2, 0.5, 12, 60),
]
_MESHES = {
    "linear": (_LINEAR, _LINEAR[3:]),
    "curved": (_COARSE, _CURVED),
    "straight": (_COARSE, _STRAIGHT),
    "to refine": (_COARSE, _COARSE[2:]),
}
"""For each kind of element and each of `ERRORS`, ever finer meshes that are graded to suit it."""


class Ladder(NamedTuple):
    """A program's settings, and its key in `_MESHES`. An iterative solver's tolerance is tuned."""

    meshes: str
    settings: dict
    is_iterative: bool = False


PROGRAMS = {
    "ours": (
        "tank_ours",
        Ladder("curved", {"degree": 2, "kind": "multigrid"}, True),
        Ladder("curved", {"degree": 2, "kind": "mumps"}),
        Ladder("to refine", {"degree": 2, "refine": 1, "kind": "multigrid"}, True),
        Ladder("linear", {"degree": 1, "kind": "mumps"}),
        Ladder("linear", {"degree": 1, "refine": 1, "kind": "multigrid"}, True),
    ),
    "pygimli": ("tank_pygimli", Ladder("straight", {"degree": 2}), Ladder("linear", {"degree": 1})),
    "skfem": (
        "tank_skfem",
        Ladder("curved", {"degree": 2, "curve": True}),
        Ladder("straight", {"degree": 2}),
        Ladder("linear", {"degree": 1}),
    ),
    "skfem_two_level": (
        "tank_skfem",
        Ladder("curved", {"degree": 2, "curve": True}, True),
        Ladder("straight", {"degree": 2}, True),
    ),
}
"""Each one's script and ladders. The likeliest winner is first, so that the others stop early."""


def _differences(answer: np.ndarray, reference: np.ndarray) -> dict[str, float]:
    """The first column holds the voltages, of which pyGIMLi gives no signs."""
    norm, sizes = np.linalg.norm, np.abs(reference[:, 0])
    return {
        "voltages": norm(np.abs(answer[:, 0]) - sizes) / norm(sizes),
        "jacobian": norm(answer[:, 1:] - reference[:, 1:]) / norm(reference[:, 1:]),
    }


def _meets(rung: dict, error: float) -> bool:
    return all(value <= error for value in rung["errors"].values())


def _describe(rung: dict) -> str:
    errors = " ".join(f"{value:8.3%}" for value in rung["errors"].values())
    settings = " ".join(f"{name}={value}" for name, value in rung["settings"].items())
    return f"{rung['seconds']:8.3f} s {errors} {rung['nodes']:7} nodes  {settings}"


class Contest:
    """Runs the programs on the tank, and compares their answers with a reference.

    Args:
        run: Runs a script with a task on a file of inputs, and returns its report.
        scratch: A folder for that file.
        cap: No ladder is climbed beyond a rung that took more seconds than this.
    """

    def __init__(self, run: Callable[[str, str, Path], dict], scratch: Path, cap: float) -> None:
        self._run, self._inputs, self._cap = run, scratch / "tank.npz", cap
        self.rungs: dict[str, dict[str, dict]] = {program: {} for program in PROGRAMS}
        settings = {"degree": 2, "kind": "multigrid", "tolerance": 1e-11}
        coarse, fine = (
            self._solve("tank_ours", _REFERENCE, settings | {"refine": k}, 0) for k in (0, 1)
        )
        self._answer = np.array(fine["answer"])
        # The electrodes' edges limit the order to 2, so halving the cells leaves a quarter.
        change = _differences(np.array(coarse["answer"]), self._answer)
        errors = {name: value / 3 for name, value in change.items()}
        self.reference = {"nodes": fine["nodes"], "estimated_errors": errors}
        print("reference", json.dumps(self.reference), flush=True)
        if max(errors.values()) > min(ERRORS) / 5:
            raise RuntimeError("the reference is not accurate enough to judge the programs")

    def _solve(self, script: str, sizes: Sizes, settings: dict, budget: float) -> dict:
        np.savez(self._inputs, **tank.arrays(sizes))
        return self._run(script, json.dumps(settings | {"budget": budget}), self._inputs)

    def _rung(self, program: str, sizes: Sizes, settings: dict, again: bool = False) -> dict:
        """Return a rung's figures. With `again` it is timed at more length."""
        known, key = self.rungs[program], repr((sizes, settings))
        if again or key not in known:
            budget = _WINNER_BUDGET if again else _CLIMBING_BUDGET
            rung = self._solve(PROGRAMS[program][0], sizes, settings, budget)
            rung["errors"] = _differences(np.array(rung.pop("answer")), self._answer)
            rung |= {"sizes_mm": sizes._asdict(), "settings": settings}
            print(f"  {program:16}{_describe(rung)}", flush=True)
            known[key] = min(rung, known.get(key, rung), key=lambda own: own["seconds"])
        return known[key]

    def _climb(self, program: str, ladder: Ladder, error: float, to_beat: float) -> dict:
        """Return the first rung within the error, or else the last one that was worth trying."""
        settings = dict(ladder.settings)
        digits = round(-2 * math.log10(error))  # the Jacobian's error is the tolerance's root
        if ladder.is_iterative:
            settings["tolerance"] = float(f"1e-{digits + 2}")
            to_beat *= 1.5  # what a looser tolerance may save
        for sizes in _MESHES[ladder.meshes][ERRORS.index(error)]:
            rung = self._rung(program, sizes, settings)
            if _meets(rung, error) or rung["seconds"] > min(to_beat, self._cap):
                break
        if ladder.is_iterative and _meets(rung, error) and rung["seconds"] < to_beat:
            for fewer in range(digits + 1, 0, -1):
                looser = self._rung(program, sizes, settings | {"tolerance": float(f"1e-{fewer}")})
                if not _meets(looser, error):
                    break
                rung = min(rung, looser, key=lambda own: own["seconds"])
        return rung

    def fastest(self, program: str, error: float) -> dict:
        """Return the fastest rung within the error.

        If there is none, `reached` is false and the time is a lower bound: that of the fastest
        among the ladders' last rungs.
        """
        ends: list[dict] = []
        for ladder in PROGRAMS[program][1:]:
            to_beat = min((end["seconds"] for end in ends if _meets(end, error)), default=math.inf)
            ends.append(self._climb(program, ladder, error, to_beat))
        best = min(ends, key=lambda end: (not _meets(end, error), end["seconds"]))
        best = self._rung(program, Sizes(**best["sizes_mm"]), best["settings"], again=True)
        return best | {"reached": _meets(best, error)}


def _ratios(best: dict[str, dict], *parts: str) -> dict[str, float] | None:
    """Return the peers' times over ours. That of a peer which missed the error is a lower bound."""
    if not best["ours"]["reached"]:
        return None
    times = {program: sum(rung[part] for part in parts) for program, rung in best.items()}
    ratios = {peer: time / times["ours"] for peer, time in times.items() if peer != "ours"}
    return ratios | {"fastest_peer": min(ratios.values())}


def compare(run: Callable[[str, str, Path], dict], scratch: Path, cap: float) -> dict:
    """Return the figures for the JSON file. The arguments are those of `Contest`."""
    contest, targets = Contest(run, scratch, cap), {}
    for error in ERRORS:
        print(f"Within {error:.1%}: seconds, errors of the voltages and the Jacobian", flush=True)
        best = {program: contest.fastest(program, error) for program in PROGRAMS}
        targets[str(error)] = {
            "best": best,
            "ratios": _ratios(best, "seconds"),
            "ratios_with_preparation": _ratios(best, "seconds", "preparation_seconds"),
        }
    return {
        "problem": tank.PROBLEM,
        "reference": contest.reference,
        "cap_seconds": cap,
        "targets": targets,
        "rungs": {program: list(rungs.values()) for program, rungs in contest.rungs.items()},
    }


def print_summary(figures: dict) -> None:
    for error, target in figures["targets"].items():
        print(f"Fastest within {float(error):.1%}")
        for program, rung in target["best"].items():
            note = "" if rung["reached"] else "  NOT REACHED: the time is a lower bound"
            print(f"  {program:16}{_describe(rung)}{note}")
        for name in "ratios", "ratios_with_preparation":
            print(
                f"  {name}", json.dumps({k: round(v, 1) for k, v in (target[name] or {}).items()})
            )
