"""Contact admittivities: constant as in the complete electrode model, or smooth and movable."""

from typing import TYPE_CHECKING

import numpy as np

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
        self._support: tuple[bytes, Array] = (b"", np.empty(0))

    def _points_inside(self, parameters: Array) -> Array:
        """The points under a bump, less its rim: there the bump is below exp(-100), and the
        coefficients of its reciprocal would overflow."""
        centres = parameters[self._position_index]
        if centres.tobytes() != self._support[0]:
            squares = ((self._coordinates - centres[:, self.points.electrodes]) ** 2).sum(axis=0)
            inside = 1 - squares / self.radius**2 > self.steepness / (100 + self.steepness)
            self._support = centres.tobytes(), np.flatnonzero(inside)
        return self._support[1]

    def evaluate(self, parameters: Series) -> Series:
        inside = self._points_inside(parameters.value)
        electrodes, weights = self.points.electrodes[inside], self.points.weights[inside]
        centres = [parameters[index] for index in self._position_index]
        # |y - ξ|² expanded, so that series are multiplied for each electrode, not each point.
        room = (1 - sum(centre * centre for centre in centres) / self.radius**2)[electrodes]
        for centre, y in zip(centres, self._coordinates[:, inside], strict=True):
            room += centre[electrodes] * (2 * y / self.radius**2) - (y / self.radius) ** 2
        bump = (self.steepness - self.steepness / room).exp()
        integral = bump.map(lambda values: np.bincount(electrodes, values * weights, self.count))
        scale = parameters[: self.count].exp() * self.conductance / integral
        values = (bump * scale[electrodes]).coefficients
        everywhere = np.zeros((len(values), len(self.points.weights)), values.dtype)
        everywhere[:, inside] = values
        return Series(everywhere)

    def constrain(self, parameters: Array) -> Array:
        result = super().constrain(parameters)
        for index, chart in zip(self._position_index.T, self.charts, strict=True):
            if distance := np.linalg.norm(parameters[index]):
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
