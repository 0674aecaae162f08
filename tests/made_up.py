"""Meshes and plausible results for the tests of the output files. No forward model is used."""

import itertools
from dataclasses import replace
from functools import cache
from pathlib import Path

import meshio
import numpy as np

from eit_fenicsx.geometry.clusters import Clusters
from eit_fenicsx.geometry.mesh import Mesh, cell_facets
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.result import Image, Result

DATA = Path(__file__).parent / "data"
PEAK = np.array([0.035, 0.02, 0.09])


@cache
def tank(dim):
    """The disk or the cylinder with 16 electrodes."""
    file = meshio.read(
        DATA / "eidors_cem" / ("disk16.msh" if dim == 2 else "cylinder16.msh"), "gmsh"
    )
    facet, cell = ("line", "triangle", "tetra")[dim - 2 : dim]
    cells, tags = file.cells_dict, file.cell_data_dict["gmsh:physical"]
    return Mesh(file.points[:, :dim], cells[cell], cells[facet], tags[facet] - 1, tags[cell])


def unit_box(dim, steps):
    """The unit square or cube, whose sides are the electrodes: x = 0, x = 1, y = 0 and so on."""
    nodes = np.indices((steps + 1,) * dim).reshape(dim, -1).T
    strides = (steps + 1) ** np.arange(dim)[::-1]
    first = np.flatnonzero((nodes < steps).all(axis=1))
    paths = [np.cumsum([0, *order]) for order in itertools.permutations(strides)]
    cells, points = np.concatenate([first[:, None] + path for path in paths]), nodes / steps
    facets = cell_facets(cells)[0]
    centres = points[facets].mean(axis=1)
    sides = np.stack([centres == 0, centres == 1], axis=2).reshape(len(facets), -1).argmax(axis=1)
    return Mesh(points, cells, facets, sides, np.ones(len(cells), dtype=int))


def made_up_result(mesh, frames=1, phase=0.0, difference=True, methods=("resummed", "1,1")):
    """A rise at PEAK and a weaker dip, strongest in the middle frame; complex with a phase."""
    random = np.random.default_rng(0)
    count, size = mesh.electrode_count, np.ptp(mesh.points, axis=0).max()
    boxes = np.floor(mesh.cell_centres / size * (40 if mesh.dim == 2 else 14))
    keys = np.column_stack([boxes, mesh.regions])
    clusters = Clusters.from_labels(mesh, np.unique(keys, axis=0, return_inverse=True)[1].ravel())

    def bump(centre):
        return np.exp(-np.square(clusters.centres - centre[: mesh.dim]).sum(1) / (size / 8) ** 2)

    turn = np.exp(1j * phase) if phase else 1.0
    course = np.sin(np.pi * np.arange(1, frames + 1) / (frames + 1))[:, None] ** 2
    background = np.full(len(clusters), 0.3) * turn
    change = course * (0.2 * bump(PEAK) * turn**3 - 0.12 * bump(np.array([-0.04, -0.03, 0.04])))
    adjacent = np.eye(count) - np.roll(np.eye(count), 1, axis=0)
    protocol = Protocol.from_matrices(1e-3 * adjacent, adjacent)
    angle = 2 * np.pi * (protocol.pattern - protocol.channel) / count
    reference = 0.01 / (1.3 - np.cos(angle)) / turn
    predicted = reference * (1 + 0.05 * course * np.sin(protocol.pattern / 2 + angle))
    noise = np.full(len(protocol), 4e-5)
    images = {
        method: Image(
            conductivity=background + change / (1 + k),
            deviation=0.05 - 0.03 * np.linalg.norm(clusters.centres[:, :2], axis=1) / size,
            contact_impedance=np.tile(1e-3 * random.lognormal(0, 0.5, count) / turn, (frames, 1)),
            contact_deviation=np.full(count, 0.2),
            contact_positions=np.tile(mesh.electrode_centres + 1e-3, (frames, 1, 1))
            if mesh.dim == 3
            else None,
            predicted=predicted,
            misfit=1 + k + 0.1 * random.random(frames),
            notes=(f"Stopped at order {4 - k}.",),
        )
        for k, method in enumerate(methods)
    }
    return Result(
        mesh=mesh,
        clusters=clusters,
        protocol=protocol,
        measured=predicted + noise * random.normal(size=predicted.shape) * turn,
        reference=reference if difference else None,
        noise=noise,
        reference_conductivity=background,
        images=images,
        frame_rate=13.0 if frames > 1 else None,
        settings={"mesh": {"radius": 0.1, "file": None}, "methods": list(methods)},
        estimates={"background": background[0].item(), "noise": {"level": 4e-5}},
        warnings=("Electrode 3 fits badly. Check its lead.",),
    )


def breathing_result(mesh, depths, falls=(0.3, 0.1)):
    """13 frames a second of two round lungs, at +y and -y, that fall by `falls` times `depths`."""
    one, size = made_up_result(mesh, methods=["1"]), np.ptp(mesh.points, axis=0).max()
    places = (one.clusters.centres - (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2) / size
    lungs = sum(
        fall * (np.hypot(places[:, 0] - 0.2, places[:, 1] - y) < 0.15)
        for fall, y in zip(falls, (0.2, -0.2), strict=True)
    )

    def repeated(array):
        return np.broadcast_to(array, (len(depths), *array.shape[1:]))

    names = "contact_impedance", "predicted", "misfit"
    image = replace(
        one.image(),
        conductivity=one.reference_conductivity * (1 - np.outer(depths, lungs)),
        contact_positions=None,
        **{name: repeated(getattr(one.image(), name)) for name in names},
    )
    return replace(one, measured=repeated(one.measured), images={"1": image}, frame_rate=13.0)
