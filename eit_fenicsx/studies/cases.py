"""The paper's six cases, and its published results."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from eit_fenicsx.errors import InputError, did_you_mean

type Level = Literal["coarse", "dense"]

LOG_CONDUCTIVITY = -3.0
LOG_CONDUCTANCE = -3.0
POSITION_DEVIATION = 0.02


class Resolution(NamedTuple):
    """Edge lengths at the surface and inside, and the number of clusters."""

    surface: float
    interior: float
    clusters: int


LEVELS: dict[Level, Resolution] = {
    "coarse": Resolution(0.064, 0.16, 1000),
    "dense": Resolution(0.031, 0.085, 4000),
}

BLOCKS = (
    ((-0.85, -0.2, -0.6), (0.1, 0.7, 0.3), 0.7),
    ((-0.4, 0.2, -0.2), (0.6, 0.8, 0.7), 0.6),
    ((0.0, -0.8, -0.5), (0.8, 0.0, 0.5), -0.9),
    ((-0.6, -0.9, -0.3), (0.35, -0.4, 0.6), -0.5),
)
"""Corners and log-conductivities of the piecewise constant target. The paper gives none."""

PAPER_METHODS = ("1", "2", "3", "1,1", "1,1,1")


@dataclass(frozen=True)
class Statistics:
    """A prior and a noise level.

    Attributes:
        noise_percent: The paper's (δ₁, δ₂).
        strength_deviation: γ_ρ, of the contacts' log-conductances.
        deviation: γ_κ, of the log-conductivity.
        correlation_length: λ_κ.
    """

    noise_percent: tuple[float, float]
    strength_deviation: float
    deviation: float
    correlation_length: float


@dataclass(frozen=True)
class Case:
    """Data come from `level`: smooth contacts on the coarse mesh, constant ones on the dense."""

    name: str
    level: Level
    truth: Statistics
    assumed: Statistics


_QUIET, _LOW, _HIGH = (0.005, 0.05), (0.01, 0.1), (0.05, 0.5)

CASES = {
    name: Case(name, level, Statistics(*truth), Statistics(*assumed))  # type: ignore[arg-type]
    for name, level, truth, assumed in [
        ("C1", "coarse", (_QUIET, 0.1, 0.1, 1.0), (_LOW, 0.1, 0.1, 1.0)),
        ("C2", "coarse", (_LOW, 0.3, 0.6, 0.6), (_HIGH, 0.3, 0.5, 0.7)),
        ("C3", "dense", (_QUIET, 0.1, 0.1, 1.0), (_LOW, 0.07, 0.1, 1.0)),
        ("C4", "dense", (_QUIET, 0.3, 0.6, 0.6), (_HIGH, 0.2, 0.6, 0.6)),
        ("C5", "dense", (_QUIET, 0.3, 0.6, 0.6), (_HIGH, 0.2, 0.5, 0.7)),
        ("C6", "dense", (_LOW, 0.3, 0.6, 0.6), (_HIGH, 0.2, 0.5, 0.7)),
    ]
}

PUBLISHED_RESIDUALS = {
    "C1": (-1.12, -1.86, -1.86, -2.10, -2.11),
    "C2": (-0.25, -0.70, -0.54, -0.97, -1.99),
    "C3": (-0.73, -1.43, -1.81, -1.99, -2.41),
    "C4": (-0.47, -0.90, -1.06, -1.31, -2.29),
    "C5": (-0.44, -0.90, -1.05, -1.27, -2.23),
    "C6": (-0.44, -0.90, -1.05, -1.27, -2.16),
}
"""log₁₀ of the mean relative residual over the kept draws, for `PAPER_METHODS`."""

PUBLISHED_ERRORS = {
    "C1": (-0.25, -1.20, -1.28, -1.29, -1.29, -1.27),
    "C2": (0.57, 0.11, -0.09, -0.14, -0.19, -0.26),
    "C3": (-0.25, -0.60, -0.52, -0.50, -0.62, -0.70),
    "C4": (0.58, 0.23, 0.19, 0.16, 0.12, 0.11),
    "C5": (0.58, 0.19, 0.14, 0.11, 0.07, 0.05),
    "C6": (0.58, 0.19, 0.14, 0.11, 0.07, 0.05),
}
"""log₁₀ of the mean error over the kept draws, for the initial guess and `PAPER_METHODS`."""

PUBLISHED_EXAMPLES = {
    "prior": {"0": (0.0, 0.53), "1": (-0.42, 0.14), "2": (-1.10, 0.13), "3": (-1.13, 0.10)},
    "blocks": {"0": (0.0, 0.42), "1": (-0.43, 0.20), "2": (-0.83, 0.20), "3": (-1.17, 0.19)},
}
"""log₁₀ of the relative residual and of the error in the paper's two examples of case C5."""


def find_case(name: str) -> Case:
    """Return the case of this name, in either letter case."""
    if name.upper() not in CASES:
        raise InputError(f"--case: there is no case '{name}'. {did_you_mean(name, CASES)}")
    return CASES[name.upper()]
