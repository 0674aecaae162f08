"""A first fit of a model's data to a frame, which faults do not mislead."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.estimation.instrument import contact_values
from eit_fenicsx.measurement.potentials import potential_groups
from eit_fenicsx.measurement.protocol import Protocol

_ROUNDS = 6
_LEAST_SPREAD = 0.02  # relative errors below this all count in full


@dataclass(frozen=True)
class RoughFit:
    """Data ≈ `scale` times a model's, with a further `resistance` in Ohm at every electrode.

    Attributes:
        residual: The relative misfit, in which small voltages count as much as large ones.
        cost: A measure of the same that grows only slowly with a gross error.
    """

    scale: complex
    resistance: complex
    residual: float
    cost: float

    def values(self, model_values: Array, electrodes: int) -> Array:
        """Return the fit's packed electrode matrix."""
        return self.scale * model_values + self.resistance * contact_values(electrodes)


def error_cost(errors: Array, usual: float = 0.1) -> Array:
    """Return Cauchy's loss of relative errors. It grows only slowly beyond the usual one."""
    return np.log1p(np.minimum(np.abs(errors) / usual, 100) ** 2)


def _median(values: Array) -> complex:
    middle = np.median(values.real)
    return middle + 1j * np.median(values.imag) if np.iscomplexobj(values) else middle


class RoughModel:
    """A model's data, to be scaled, and those of a resistance at every electrode.

    Attributes:
        columns: These two, (data, 2). For magnitudes, they have the signs that make them positive.
            Potentials are replaced by their differences.
        weights: The inverse of each datum's size, which is at least the median one.
    """

    def __init__(self, protocol: Protocol, values: Array, magnitudes: bool) -> None:
        contacts = protocol.voltages(contact_values(protocol.electrode_count))
        self.columns = np.column_stack([protocol.voltages(values), contacts])
        # A spike in one potential shifts the pattern's mean, but only two of its differences.
        groups = [] if magnitudes else potential_groups(protocol)
        self._rows = np.concatenate([np.empty(0, int), *groups])
        self._partners = np.concatenate([np.empty(0, int), *(np.roll(g, 1) for g in groups)])
        self.columns = self._differences(self.columns)
        self.columns[np.abs(self.columns[:, 1]) < 1e-9 * np.abs(protocol.currents).max(), 1] = 0
        if magnitudes:
            self.columns = (self.columns * np.where(self.columns[:, :1].real < 0, -1, 1)).real
        sizes = np.abs(self.columns[:, 0])
        self.weights = 1 / np.maximum(sizes, max(np.median(sizes), 1e-3 * sizes.max()))

    def _differences(self, data: Array) -> Array:
        result = data.copy()
        result[self._rows] -= data[self._partners]
        return result

    def fit(self, data: Array, negative_resistance: bool = False) -> RoughFit:
        """Start from medians, and reweight as for Cauchy's errors. NaN is skipped."""
        data = self._differences(data)
        known = ~np.isnan(data)
        columns = self.columns[known] * self.weights[known, None]
        data = data[known] * self.weights[known]
        driven, large = columns[:, 1] != 0, np.abs(columns[:, 0]) > 0.3
        telling = large & ~driven if 4 * (large & ~driven).sum() >= large.sum() else large
        if not telling.any() or not (scale := _median(data[telling] / columns[telling, 0])):
            return RoughFit(0.0, 0.0, 1.0, np.inf)
        rest = data - scale * columns[:, 0]
        resistance = _median(rest[driven] / columns[driven, 1]) if driven.any() else 0.0
        for _ in range(_ROUNDS):
            errors = np.abs(data - columns @ [scale, resistance])
            spread = max(2 * np.median(errors), _LEAST_SPREAD * abs(scale))
            trust = 1 / np.hypot(1, errors / spread)
            scale, resistance = np.linalg.lstsq(columns * trust[:, None], data * trust)[0]
            is_negative = (resistance * np.conj(scale)).real < 0 and not negative_resistance
            if is_negative or np.abs(scale * columns[:, 0]).max() < 1e-6 * spread:
                scale = np.linalg.lstsq(columns[:, :1] * trust[:, None], data * trust)[0][0]
                resistance = 0.0
        fitted = columns @ [scale, resistance]
        residual = np.linalg.norm(data - fitted) / np.linalg.norm(data)
        cost = error_cost((data - fitted) / np.maximum(np.abs(fitted), max(abs(scale), 1e-300)))
        return RoughFit(scale, resistance, float(residual), float(cost.mean()))
