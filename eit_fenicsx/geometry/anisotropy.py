"""Known tensors that multiply the conductivity."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Array, as_numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.clusters import Clusters

type Anisotropy = Mapping[int, ArrayLike] | Array | None

_ASYMMETRY = 1e-6  # what rounding in a file may leave, as a share of the largest entry
_LARGEST_RATIO = 1e8  # of the principal values; beyond it a factorisation keeps few digits


def tensor(value: ArrayLike, dim: int, name: str) -> Array:
    """Return a matrix, from itself or from its principal values along the axes."""
    array = as_numbers(value, name)
    if array.shape not in ((dim,), (dim, dim)):
        raise InputError(
            f"{name}: expected {dim} values along the axes, or {dim} rows of {dim}, "
            f"as the body is {dim}D"
        )
    return _checked(np.diag(array) if array.ndim == 1 else array, name)


def _checked(tensors: Array, name: str) -> Array:
    largest = np.abs(tensors).max(axis=(-2, -1), keepdims=True)
    if (np.abs(tensors - tensors.mT) > _ASYMMETRY * largest).any():
        raise InputError(f"{name}: the matrix must be symmetric")
    tensors = (tensors + tensors.mT) / 2
    principal = np.linalg.eigvalsh(tensors)
    if not (principal[..., 0] * _LARGEST_RATIO > np.abs(principal[..., -1])).all():
        raise InputError(
            f"{name}: the principal values must be positive, in a ratio below {_LARGEST_RATIO:.0e}"
        )
    return tensors


def cluster_tensors(given: Anisotropy, clusters: Clusters) -> Array | None:
    """Return each cluster's tensor (clusters, dim, dim). Regions left out are isotropic."""
    count, dim = clusters.centres.shape
    if given is None:
        return None
    if not isinstance(given, Mapping):
        tensors = as_numbers(given, "anisotropy")
        if tensors.shape != (count, dim, dim):
            raise InputError(
                "anisotropy: expected a table by region, or a matrix for each cluster "
                f"{(count, dim, dim)}, not the shape {tensors.shape}"
            )
        return _checked(tensors, "anisotropy")
    tensors = np.tile(np.eye(dim), (count, 1, 1))
    for tag, value in given.items():
        if tag not in set(clusters.regions.tolist()):
            tags = ", ".join(map(str, np.unique(clusters.regions)))
            raise InputError(f"anisotropy: {tag!r} is none of the regions' tags: {tags}")
        tensors[clusters.regions == tag] = tensor(value, dim, f"anisotropy: region {tag}")
    return tensors
