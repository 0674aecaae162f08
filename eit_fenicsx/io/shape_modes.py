"""A user's shape model: displacements at some points, carried over to a mesh's nodes."""

from pathlib import Path

import numpy as np
import scipy  # loads its parts on first use

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, as_numbers
from eit_fenicsx.errors import InputError, naming
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.geometry.nearest import nearest, spread_out
from eit_fenicsx.io.data.arrays import container, lookup, numeric, read_variables

_MOST_POINTS = 1000  # that are interpolated; the time grows with them
_SAME_PLACE = 1e-6  # of the body's size
_NEAR = 0.25  # of the body's size, by which the points' bounding box may differ from its own


def read_shape_modes(path: Path, mesh: Mesh, unit: float) -> Array:
    """Return the fields (modes, nodes, dim) in metres. `unit` is the file's, in metres."""
    if (kind := container(path)) == "table":
        raise InputError(f"{path}: expected an .npz or .mat file with `points` and `modes`")
    variables = read_variables(path, kind)
    with naming(path):
        points, modes = (
            unit * as_numbers(numeric(lookup(variables, name), name), name)
            for name in ("points", "modes")
        )
        modes = modes[None] if modes.shape == points.shape else modes
        _check(points, modes, mesh)
        distances, closest = nearest(points, mesh.points)
        if distances.max() < _SAME_PLACE * np.ptp(mesh.points):
            return modes[:, closest[:, 0]]
        some = np.unique(spread_out(points, _MOST_POINTS)[0])
        kernel = "thin_plate_spline" if mesh.dim == 2 else "linear"  # those that bend least
        try:
            # SciPy notices flat points only if rounding leaves a pivot of exactly zero.
            if np.linalg.matrix_rank(points[some] - points[0], rtol=_SAME_PLACE) < mesh.dim:
                raise np.linalg.LinAlgError
            spline = scipy.interpolate.RBFInterpolator(
                points[some], modes[:, some].swapaxes(0, 1), kernel=kernel, degree=1
            )
        except (ValueError, np.linalg.LinAlgError):
            raise InputError("points: they are too few, or lie in one plane or line") from None
    return spline(mesh.points).swapaxes(0, 1)


def _check(points: Array, modes: Array, mesh: Mesh) -> None:
    if points.ndim != 2 or points.shape[1] != mesh.dim or not len(points):
        raise InputError(f"points: expected the shape (points, {mesh.dim}), not {points.shape}")
    if modes.shape[1:] != points.shape or not modes.any():
        raise InputError(
            f"modes: expected displacements of the shape (modes, {len(points)}, {mesh.dim}) "
            f"that are not all zero, but the shape is {modes.shape}"
        )
    limits.check_count(len(modes) * mesh.points.size, limits.VALUES, "numbers at the mesh's nodes")
    own, body = (np.array([p.min(axis=0), p.max(axis=0)]) for p in (points, mesh.points))
    if np.abs(own - body).max() > _NEAR * np.ptp(body, axis=0).max():
        raise InputError(
            f"points: they reach from {own[0].round(4)} to {own[1].round(4)} m, and the body from "
            f"{body[0].round(4)} to {body[1].round(4)} m. They should cover the body or its "
            "surface, in the unit of [mesh]."
        )
