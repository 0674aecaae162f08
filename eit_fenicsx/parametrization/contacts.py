"""Contact admittivities: constant as in the complete electrode model, or smooth and movable."""

import math
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array, Mask
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.contact_points import electrode_charts
from eit_fenicsx.parallel import on_root
from eit_fenicsx.parametrization.conductivity import positive
from eit_fenicsx.parametrization.field import LOG_LIMIT, Field
from eit_fenicsx.series import Series

if TYPE_CHECKING:
    from eit_fenicsx.geometry.body import Body


class _Contacts(Field):
    """Contacts whose first parameters are the logarithms of the net conductances' changes."""

    def __init__(
        self, body: "Body", impedance: Array | complex | None, conductance: Array | complex | None
    ) -> None:
        self.points, self.count = body.contact_points, body.electrode_count
        self.areas = np.bincount(
            self.points.electrodes, self.points.weights * self.points.in_contact, self.count
        )
        if impedance is not None and conductance is None:
            conductance = self.areas / positive(impedance, self.count, "contact impedance")
        elif impedance is not None or conductance is None:
            raise InputError("contacts: give either the impedance or the conductance")
        self.conductance = positive(conductance, self.count, "contact conductance")

    def impedances(self, parameters: Array) -> Array:
        """Return each contact region's area over its net conductance, in Ohm m²."""
        return self.areas / self.conductance * np.exp(-parameters[..., : self.count])

    def constrain(self, parameters: Array) -> Array:
        return np.clip(parameters, -LOG_LIMIT, LOG_LIMIT)


class ConstantContacts(_Contacts):
    """The complete electrode model: ζ = conductance · exp(parameter) / area on each contact.

    Give the initial guess as `impedance` in Ohm m² or as net `conductance` in S: one value, or
    one for each electrode.
    """

    def __init__(
        self,
        body: "Body",
        impedance: Array | complex | None = None,
        *,
        conductance: Array | complex | None = None,
    ) -> None:
        super().__init__(body, impedance, conductance)
        self.size = self.count
        self.dependencies = self.points.electrodes[None]

    def evaluate(self, parameters: Series) -> Series:
        admittivity = parameters.exp() * (self.conductance / self.areas)
        return admittivity[self.points.electrodes] * self.points.in_contact


class SmoothContacts(_Contacts):
    """A bump on each electrode, with unknown strength and position. Creating it is collective.

    In an electrode's flat coordinates y, which span [-1, 1], the bump at ξ is proportional to
    exp(a - a / (1 - |y - ξ|² / R²)), and its integral is conductance · exp(ρ). The parameters
    are all ρ, then each electrode's ξ. The bump must stay on its electrode.

    Args:
        body: The body.
        impedance: The initial guess in Ohm m², as for `ConstantContacts`.
        conductance: The same as net conductances in S.
        radius: R.
        steepness: a.
        midpoints: Where ξ is zero, (electrodes, dim). By default the centroids.
    """

    def __init__(
        self,
        body: "Body",
        impedance: Array | complex | None = None,
        *,
        conductance: Array | complex | None = None,
        radius: float = 0.6,
        steepness: float = 4.0,
        midpoints: Array | None = None,
    ) -> None:
        super().__init__(body, impedance, conductance)
        self.radius, self.steepness = radius, steepness
        self.charts = on_root(lambda: electrode_charts(body.mesh, midpoints), body.comm)
        self.size = self.count * body.dim
        self._position_index = np.arange(self.count, self.size).reshape(self.count, -1).T
        self._coordinates = np.empty((body.dim - 1, len(self.points.weights)))
        for electrode, chart in enumerate(self.charts):
            own = self.points.electrodes == electrode
            self._coordinates[:, own] = chart.coordinates(self.points.points[own]).T
            if not (np.linalg.norm(self._coordinates[:, own], axis=0) < 0.9 * radius).any():
                raise InputError(
                    f"electrode {electrode + 1}: no facet lies near its midpoint, so it cannot "
                    "carry a smooth contact. Use constant contacts."
                )
        self.dependencies = np.vstack([np.arange(self.count), self._position_index])[
            :, self.points.electrodes
        ]
        self._support = lru_cache(2)(self._find_support)  # the base point's, and one other

    def _find_support(self, centres: bytes) -> tuple[Array, Array, Array, sparse.csr_array]:
        """Return the points under a bump, their electrodes and coordinates, and the matrix that
        integrates over each electrode.

        The rim is left out: there the bump is below exp(-100), and its series would overflow.
        """
        placed = np.frombuffer(centres).reshape(-1, self.count)[:, self.points.electrodes]
        room = 1 - ((self._coordinates - placed) ** 2).sum(axis=0) / self.radius**2
        inside = np.flatnonzero(room > self.steepness / (100 + self.steepness))
        electrodes = self.points.electrodes[inside].astype(np.intp)
        columns = self.points.weights[inside], electrodes, np.arange(len(inside) + 1)
        integrate = sparse.csc_array(columns, shape=(self.count, len(inside)))
        return inside, electrodes, self._coordinates[:, inside], integrate.tocsr()

    def evaluate(self, parameters: Series) -> Series:
        centres = parameters[self._position_index]
        inside, electrodes, coordinates, integrate = self._support(
            centres.value.astype(float).tobytes()
        )
        # |y - ξ|² expanded, so that series are multiplied for each electrode, not each point.
        room = (self.radius**2 - (centres * centres).map(lambda squares: squares.sum(axis=0)))[
            electrodes
        ]
        for axis, y in enumerate(coordinates):
            room += centres[axis][electrodes] * (2 * y)
        room -= (coordinates**2).sum(axis=0)
        bump = (-self.steepness * self.radius**2 / room).exp()
        scale = parameters[: self.count].exp() * self.conductance / bump.map(integrate.dot)
        values = (bump * scale[electrodes]).coefficients
        everywhere = np.zeros((len(values), len(self.points.weights)), values.dtype)
        for row, own in zip(everywhere, values, strict=True):
            row[inside] = own
        return Series(everywhere)

    def constrain(self, parameters: Array) -> Array:
        result = super().constrain(parameters)
        for index, chart in zip(self._position_index.T, self.charts, strict=True):
            distance = math.hypot(*parameters[index])
            if distance > max(chart.clearance - self.radius, 0):
                direction = parameters[index] / distance
                along = chart.rim @ direction
                gap = self.radius**2 - ((chart.rim**2).sum(axis=1) - along**2)
                hit = (gap > 0) & (along > 0)
                reach = max((along[hit] - np.sqrt(gap[hit])).min(initial=1 - self.radius), 0)
                inside = distance <= reach * (1 + 1e-12)
                result[index] = parameters[index] if inside else reach * direction
        return result

    def positions(self, parameters: Array) -> Array:
        """Return the bumps' centres (electrodes, dim) in metres."""
        centres = zip(self.charts, parameters[self._position_index.T], strict=True)
        return np.array([chart.position(centre) for chart, centre in centres])

    def covers(self, parameters: Array, points: Array, electrodes: Array) -> Mask:
        """Tell which `points`, on these `electrodes`, lie under a bump."""
        covered = np.empty(len(points), dtype=bool)
        for electrode, chart in enumerate(self.charts):
            own, centre = electrodes == electrode, parameters[self._position_index[:, electrode]]
            covered[own] = (
                np.linalg.norm(chart.coordinates(points[own]) - centre, axis=1) < self.radius
            )
        return covered
