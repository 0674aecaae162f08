"""A measurement protocol as a linear map of the electrode matrix.

The electrode matrix Λ takes currents to potentials with the last electrode grounded, so it is
symmetric of order M - 1. Its upper triangle, row by row, is the *packed* electrode matrix.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices, Mask, as_numbers
from eit_fenicsx.errors import InputError


def pack(matrix: Array) -> Array:
    """Return the upper triangles of symmetric matrices (..., m, m)."""
    rows, columns = np.triu_indices(matrix.shape[-1])
    return matrix[..., rows, columns]


def packed_positions(order: int) -> Indices:
    """Return for each entry of a symmetric matrix its place in the packed form."""
    positions = np.empty((order, order), dtype=np.int64)
    rows, columns = np.triu_indices(order)
    positions[rows, columns] = positions[columns, rows] = np.arange(len(rows))
    return positions


def unpack(packed: Array) -> Array:
    """Return the symmetric matrices whose upper triangles are `packed` (..., pairs)."""
    return packed[..., packed_positions(int(np.sqrt(2 * packed.shape[-1])))]


def _matrix(values: Array, name: str) -> Array:
    matrix = as_numbers(values, name, finite=False)
    if matrix.ndim != 2:
        raise InputError(f"{name}: expected a row for each electrode, not the shape {matrix.shape}")
    return matrix


def _columns(values: Indices, name: str, count: int) -> Indices:
    """Return each datum's column, of `count` that there are."""
    numbers = as_numbers(values, name)
    if numbers.ndim != 1:
        raise InputError(f"{name}: expected a number for each datum, not the shape {numbers.shape}")
    if (wrong := (numbers < 0) | (numbers >= count) | (numbers != np.floor(numbers))).any():
        raise InputError(
            f"{name}: there is no {name} {numbers[wrong][0]:g}; they count from 0 to {count - 1}"
        )
    is_whole = isinstance(values, np.ndarray) and values.dtype.kind == "i"
    return values if is_whole else numbers.astype(np.int64)


@dataclass(frozen=True, eq=False, repr=False)
class Protocol:
    """Which currents are driven and which voltages are read.

    Datum i is `measurements[:, channel[i]] @ U`, where U holds the electrode potentials under
    the currents `currents[:, pattern[i]]`.

    Attributes:
        currents: Amperes into each electrode, (electrodes, patterns). Columns sum to zero.
        measurements: Weights of the potentials, (electrodes, channels). Columns sum to zero.
        pattern: The pattern of each datum, from 0.
        channel: The channel of each datum, from 0.
    """

    currents: Array
    measurements: Array
    pattern: Indices
    channel: Indices

    def __repr__(self) -> str:
        return f"<Protocol: {len(self)} data on {self.electrode_count} electrodes>"

    def __post_init__(self) -> None:
        for name, index in ("currents", "pattern"), ("measurements", "channel"):
            matrix = _matrix(getattr(self, name), name)
            object.__setattr__(self, name, matrix)
            object.__setattr__(self, index, _columns(getattr(self, index), index, matrix.shape[1]))
        if len(self.pattern) != len(self.channel):
            raise InputError(
                f"there is a pattern for {len(self.pattern)} data, "
                f"but a channel for {len(self.channel)}"
            )
        if len(self.currents) != len(self.measurements):
            raise InputError(
                f"the currents are for {len(self.currents)} electrodes, "
                f"but the measurements for {len(self.measurements)}"
            )
        for name, matrix in ("current pattern", self.currents), ("channel", self.measurements):
            unbalanced = ~(np.abs(matrix.sum(axis=0)) <= 1e-9 * np.abs(matrix).sum(axis=0))
            if unbalanced.any():
                raise InputError(f"{name} {np.argmax(unbalanced) + 1} does not sum to zero")

    @classmethod
    def from_matrices(cls, currents: Array, measurements: Array) -> "Protocol":
        """Read every channel under every pattern; the channel varies fastest."""
        currents, measurements = (
            _matrix(currents, "currents"),
            _matrix(measurements, "measurements"),
        )
        channels = measurements.shape[1]
        pattern, channel = np.divmod(np.arange(currents.shape[1] * channels), channels)
        return cls(currents, measurements, pattern, channel)

    def __len__(self) -> int:
        return len(self.pattern)

    @property
    def electrode_count(self) -> int:
        """The number of electrodes."""
        return len(self.currents)

    def select(self, which: Mask | Indices) -> "Protocol":
        """Keep some of the data."""
        return replace(self, pattern=self.pattern[which], channel=self.channel[which])

    @cached_property
    def _factors(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The maps from the packed matrix to the potentials that are read, and on to the data.

        Their product has M times as many entries when patterns and channels use all electrodes.
        """
        order = self.electrode_count - 1
        weights = sparse.csr_array(self.measurements[:-1].T)[self.channel].tocoo()
        places = self.pattern[weights.row].astype(np.int64) * order + weights.col
        read, which = np.unique(places, return_inverse=True)
        pattern, electrode = np.divmod(read, order)
        currents = sparse.csr_array(self.currents[:-1].T)[pattern].tocoo()
        pairs = packed_positions(order)[electrode[currents.row], currents.col]
        shape = len(read), order * (order + 1) // 2
        return (
            sparse.csr_array((currents.data, (currents.row, pairs)), shape),
            sparse.csr_array((weights.data, (weights.row, which)), (len(self), len(read))),
        )

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The map (data, pairs) from the packed electrode matrix to the data."""
        drive, read = self._factors
        return sparse.csr_array(read @ drive)

    def voltages(self, packed: Array) -> Array:
        """Return the data (data, ...) of packed electrode matrices (pairs, ...)."""
        drive, read = self._factors
        return read @ (drive @ packed)

    def adjoint(self, data: Array) -> Array:
        """Apply the transpose of `matrix` to (data, ...)."""
        drive, read = self._factors
        return drive.T @ (read.T @ data)

    def renumbered(self, order: Indices) -> "Protocol":
        """Return the protocol if the instrument's cable k leads to electrode `order[k]`."""
        cables = np.argsort(order)
        return replace(self, currents=self.currents[cables], measurements=self.measurements[cables])
