"""What the demos share: their arguments, and finding objects in an image."""

import argparse
import os
from pathlib import Path

import numpy as np
from mpi4py import MPI


def arguments(description: str, name: str) -> tuple[Path, Path]:
    """Return the folder of public data, and the one to write into."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    data = os.environ.get("EIT_DATA")
    parser.add_argument(
        "--data", type=Path, default=data, required=not data, help="see docs/real-data.md"
    )
    parser.add_argument("--out", type=Path, default=Path("results") / name)
    given = parser.parse_args()
    return given.data, given.out


def is_root() -> bool:
    return MPI.COMM_WORLD.rank == 0


def say(text: str) -> None:
    if is_root():
        print(text, flush=True)


def find_objects(result, sign: int, count: int, apart: float) -> np.ndarray:
    """Return the centres of the strongest conductive (+1) or resistive (-1) objects.

    Each is the centroid of what exceeds half its peak, within `apart` metres of that peak.
    """
    centres = result.clusters.centres
    contrast = sign * np.log(np.abs(result.conductivity / result.reference_conductivity))
    found = []
    for _ in range(count):
        near = np.linalg.norm(centres - centres[contrast.argmax()], axis=1) < apart
        weights = near * (contrast > contrast.max() / 2) * contrast * result.clusters.volumes
        found.append(weights @ centres / weights.sum())
        contrast = np.where(near, 0, contrast)
    return np.array(found)


def compare(label: str, found: np.ndarray, stated: list) -> None:
    """Print, for each stated place in cm, the nearest of the `found` ones in metres."""
    for place in stated:
        distances = np.linalg.norm(100 * found - place, axis=1)
        nearest = ", ".join(f"{value:.1f}" for value in 100 * found[distances.argmin()])
        say(f"{label}: stated {place} cm, found ({nearest}), {distances.min():.1f} cm apart")
