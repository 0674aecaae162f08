"""The numbers in a Gmsh file's sections.

meshio makes room for whatever counts and node tags it meets, so these are checked before it reads.
"""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import meshio
import numpy as np
from meshio._common import num_nodes_per_cell

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError

_CHECKED_BYTES = 2**24
"""A larger file is not read twice. If it asks for more memory than there is, it is refused then."""
_HARMLESS_TAG, _LARGEST_TAG = 10**6, 10**8
"""Tags may leave gaps, but meshio takes 8 bytes for each number up to the largest."""


@dataclass(frozen=True)
class Numbers:
    """A file's numbers, as text or binary. `size` is the NumPy type of its counts."""

    file: BinaryIO
    is_text: bool
    size: str

    def take(self, kind: str, count: int) -> Array:
        if not 0 <= count <= os.fstat(self.file.fileno()).st_size:
            raise ValueError("a count is larger than the file")
        return np.fromfile(self.file, kind, int(count), sep=" " if self.is_text else "")

    def count(self) -> int:
        return int(self.take(self.size, 1)[0])

    def spelled(self, values: Array) -> bytes:
        if self.is_text:
            return " ".join(map(str, values.ravel().tolist())).encode() + b"\n"
        return values.tobytes()


def check_counts(path: Path, text: bytes, version: bytes, is_text: bool, size: str) -> None:
    """Refuse a file whose nodes or elements cannot be as many, or so numbered, as it says."""
    nodes, elements = (re.search(rb"\$\s*%b[^\S\n]*\n" % n, text) for n in (b"Nodes", b"Elements"))
    if len(text) > _CHECKED_BYTES or not nodes:
        return
    with path.open("rb") as file:
        numbers = Numbers(file, is_text, size)
        file.seek(nodes.end())
        if version.startswith(b"2"):
            count = int(file.readline())
            if is_text:
                _check_tags(numbers.take("f8", 4 * count)[::4])
            else:  # meshio itself insists on tags without gaps.
                numbers.take("i4,3f8", count)
        elif version == b"4.1":
            _check_nodes(numbers)
            if elements:
                file.seek(elements.end())
                _check_elements(numbers)


def _check_tags(tags: Array, declared: float = np.inf) -> None:
    if (largest := tags.max(initial=0)) > max(declared, _HARMLESS_TAG):
        raise ValueError(f"node {largest} lies beyond the last, {declared}")
    if largest > _LARGEST_TAG:
        raise InputError(
            f"has a node with the tag {largest:.0f}, above the limit of {_LARGEST_TAG:,}. It is "
            "damaged, or must be saved again with Mesh.Renumber = 1."
        )


def _check_nodes(numbers: Numbers) -> None:
    blocks, total, _, largest = numbers.take(numbers.size, 4).tolist()
    for _ in range(blocks):
        dim, _, is_parametric = numbers.take("i4", 3).tolist()
        count = numbers.count()
        _check_tags(numbers.take(numbers.size, count), largest)
        numbers.take("f8", count * (3 + dim * is_parametric))
        total -= count
    if total:
        raise ValueError("the nodes are not as many as declared")


def _check_elements(numbers: Numbers) -> None:
    for _ in range(numbers.take(numbers.size, 4)[0]):
        kind = meshio.gmsh.gmsh_to_meshio_type[numbers.take("i4", 3)[2]]
        numbers.take(numbers.size, numbers.count() * (1 + num_nodes_per_cell[kind]))
