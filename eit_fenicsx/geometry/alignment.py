"""Comparing bodies up to what voltages cannot show: a shift, a turn and a scale."""

import numpy as np

from eit_fenicsx.arrays import Array


def aligned(points: Array, own: Array, wanted: Array) -> Array:
    """Move `points` by the similarity that takes the places `own` nearest to those `wanted`."""
    centre, goal = own.mean(axis=0), wanted.mean(axis=0)
    left, sizes, right = np.linalg.svd((own - centre).T @ (wanted - goal))
    signs = np.append(np.ones(len(sizes) - 1), np.linalg.det(left @ right))  # no mirror image
    scale = signs @ sizes / ((own - centre) ** 2).sum()
    return goal + scale * (points - centre) @ (left * signs) @ right
