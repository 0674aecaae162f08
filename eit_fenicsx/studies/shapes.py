"""Seeded 2D bodies that are described as a disk with even electrodes, and are not one."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from eit_fenicsx.arrays import Array
from eit_fenicsx.findings import Verdict
from eit_fenicsx.imaging.reconstruction import reconstruct
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.studies.tanks import RADIUS, Keys, Tank, draw_inclusions
from eit_fenicsx.studies.verdicts import BADLY_WRONG

KINDS = "true", "shifted", "ellipse", "chest", "squeezed", "chest, difference"
AS_STATED = {"shape_deviation": 0, "electrode_deviation": 0}

_COUNT, _WIDTH, _THICKNESS = 16, 0.018, 0.05
_CORNERS = 120
_TURN = np.linspace(0, 2 * np.pi, 2001)


@dataclass(frozen=True)
class Trial:
    """One body, and the errors of its image.

    Attributes:
        on_true_body: With the real geometry described, and held fixed.
        on_disk: With the disk described, and held fixed.
        estimated: With the disk described, and default settings. So are `verdict` and `seconds`.
        distance: The root mean square by which that leaves the electrodes off, in radii.
        held_seconds: The time with the disk held fixed.
    """

    kind: str
    on_true_body: float
    on_disk: float
    estimated: float
    verdict: Verdict
    distance: float
    seconds: float
    held_seconds: float


def _radii(kind: str, generator: Generator) -> Array:
    """Draw a real outline as its distances from the centre, up to a factor."""
    ratios = {"ellipse": (1.1, 1.35), "chest": (1.2, 1.45), "squeezed": (1.04, 1.15)}
    ratio = generator.uniform(*ratios.get(kind, (1, 1)))
    angles = _TURN - generator.uniform(0, 2 * np.pi)
    radii = 1 / np.hypot(np.cos(angles) / ratio, np.sin(angles))
    if kind == "chest":
        dent = generator.uniform(0.04, 0.12) * np.exp((np.sin(angles) - 1) / 0.3**2)
        waves = np.cos(np.outer([3, 4], angles) + generator.uniform(0, 2 * np.pi, (2, 1)))
        radii *= 1 - dent + generator.normal(0, 0.02, 2) @ waves
    return radii


def _body(radii: Array, slides: Array) -> dict[str, Keys]:
    """Return the sections of a body with the disk's perimeter, and a belt of electrodes."""
    points = radii * np.exp(1j * _TURN)
    lengths = np.append(0, np.cumsum(np.abs(np.diff(points))))
    points *= 2 * np.pi * RADIUS / lengths[-1]

    def along(shares: Array) -> list[list[float]]:
        places = np.interp(shares % 1, lengths / lengths[-1], points)
        return np.column_stack([places.real, places.imag]).tolist()

    outline = along(np.arange(_CORNERS) / _CORNERS)
    positions = along(np.arange(_COUNT) / _COUNT + slides / (2 * np.pi))
    return {
        "mesh": {"shape": "polygon", "outline": outline, "thickness": _THICKNESS},
        "electrodes": {"positions": positions, "width": _WIDTH},
    }


def draw_body(kind: str, generator: Generator) -> tuple[Tank, Tank, Measurements]:
    """Return a real body, its description as a disk, and its data."""
    form = kind.partition(",")[0]
    radii, spread = _radii(form, generator), {"shifted": 0.03, "chest": 0.015}.get(form, 0)
    body = _body(radii, generator.normal(0, spread, _COUNT))
    narrowest = np.linalg.norm(body["mesh"]["outline"], axis=1).min() / RADIUS
    background = float(np.exp(generator.uniform(np.log(0.05), np.log(1.5))))
    truth = {
        "conductivity": background,
        "contact_impedance": 1e-3 / background * np.exp(generator.uniform(-3, 0.5)),
        "inclusions": [
            ball | {"centre": [0.9 * narrowest * x for x in ball["centre"]]}
            for ball in draw_inclusions(generator, 2, background)
        ],
        "noise": {"of_each": 5e-4, "of_largest": 5e-5},
        "refine": 1,
    }
    protocol = {"drive": "adjacent", "driven": bool(generator.integers(2))}
    real = Tank(kind, body, protocol, truth, kind in ("squeezed", "chest, difference"))
    disk: dict[str, Keys] = {
        "mesh": {"shape": "disk", "radius": RADIUS, "thickness": _THICKNESS},
        "electrodes": {"count": _COUNT, "width": _WIDTH},
    }
    stated, data = real.described_as(disk), real.measure(generator)
    if kind == "squeezed":
        data = replace(data, reference=stated.measure(generator).reference)
    return real, stated, data


def trial(seed: int, number: int) -> Trial:
    """Image a body three ways, on this rank alone. The kinds take turns."""
    generator, kind = np.random.default_rng([seed, number]), KINDS[number % len(KINDS)]
    real, stated, data = draw_body(kind, generator)
    own = real.measure(generator) if kind == "squeezed" else data
    on_true_body = real.error(reconstruct(real.problem(own, prior=AS_STATED)))
    times = [time.process_time()]
    on_disk = stated.error(reconstruct(stated.problem(data, prior=AS_STATED)))
    times.append(time.process_time())
    result = reconstruct(stated.problem(data))
    held, seconds = np.diff([*times, time.process_time()]).tolist()
    assert result.verdict and stated.real_centres is not None
    off = stated.aligned(result.mesh).electrode_centres - stated.real_centres
    distance = float(np.sqrt((off**2).sum(axis=1).mean())) / RADIUS
    error = stated.error(result)
    return Trial(kind, on_true_body, on_disk, error, result.verdict, distance, seconds, held)


def tally(trials: list[Trial]) -> dict[str, Any]:
    """Return the medians, the worst image, and how many badly wrong ones passed as good."""
    names = "on_true_body", "on_disk", "estimated", "distance"
    return {
        "bodies": len(trials),
        **{name: float(np.median([getattr(own, name) for own in trials])) for name in names},
        "worst": max(own.estimated for own in trials),
        "good": sum(own.verdict == "good" for own in trials),
        "badly_wrong_but_good": sum(
            own.verdict == "good" and own.estimated > BADLY_WRONG for own in trials
        ),
        "time_ratio": float(np.median([own.seconds / own.held_seconds for own in trials])),
    }
