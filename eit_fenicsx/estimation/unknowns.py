"""A model whose zero parameters are a given background, and where its parameters lie."""

import copy
from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.parametrization.conductivity import LogConductivity
from eit_fenicsx.parametrization.contacts import ConstantContacts, SmoothContacts
from eit_fenicsx.parametrization.displacement import Displacement
from eit_fenicsx.parametrization.field import Field, WithPhase

_NEGLIGIBLE_CONTACT = 1e-7
"""A contact impedance below this, times the electrode's width over the conductivity, changes no
voltage that can be measured, and would only cost the factorisation digits."""


def electrode_widths(mesh: Mesh) -> Array:
    return (mesh.electrode_areas / mesh.thickness) ** (1 / (mesh.dim - 1))


@dataclass(frozen=True, eq=False)
class Background:
    """The conductivity of each cluster in S/m, and each contact's impedance in Ohm m²."""

    conductivity: Array
    impedance: Array

    def floored(self, mesh: Mesh) -> "Background":
        """Raise contact impedances that are zero, or as good as zero, to a negligible size."""
        floor = _NEGLIGIBLE_CONTACT * electrode_widths(mesh) / np.abs(self.conductivity).max()
        return Background(
            self.conductivity, np.where(np.abs(self.impedance) < floor, floor, self.impedance)
        )


def contact_field(body: Body, impedance: Array, smooth: bool) -> ConstantContacts | SmoothContacts:
    return (SmoothContacts if smooth else ConstantContacts)(body, impedance)


class Unknowns:
    """Logarithms of the conductivity and of the contact strengths, with phases if complex.

    Attributes:
        fields: The parametrizations, for a `ForwardModel`.
        moduli, phases, strengths, positions, contact_phases: Each kind's parameter numbers, in
            the order in which the kinds follow one another.
        finest: A model of the same body on a finer discretisation, for which `body` stands in.
        displacement: That of the body, if it is not as stated or may move. Its parameters
            come last.
    """

    def __init__(
        self,
        body: Body,
        background: Background,
        smooth: bool,
        is_complex: bool,
        finest: ForwardModel | None = None,
        displacement: Displacement | None = None,
    ) -> None:
        self.body, self.background, self.finest = body, background, finest
        self.displacement = displacement
        self.smooth, self.is_complex = smooth, is_complex
        self._contacts = contact_field(body, np.abs(background.impedance), smooth)
        inside: Field = LogConductivity(body, np.abs(background.conductivity))
        outside: Field = self._contacts
        clusters, electrodes = len(body.clusters), body.electrode_count
        if is_complex:
            inside = WithPhase(inside, np.arange(clusters), np.angle(background.conductivity))
            outside = WithPhase(
                outside, body.contact_points.electrodes, -np.angle(background.impedance)
            )
        self.fields = inside, outside
        counts = [clusters, clusters * is_complex, electrodes, self._contacts.size - electrodes]
        self.moduli, self.phases, self.strengths, self.positions, self.contact_phases = np.split(
            np.arange(inside.size + outside.size), np.cumsum(counts)
        )

    @property
    def moves(self) -> Indices:
        """The numbers of the displacement's parameters."""
        count = self.displacement.size if self.displacement else 0
        return sum(field.size for field in self.fields) + np.arange(count)

    def moving(self, displacement: Displacement) -> "Unknowns":
        other = copy.copy(self)
        other.displacement = displacement
        return other

    def at(self, background: Background) -> "Unknowns":
        background = background.floored(self.body.mesh)
        return Unknowns(
            self.body, background, self.smooth, self.is_complex, self.finest, self.displacement
        )

    def on(self, body: Body, background: Background | None = None) -> "Unknowns":
        """Return such unknowns on another discretisation of the body. Collective."""
        background = background or self.background
        return Unknowns(body, background, self.smooth, self.is_complex, None, self.displacement)

    def model(self, like: ForwardModel) -> ForwardModel:
        return like.with_fields(*self.fields, self.displacement)

    def renewed(self, model: ForwardModel, parameters: Array | None = None) -> ForwardModel:
        """Return these unknowns' model, made equal to the finest at `parameters`. Rank 0.

        That takes one factorisation of the finest, unless the two are equal there already.
        """
        parameters = np.zeros(model.size) if parameters is None else parameters
        correction, place = model.correction, (model.strengths(parameters), model.shape(parameters))
        if not self.finest or (correction and correction.is_exact(*place)):
            return model
        return model.corrected(self.on(self.finest.body).model(self.finest).at(parameters))

    def physical(self, parameters: Array) -> Background:
        """Return the conductivity and the impedances of parameters (..., size)."""
        inside, outside = parameters[..., self.moduli], parameters[..., self.strengths]
        if self.is_complex:
            inside = inside + 1j * parameters[..., self.phases]
            outside = outside + 1j * parameters[..., self.contact_phases]
        return Background(
            self.background.conductivity * np.exp(inside),
            self.background.impedance * np.exp(-outside),
        )

    def contact_positions(self, frames: Array) -> Array | None:
        """Return the smooth contacts' centres (frames, electrodes, dim)."""
        contacts = self._contacts
        if not isinstance(contacts, SmoothContacts):
            return None
        return np.array([contacts.positions(row[self.strengths[0] :]) for row in frames])
