"""Working through long recordings a batch at a time, so that memory does not grow with them."""

from collections.abc import Iterator

import numpy as np

from eit_fenicsx.arrays import Array, Indices

MANY_FRAMES = 10
"""Beyond this, the default method is "1", and its predicted data are the linearised model's."""

_BATCH_VALUES = 2**19


def batches(frames: Indices, width: int) -> Iterator[Indices]:
    """Split frame numbers into batches, given how many values a frame has."""
    step = max(_BATCH_VALUES // width, 1)
    for first in range(0, len(frames), step):
        yield frames[first : first + step]


def evenly(frames: Indices, most: int) -> Indices:
    """Return up to `most` of the frame numbers, evenly spread."""
    count = min(most, len(frames))
    return frames[((np.arange(count) + 0.5) * len(frames) / count).astype(int)]


def strongest(frames: Array, most: int) -> Array:
    """Return a sample of the half of the frames (frames, values) that show most."""
    order = np.argsort(-np.linalg.norm(frames, axis=1), kind="stable")
    return frames[evenly(order[: (len(frames) + 1) // 2], most)]
