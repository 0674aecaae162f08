"""Label the targets of the Kuopio Tomography Challenge 2023.

    python demos/ktc2023.py INPUT_DIR OUTPUT_DIR [LEVEL]

Reads ref.mat and each dataN.mat, and writes N.mat with 256 x 256 labels in `reconstruction`:
0 water, 1 resistive, 2 conductive. NaN marks withheld data; LEVEL (1 to 7) withholds them here.
The method is described in docs/segmentation.md.

Data: Räsänen et al., doi:10.5281/zenodo.10986692, CC BY 4.0.
"""

import argparse
import re
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.io import savemat

import eit_fenicsx as eit

RADIUS, ELECTRODES, PIXELS = 0.115, 32, 256
WIDTH = np.pi * RADIUS / ELECTRODES
MESH = {"shape": "disk", "radius": RADIUS, "size": 0.0045, "electrode_size": 0.0015}
RING = {"count": ELECTRODES, "width": WIDTH, "first_angle": 90}
LEVELS = range(1, 8)


def tank() -> eit.ForwardModel:
    """Return the tank's model. The data give the conductivity, so any will do. Collective."""
    body = eit.Body(eit.root_only(lambda: eit.Problem(MESH, electrodes=RING).mesh))
    return eit.ForwardModel(body, eit.LogConductivity(body, 1.0), eit.ConstantContacts(body, 1e-5))


def pixel_centres() -> np.ndarray:
    """Return x and y (256, 256, 2), with row 0 at the top."""
    axis = RADIUS * ((2 * np.arange(PIXELS) + 1) / PIXELS - 1)
    return np.stack(np.meshgrid(axis, -axis), axis=-1)


def withhold(data: eit.Measurements, level: int) -> eit.Measurements:
    """Blank the frame's data that drive or read the first 2 (level - 1) electrodes."""
    protocol, lost = data.protocol, slice(2 * (level - 1))
    drives = protocol.currents[lost].any(axis=0)[protocol.pattern]
    reads = protocol.measurements[lost].any(axis=0)[protocol.channel]
    return replace(data, voltages=np.where(drives | reads, np.nan, data.voltages))


def label(model: eit.ForwardModel, data: eit.Measurements) -> np.ndarray:
    """Return the challenge's image (256, 256) of one frame."""
    labels = eit.segment(model, data, grounded_sink=True).labels(pixel_centres())
    return np.maximum(labels, 0).astype(np.uint8)


def read_targets(folder: Path) -> dict[Path, eit.Measurements]:
    """Return each dataN.mat with the reference, in the order of N."""
    paths = [path for path in folder.glob("*.mat") if re.fullmatch(r"data[0-9]+", path.stem)]
    if not paths:
        raise eit.InputError(f"{folder}: expected a folder with ref.mat, data1.mat, data2.mat, ...")
    mesh = eit.Problem(MESH, electrodes=RING).mesh
    return {
        path: eit.Problem(mesh, {"file": path, "reference": folder / "ref.mat"}).recording
        for path in sorted(paths, key=lambda path: int(path.stem.removeprefix("data")))
    }


def write_images(
    model: eit.ForwardModel, targets: dict[Path, eit.Measurements], folder: Path, level: int
) -> None:
    for path, data in targets.items():
        start, data = time.perf_counter(), withhold(data, level)
        with eit.naming(path):
            image = label(model, data)
        output = folder / path.name.removeprefix("data")
        with eit.replacing(output) as temporary:
            savemat(temporary, {"reconstruction": image})
        used, seconds = np.isfinite(data.voltages).sum(), time.perf_counter() - start
        print(f"{output}: {used} data, {seconds:.1f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("input", type=Path, help="folder with ref.mat and dataN.mat")
    parser.add_argument("output", type=Path, help="folder for N.mat")
    parser.add_argument(
        "level", type=int, nargs="?", default=1, choices=LEVELS, help="withhold this level's data"
    )
    arguments = parser.parse_args()
    with eit.abort_on_failure():
        targets = eit.on_root(lambda: read_targets(arguments.input))
        folder = eit.on_root(lambda: eit.output_directory(arguments.output))
        model = tank()
        model.on_root(lambda: write_images(model, targets, folder, arguments.level))
        model.close()


if __name__ == "__main__":
    main()
