"""What a reconstruction returns. Plain arrays on one rank, in SI units."""

from eit_fenicsx.arrays import Array, row_blocks
from eit_fenicsx.result.parts import Geometry, Image
from eit_fenicsx.result.whole import Result

__all__ = ["Geometry", "Image", "Result", "frame_blocks"]


def frame_blocks(array: Array) -> list[slice]:
    """Return the `row_blocks` of a film as a list."""
    return list(row_blocks(array))
