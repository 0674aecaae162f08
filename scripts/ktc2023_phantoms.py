"""Score demos/ktc2023.py on simulated phantoms, or on the challenge's training targets.

    python scripts/ktc2023_phantoms.py [--count 3] [--seed 0] [--levels 1 7] [--faults 1]
    python scripts/ktc2023_phantoms.py --crowded --levels 4 5 6 7 --seed 0 1
    python scripts/ktc2023_phantoms.py --training $EIT_DATA/ktc2023

Phantoms are simulated on a finer mesh with misplaced electrodes, through an instrument with
errors that the reconstruction does not model in full. They need no public data.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline
from numpy.random import Generator
from scipy import ndimage

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "demos"))
import ktc2023
from ktc2023 import ELECTRODES, PIXELS, RADIUS, WIDTH

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.files import output_directory, replacing, write_json
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.geometry.shapes import disk
from eit_fenicsx.io.matlab import read_mat
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import pair_matrix
from eit_fenicsx.measurement.protocol import Protocol, unpack
from eit_fenicsx.parallel import abort_on_failure, root_only
from eit_fenicsx.parametrization.conductivity import LogConductivity
from eit_fenicsx.parametrization.contacts import ConstantContacts

type Case = tuple[int, Indices, Measurements]
"""The level, the true labels and all the data."""

REACH = RADIUS - 0.008
PIXEL = 2 * RADIUS / PIXELS
CROWDED_GAPS = 0.003, 0.01
"""The least and the greatest distance of a crowded object from its nearest neighbour, in metres."""

SHAPES = ["disk", "ellipse", "polygon", "box", "star", "cross", "corner", "arc", "blob"]


def score(truth: Indices, image: Indices) -> float:
    """Return the challenge's score: the mean structural similarity of the two classes."""

    def blur(values: Array) -> Array:
        return ndimage.gaussian_filter(values * 1.0, sigma=80, radius=160, mode="constant")

    total, inside = 0.0, blur(np.ones(truth.shape))
    for kind in 1, 2:
        real, found = truth == kind, image == kind
        p, q, both = (blur(mask) / inside for mask in (real, found, real & found))
        means = (2 * p * q + 1e-4) / (p**2 + q**2 + 1e-4)
        total += np.mean(means * (2 * (both - p * q) + 9e-4) / (p - p**2 + q - q**2 + 9e-4))
    return float(total / 2)


def outline(rng: Generator) -> Array:
    """Return the corners (n, 2) of a random shape that reaches about 1 from the origin."""
    turn, arm = np.linspace(0, 2 * np.pi, 72, endpoint=False), rng.uniform(0.22, 0.4)
    count = rng.integers(3, 7)
    points: Array
    match rng.choice(SHAPES):
        case "disk":
            points = 0.8 * np.exp(1j * turn)
        case "ellipse":
            points = np.cos(turn) + 2j * arm * np.sin(turn)
        case "polygon":
            points = np.exp(2j * np.pi * (np.arange(count) + rng.uniform(-0.2, 0.2, count)) / count)
        case "box":
            corner = 0.8 + 1j * rng.uniform(0.25, 0.8)
            points = np.array([corner, -corner.conjugate(), -corner, corner.conjugate()])
        case "star":
            points = np.tile([1.15, 0.2 + arm], count)
            points = points * np.exp(1j * np.pi * np.arange(2 * count) / count)
        case "cross":
            points = np.outer(1j ** np.arange(4), [1 - 1j * arm, 1 + 1j * arm, arm + 1j * arm])
        case "corner":
            inner = 2.4 * arm - 1
            x, y = np.array([[-1, 1, 1, inner, inner, -1], [-1, -1, inner, inner, 1, 1]])
            points = 0.8 * (x + 1j * y)
        case "arc":
            rim = np.exp(1j * turn * rng.uniform(0.5, 0.8))
            points = np.append(rim, (0.8 - arm) * rim[::-1])
        case _:
            waves = [rng.normal(0, 0.13) * np.cos(k * turn + rng.uniform(0, 7)) for k in (2, 3, 4)]
            points = 0.8 * (1 + sum(waves)) * np.exp(1j * turn)
    points = points.ravel() * np.exp(2j * np.pi * rng.random())
    return np.column_stack([points.real, points.imag])


def pixels_within(corners: Array) -> Mask:
    """Return the pixels (256, 256) inside an outline."""
    pixels = ktc2023.pixel_centres().reshape(-1, 2)
    return Outline(corners).contains_points(pixels).reshape(PIXELS, PIXELS)


def phantom(rng: Generator) -> Indices:
    """Return the labels (256, 256) of one to four objects, 8 mm from the wall and each other."""
    labels, free = np.zeros((PIXELS, PIXELS), np.uint8), np.ones((PIXELS, PIXELS), bool)
    count = rng.choice([1, 2, 3, 4], p=[0.2, 0.4, 0.3, 0.1])
    for _ in range(count):
        shape = outline(rng) * rng.uniform(0.02, 0.055 - 0.004 * count)
        for attempt in range(500):
            corners = shape * 0.998**attempt + rng.uniform(-0.09, 0.09, 2)
            if np.linalg.norm(corners, axis=1).max() > REACH:
                continue
            inside = pixels_within(corners)
            if free[inside].all():
                labels[inside] = rng.integers(1, 3)
                free &= ndimage.distance_transform_edt(~inside) > 9
                break
    return labels


def crowded_phantom(rng: Generator) -> Indices:
    """Return the labels (256, 256) of three or four objects of both kinds, each next to another."""
    count = rng.integers(3, 5)
    kinds = rng.permutation([1, 2, *rng.integers(1, 3, count - 2)])
    labels, distance = np.zeros((PIXELS, PIXELS), np.uint8), None
    for kind in kinds:
        shape = outline(rng) * rng.uniform(0.02, 0.055 - 0.004 * count)
        while True:
            shape *= 0.9995  # so that it fits in the end
            corners = shape + rng.uniform(-0.09, 0.09, 2)
            if np.linalg.norm(corners, axis=1).max() > REACH:
                continue
            inside = pixels_within(corners)
            if distance is None or CROWDED_GAPS[0] <= distance[inside].min() <= CROWDED_GAPS[1]:
                break
        labels[inside] = kind
        distance = PIXEL * ndimage.distance_transform_edt(labels == 0)
    return labels


def challenge_protocol() -> Protocol:
    """Return the 76 patterns of the challenge, each with 31 channels."""
    odd = range(1, ELECTRODES, 2)
    pairs = [(source, (source + 2) % ELECTRODES) for source in odd]
    pairs += [(source, sink) for sink in (1, 9, 17, 25) for source in odd if source != sink]
    channels = pair_matrix(ELECTRODES, [(k, k + 1) for k in range(1, ELECTRODES)])
    return Protocol.from_matrices(1.46e-3 * pair_matrix(ELECTRODES, pairs), channels)


class Instrument:
    """Reads the moduli of potentials over the grounded sink, with errors `faults` times those
    that the training files suggest. As there, electrode 31 is faulty."""

    FAULTY = 30

    def __init__(self, rng: Generator, faults: float) -> None:
        self.rng, self.faults, self.protocol = rng, faults, challenge_protocol()
        currents = self.protocol.currents
        self.currents = currents * (1 + self.error(0.025))[currents.argmax(axis=0)]
        self.gains, self.squares = 1 + self.error(0.006), self.error(3e-4)
        self.gains[self.FAULTY] -= 0.03 * faults
        self.channel_gains = 1 + self.error(0.002)[1:]
        self.leaks = self.error(3e-7) + faults * (2e-7 + 1j * rng.uniform(1e-6, 3e-6, ELECTRODES))

    def error(self, deviation: float) -> Array:
        return self.rng.normal(0, deviation * self.faults, ELECTRODES)

    def measure(self, packed: Array) -> Array:
        """Return the volts (2356,) of a packed electrode matrix in ohms."""
        ohms = np.pad(unpack(packed), (0, 1)) + np.diag(self.error(0.5))
        gains, rows = self.gains + self.error(2e-4), []
        for current in self.currents.T:
            sink = current.argmin()
            grounded = ohms - ohms[sink] - ohms[:, [sink]] + ohms[sink, sink]
            ideal = grounded @ current * (1 + self.error(5e-4)[0])
            volts = np.abs(np.linalg.solve(np.eye(ELECTRODES) + grounded * self.leaks, ideal))
            volts = gains * volts + self.squares * volts**2 + self.error(1e-4)
            volts[self.FAULTY] += self.error(2e-3)[0]
            if current[self.FAULTY] > 0 and self.rng.random() < 0.15:
                volts = 0.98 * volts + self.error(3e-3)
                volts[self.FAULTY] += 0.1
            channels = volts @ self.protocol.measurements
            rows.append(self.channel_gains * channels + self.error(5e-5)[1:])
        return np.concatenate(rows)


def true_tank(seed: int) -> ForwardModel:
    """Return a fine model with uneven electrodes and contacts. Collective."""
    rng = np.random.default_rng(seed)
    angles = np.arange(ELECTRODES) * 360 / ELECTRODES + np.append(0, rng.normal(0, 0.1, 31))
    widths = WIDTH * (1 + rng.normal(0, 0.02, ELECTRODES))
    ring = Ring(ELECTRODES, widths.tolist(), first_angle=90, angles=angles.tolist())
    body = Body(root_only(lambda: disk(RADIUS, ring, 0.05, size=0.002, electrode_size=0.0004)))
    contacts = ConstantContacts(body, rng.uniform(5e-4, 1e-2, ELECTRODES))
    return ForwardModel(body, LogConductivity(body, 0.0156), contacts)


def simulated(
    model: ForwardModel,
    draw: Callable[[Generator], Indices],
    levels: list[int],
    count: int,
    seed: int,
    faults: float,
) -> Iterator[Case]:
    """Yield `count` new phantoms for each level, all through one instrument."""
    instrument = Instrument(np.random.default_rng([seed, 0]), faults)
    reference, centres = instrument.measure(model.at().values), model.body.clusters.centres
    columns, rows = ((1 + centres * [1, -1] / RADIUS) * PIXELS / 2).astype(int).T
    for level in levels:
        for number in range(count):
            rng = np.random.default_rng([seed, level, number])
            truth, metal = draw(rng), 10 ** rng.uniform(1.3, 3)
            water = rng.normal(0, 0.03) + centres @ rng.normal(0, 0.01 * faults, 2)
            logarithm = water + np.log([1, 1e-4, metal])[truth[rows, columns]]
            values = model.at(np.pad(logarithm, (0, ELECTRODES))).values
            voltages = instrument.measure(values)
            yield level, truth, Measurements(instrument.protocol, voltages, reference)


def training(folder: Path, levels: list[int]) -> Iterator[Case]:
    """Yield each real target at each level."""
    targets = ktc2023.read_targets(folder)
    for level in levels:
        for path, data in targets.items():
            yield level, read_mat(folder / path.name.replace("data", "true"))["truth"], data


def evaluate(model: ForwardModel, cases: Iterator[Case], out: Path | None) -> None:
    """Print the scores by level; with `out`, also write them and draw the images."""
    folder = out and output_directory(out)
    scores: dict[int, list[float]] = {}
    pictures: dict[int, list[tuple[Indices, Indices, str]]] = {}
    seconds = []
    for level, truth, data in cases:
        start = time.process_time()
        image = ktc2023.label(model, ktc2023.withhold(data, level))
        seconds.append(time.process_time() - start)
        scores.setdefault(level, []).append(score(truth, image))
        title = f"level {level}: {scores[level][-1]:.2f}"
        pictures.setdefault(level, []).append((truth, image, title))
    for level, values in scores.items():
        print(f"level {level}: mean {np.mean(values):.3f} of", *(f"{v:.3f}" for v in values))
    mean = np.mean(list(scores.values()))
    print(f"mean {mean:.3f}, or {21 * mean:.2f} of 21; at most {max(seconds):.1f} s of CPU each")
    if folder:
        write_json(folder / "scores.json", {"format": 1, "scores": scores, "seconds": seconds})
        shape = len(seconds) // len(scores), len(scores)
        figure = Figure(figsize=(2.2 * shape[1], 2.3 * shape[0]), layout="constrained")
        panels = figure.subplots(*shape, squeeze=False).T.flat
        for panel, (truth, image, title) in zip(panels, chain(*pictures.values()), strict=True):
            panel.imshow(np.array([0, -1, 1])[image], cmap="bwr", vmin=-2, vmax=2)
            panel.contour(truth > 0, [0.5], colors="black", linewidths=0.7)
            panel.set(title=title, xticks=[], yticks=[])
        with replacing(folder / "images.png") as temporary:
            figure.savefig(temporary)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    every = list(ktc2023.LEVELS)
    parser.add_argument("--training", type=Path, help="score the real targets in this folder")
    parser.add_argument("--levels", type=int, nargs="+", default=every, choices=every)
    parser.add_argument("--count", type=int, default=3, help="phantoms for each level and seed")
    parser.add_argument(
        "--seed", type=int, nargs="+", default=[0], help="each has its own tank and instrument"
    )
    parser.add_argument(
        "--crowded", action="store_true", help="three or four objects, 3 to 10 mm apart"
    )
    parser.add_argument("--faults", type=float, default=1, help="factor on the instrument's errors")
    parser.add_argument("--out", type=Path, help="folder for scores.json and images.png")
    options = parser.parse_args()
    if options.count < 1 or min(options.seed) < 0 or not 0 <= options.faults <= 10:
        parser.error("expected a count from 1, seeds from 0, and faults from 0 to 10")
    levels = sorted(set(options.levels))
    with abort_on_failure():
        model = ktc2023.tank()
        if options.training:
            cases = training(options.training, levels)
        else:
            draw = crowded_phantom if options.crowded else phantom
            tanks = {seed: true_tank(seed) for seed in options.seed}
            cases = chain.from_iterable(
                simulated(fine, draw, levels, options.count, seed, options.faults)
                for seed, fine in tanks.items()
            )
        model.on_root(lambda: evaluate(model, cases, options.out))


if __name__ == "__main__":
    main()
