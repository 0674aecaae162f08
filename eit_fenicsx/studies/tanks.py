"""Seeded problems of varied bodies and protocols, with their true images."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.random import Generator

from eit_fenicsx.arrays import Array
from eit_fenicsx.geometry.alignment import aligned
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.imaging.simulation import simulate
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.problem.problem import Problem
from eit_fenicsx.result import Result

type Keys = dict[str, Any]

RADIUS = 0.1
COARSE = {"size": 0.016, "electrode_size": 0.007}
"""The mesh sizes in 3D, which keep a problem to seconds."""

_TURN = np.linspace(0, 2 * np.pi, 48, endpoint=False)
_OUTLINES = {
    "ellipse": np.column_stack([0.125 * np.cos(_TURN), 0.09 * np.sin(_TURN)]).tolist(),
    "rectangle": [[-0.12, -0.09], [0.12, -0.09], [0.12, 0.09], [-0.12, 0.09]],
}
_BODIES = [  # the shape, its electrodes, and how often it is drawn
    ("disk", 16, 8),
    ("disk", 8, 1),
    ("disk", 12, 2),
    ("disk", 32, 1),
    ("ellipse", 16, 3),
    ("rectangle", 16, 2),
    ("cylinder", 16, 1),
]
_PROTOCOLS: list[Keys] = [
    {"drive": "adjacent", "driven": False},
    {"drive": "adjacent", "driven": False},
    {"drive": "adjacent"},
    {"drive": "skip", "skip": 2, "measure": "skip", "driven": False},
    {"drive": "skip", "skip": 2, "measure": "adjacent"},
    {"drive": "opposite", "measure": "adjacent", "driven": False},
    {"drive": "adjacent", "measure": "potentials"},
    {"drive": "trigonometric", "measure": "potentials"},
]
_FILM = 12  # frames


@dataclass(frozen=True, eq=False)
class Tank:
    """A body as it is described, and the truth about it.

    Attributes:
        name: Its kind, in words.
        body: The sections [mesh] and [electrodes].
        truth: The section [simulation].
        is_difference: Whether the image is to have a reference.
        is_film: Whether the objects fade in over several frames.
        real_centres: Where the electrodes are, if the description is wrong.
    """

    name: str
    body: dict[str, Keys]
    protocol: Keys
    truth: Keys
    is_difference: bool
    is_film: bool = False
    magnitudes: bool = False
    real_centres: Array | None = None

    def described_as(self, body: dict[str, Keys]) -> "Tank":
        """Return the same truth with a wrong description."""
        return replace(self, body=body, real_centres=self._problem().mesh.electrode_centres)

    def aligned(self, mesh: Mesh) -> Mesh:
        """Shift, turn and scale a mesh so that its electrodes are nearest to the real ones."""
        if self.real_centres is None:
            return mesh
        return mesh.changed(points=aligned(mesh.points, mesh.electrode_centres, self.real_centres))

    def _problem(self, **sections: Any) -> Problem:
        keys: Keys = self.body | sections
        return Problem(**keys, comm=MPI.COMM_SELF)

    def stated_protocol(self) -> Protocol:
        return self._problem(protocol=self.protocol).protocol

    def measure(self, generator: Generator, protocol: Protocol | None = None) -> Measurements:
        """Simulate on a finer mesh than the image's, by default with the stated protocol."""
        truth: Keys = self.truth | {"noise": {}}
        exact = simulate(self._problem(protocol=protocol or self.protocol, simulation=truth))
        assert exact.reference is not None
        shares = np.linspace(0.5, 1, _FILM) if self.is_film else np.ones(1)
        frames = exact.reference + np.outer([0, *shares], exact.voltages[0] - exact.reference)
        noise, sizes = self.truth["noise"], np.abs(frames)
        deviations = np.hypot(noise["of_largest"] * sizes.max(), noise["of_each"] * sizes)
        white = generator.standard_normal((2, *frames.shape))
        frames += deviations * (white[0] + 1j * white[1] if np.iscomplexobj(frames) else white[0])
        frames = np.abs(frames) if self.magnitudes else frames
        reference = frames[0] if self.is_difference else None
        return Measurements(exact.protocol, frames[1:], reference, self.magnitudes)

    def problem(self, data: Measurements, **sections: Any) -> Problem:
        return self._problem(data=data, **sections)

    def error(self, result: Result) -> float:
        """Return the L² error of log(σ / background) in the last frame, over the truth's norm.

        So a blank image scores 1.
        """
        mesh, truth = self.aligned(result.mesh), np.zeros(len(result.mesh.cells))
        for ball in self.truth["inclusions"]:
            inside = np.linalg.norm(mesh.cell_centres - ball["centre"], axis=1) < ball["radius"]
            truth[inside] = np.log(abs(ball["conductivity"] / self.truth["conductivity"]))
        ratio = result.image().conductivity[-1] / result.reference_conductivity
        errors = np.log(np.abs(ratio))[result.clusters.labels] - truth
        return float(np.sqrt((mesh.cell_volumes @ errors**2) / (mesh.cell_volumes @ truth**2)))


def body_sections(shape: str, count: int) -> dict[str, Keys]:
    if shape == "cylinder":
        return {
            "mesh": {"shape": shape, "radius": RADIUS, "height": 0.12} | COARSE,
            "electrodes": {"count": count // 2, "width": 0.025, "z": [0.035, 0.085]},
        }
    mesh: Keys = {"shape": "disk", "radius": RADIUS}
    if shape in _OUTLINES:
        mesh = {"shape": "polygon", "outline": _OUTLINES[shape]}
    return {
        "mesh": mesh | {"thickness": 0.05},
        "electrodes": {"count": count, "width": 0.2 / count, "first_angle": 11.25},
    }


def draw_inclusions(generator: Generator, dim: int, background: complex) -> list[Keys]:
    """Draw one to three balls that do not touch. Some lie close to the wall."""
    balls: list[Keys] = []
    for _ in range(generator.integers(1, 4)):
        radius, angle = generator.uniform(0.018, 0.035), generator.uniform(0, 2 * np.pi)
        distance = (0.088 - radius) * np.sqrt(generator.uniform())
        centre: Array = distance * np.array([np.cos(angle), np.sin(angle)])
        if dim == 3:
            radius, centre = max(radius, 0.028), np.append(centre, generator.uniform(0.045, 0.075))
        factor = np.exp(generator.choice([-1, 1]) * generator.uniform(0.4, 2.3))
        if all(np.linalg.norm(centre - b["centre"]) > radius + b["radius"] for b in balls):
            balls.append(
                {"centre": centre.tolist(), "radius": radius, "conductivity": background * factor}
            )
    return balls


def draw_tank(generator: Generator) -> Tank:
    """Draw a body, a protocol, objects, contacts, a noise level and a kind of image."""
    weights = np.array([weight for _, _, weight in _BODIES])
    shape, count, _ = _BODIES[generator.choice(len(_BODIES), p=weights / weights.sum())]
    # With few electrodes, only these protocols have enough data.
    choices = _PROTOCOLS if count > 8 and shape != "cylinder" else _PROTOCOLS[:3] + _PROTOCOLS[6:]
    protocol = choices[generator.integers(len(choices))]
    is_difference, kind = generator.uniform() < 0.65, generator.uniform()
    background: complex = float(np.exp(generator.uniform(np.log(0.05), np.log(1.5))))
    impedance = 1e-3 / abs(background) * np.exp(generator.uniform(-3, 0.5))
    if is_complex := kind < 0.08 and shape != "cylinder":
        background *= 1 + 0.15j
    of_each = float(np.exp(generator.uniform(np.log(2e-4), np.log(4e-3))))
    truth = {
        "conductivity": background,
        "contact_impedance": (impedance * generator.lognormal(0, 0.3, count)).tolist(),
        "inclusions": draw_inclusions(generator, 2 + (shape == "cylinder"), background),
        "noise": {"of_each": of_each, "of_largest": of_each / 20},
        "refine": 1,
    }
    is_film = 0.08 <= kind < 0.2
    magnitudes = 0.2 <= kind < 0.3 and protocol.get("measure") != "potentials"
    words = [
        f"{shape} with {count} electrodes",
        f"{protocol['drive']} to {protocol.get('measure', 'adjacent')}",
        "difference" if is_difference else "absolute",
        *["complex"] * is_complex,
        *["film"] * is_film,
        *["magnitudes"] * magnitudes,
    ]
    body = body_sections(shape, count)
    return Tank(", ".join(words), body, protocol, truth, is_difference, is_film, magnitudes)
