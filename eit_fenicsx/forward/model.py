"""The forward model: from parameters to the electrode matrix and its derivatives."""

import copy
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.forward.capacity import generous_bytes
from eit_fenicsx.forward.correction import Correction
from eit_fenicsx.forward.options import SolverOptions
from eit_fenicsx.forward.solved import Admittivity
from eit_fenicsx.forward.system import System
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.ledger import Ledger
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.memory import GIB
from eit_fenicsx.parallel import on_root, require_root_section, root_only
from eit_fenicsx.parametrization.displacement import Displacement
from eit_fenicsx.parametrization.field import Field, Parametrization
from eit_fenicsx.series import Series

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_WORK, _KEPT = 0, 1


class ForwardModel:
    """The smoothened complete electrode model of a body. Creating one is collective.

    Args:
        body: The body.
        conductivity: The parametrization of the conductivity, with a value for each cluster.
        contacts: That of the contact admittivity, with a value for each contact point.
        solver: How to solve the linear systems, with the keys of a problem file's [solver].
        displacement: That of the body's shape and of its electrodes' places, if they are unknown.

    Attributes:
        correction: What a finer model adds to this one's values, if it has been `corrected`.
    """

    def __init__(
        self,
        body: Body,
        conductivity: Field,
        contacts: Field,
        solver: SolverOptions | Mapping[str, Any] | None = None,
        displacement: Displacement | None = None,
    ) -> None:
        self.body = body
        self.parametrization = Parametrization(conductivity, contacts, displacement)
        options = SolverOptions.of(solver)
        self.is_complex = self.on_root(self._check_fields)
        self.system = System(body, options, self.is_complex)
        self.correction: Correction | None = None
        self._occupants: dict[int, Point] = {}

    def _check_fields(self) -> bool:
        values = self.admittivity(np.zeros(self.size))
        sites = len(self.body.clusters), len(self.body.contact_points.weights)
        for name, field, count in zip(("conductivity", "contacts"), values, sites, strict=True):
            if field.shape != (count,):
                raise InputError(f"{name}: expected {count} values, got the shape {field.shape}")
        displacement = self.parametrization.displacement if self.body.comm.rank == 0 else None
        if displacement and not np.array_equal(displacement.mesh.points, self.body.mesh.points):
            raise InputError("displacement: it was made for a body with another mesh")
        return any(map(np.iscomplexobj, values))

    def with_fields(
        self, conductivity: Field, contacts: Field, displacement: Displacement | None = None
    ) -> Self:
        """Return a model with other parametrizations that shares this one's matrices."""
        other = copy.copy(self)
        other.parametrization = Parametrization(conductivity, contacts, displacement)
        if other._check_fields() and not self.is_complex:
            raise InputError("a real model cannot take complex fields")
        return other

    def coarsened(self) -> Self:
        """Return the model on a few thousand functions, of a dense linear mesh. Collective."""
        other, options = copy.copy(self), SolverOptions()
        other.system = System(self.body, options, self.is_complex, within=self.system)
        other._occupants = {}
        return other

    def corrected(self, fine: "Point") -> Self:
        """Return a model that has a finer one's values and derivative at that point. Rank 0.

        The two must have the same clusters and parameters. This one's matrices are shared.
        """
        slopes, coarse = fine.logarithmic_derivative(), self.at(fine.parameters)
        slopes -= coarse.logarithmic_derivative()
        strengths, volumes = self.strengths(fine.parameters), self.body.clusters.volumes
        weights = np.pad(volumes / volumes.sum(), (0, self.body.electrode_count))
        other = copy.copy(self)
        other.parametrization = copy.copy(self.parametrization)  # so that no old point is reused
        values, shape = fine.values - coarse.own_values, self.shape(fine.parameters)
        other.correction = Correction(strengths, values, slopes, weights, shape)
        return other

    @property
    def size(self) -> int:
        """The number of parameters: the conductivity's, the contacts', then the displacement's."""
        return self.parametrization.size

    @property
    def ledger(self) -> Ledger:
        """The count and the time of factorisations, solves and other stages so far."""
        return self.system.ledger

    def on_root[R](self, task: Callable[[], R]) -> R:
        """Run serial code that uses the model on rank 0, and share its result. Collective."""
        return on_root(task, self.body.comm)

    def voltages(self, protocol: Protocol, parameters: Array | None = None) -> Array:
        """Return the protocol's data in volts, by default at the initial guess. Collective."""
        self._check_protocol(protocol)
        return self.on_root(lambda: protocol.voltages(self.at(parameters).values))

    def jacobian(self, protocol: Protocol, parameters: Array | None = None) -> Array | None:
        """Return the data's derivative (data, parameters) on rank 0, None elsewhere. Collective."""
        self._check_protocol(protocol)
        return root_only(lambda: self.at(parameters).jacobian(protocol.matrix), self.body.comm)

    def jacobian_operator(
        self, protocol: Protocol, parameters: Array | None = None, *, stacked: bool = False
    ) -> "LinearOperator":
        """Return `jacobian` as an operator on all ranks, without forming it. Collective.

        It keeps the solutions at `parameters`, so its products solve nothing, wherever the model
        goes next. They are collective too, and take rank 0's vector. With `stacked`, a complex
        model's operator is real: the data's imaginary parts follow their real ones.
        """
        from eit_fenicsx.forward.operator import jacobian_operator  # SciPy's part loads slowly

        self._check_protocol(protocol)
        return jacobian_operator(self, protocol, parameters, stacked)

    def _check_protocol(self, protocol: Protocol) -> None:
        if protocol.electrode_count != self.body.electrode_count:
            raise InputError(
                f"the protocol is for {protocol.electrode_count} electrodes, "
                f"but the body has {self.body.electrode_count}"
            )

    def admittivity(self, parameters: Array) -> Admittivity:
        """Return the conductivity of each cluster and the admittivity at each contact point."""
        conductivity, contacts = self.parametrization.coefficients(parameters[None])
        return conductivity[0], contacts[0]

    def shape(self, parameters: Array) -> Array | None:
        """Return the weights of the displacement's functions, if there is one."""
        shapes = self.parametrization.shapes(parameters[None])
        return None if shapes is None else shapes[0]

    def strengths(self, parameters: Array) -> Array:
        """Return the conductivity of each cluster, and then the net conductance of each contact."""
        return self._strengths(*self.admittivity(parameters))

    def _strengths(self, conductivity: Array, contacts: Array) -> Array:
        """Those of values, or of Taylor coefficients, along the last axis."""
        net = (self.body.contact_points.integration @ contacts.T).T
        return np.concatenate([conductivity, net], axis=-1)

    def constrain(self, parameters: Array) -> Array:
        """Return admissible parameters near these."""
        return self.parametrization.constrain(parameters)

    def at(self, parameters: Array | None = None, keep: bool = False) -> "Point":
        """Solve the model. On several ranks, call this inside `on_root`.

        With `keep`, the point gets a factor of its own, if factors are small. A point whose
        factor has been replaced stays valid, and factors again when it needs to.
        """
        require_root_section(self.body.comm)
        parameters = np.zeros(self.size) if parameters is None else np.array(parameters, float)
        if parameters.shape != (self.size,):
            raise InputError(f"expected {self.size} parameters, got the shape {parameters.shape}")
        is_small = generous_bytes(self.body.node_count) < GIB * self.body.comm.size
        slot = _KEPT if keep and is_small else _WORK
        for point in self._occupants.values():
            same = point.parametrization is self.parametrization
            if same and point.slot >= slot and point.is_at(parameters):
                return point
        return Point(self, parameters, slot)

    def close(self) -> None:
        """Free the factors. Collective."""
        self._occupants.clear()
        self.system.close()


class Point:
    """The model solved at `parameters`.

    Attributes:
        values: The packed electrode matrix.
        own_values: The same without the model's correction.
    """

    def __init__(self, model: ForwardModel, parameters: Array, slot: int) -> None:
        self.model, self.parameters, self.slot = model, parameters, slot
        self.parametrization = model.parametrization
        with model.ledger.account() as account:
            self._admittivity = model.admittivity(parameters)
            self.values = self.own_values = self._factor()
            if model.correction:
                self.values = self.values + model.correction.at(model.strengths(parameters))
        self.cost = account.cost

    def is_at(self, parameters: Array) -> bool:
        """Whether this is the solution there. It is not if a field has been changed since."""
        return np.array_equal(self.parameters, parameters) and all(
            map(np.array_equal, self._admittivity, self.model.admittivity(self.parameters))
        )

    def _factor(self) -> Array:
        admittivity = self._admittivity
        if (
            not all(np.isfinite(part).all() for part in admittivity)
            or admittivity[0].real.min() <= 0
        ):
            raise SolverError("these parameters give no finite, positive conductivity and contacts")
        self.model._occupants.pop(self.slot, None)
        if displacement := self.parametrization.displacement:
            self.model.system.move_by(displacement.functions)
        values = self.model.system.factor(self.slot, admittivity, self.model.shape(self.parameters))
        self.model._occupants[self.slot] = self
        return values

    def _restore(self) -> None:
        if self.model._occupants.get(self.slot) is not self:
            self._factor()

    def jacobian(
        self, protocol: sparse.csr_array | None = None, most_cells: int | None = None
    ) -> Array:
        """Return the derivative (pairs, parameters) of the values, or of `protocol @ values`.

        `most_cells` is that of `shape_jacobian`.
        """
        self._restore()
        with self.model.ledger.stage("jacobian"):
            inside, outside = self.parametrization.split(self.parameters)
            by_cluster = self.parametrization.conductivity.derivative(inside)
            by_point = self.parametrization.contacts.derivative(outside)
            rows = self.model.system.sensitivities(self.slot, by_point, protocol)
            clusters, diagonal = by_cluster.shape[0], by_cluster.diagonal()
            if self.model.correction:
                added = self.model.correction.derivative(self.model.strengths(self.parameters))
                added = added if protocol is None else (protocol @ added.T).T
                net = self.model.body.contact_points.integration @ by_point
                rows[:clusters] += added[:clusters]
                rows[clusters:] += net.T @ added[clusters:]
            if clusters == len(inside) and by_cluster.nnz == np.count_nonzero(diagonal):
                rows[:clusters] *= diagonal[:, None]  # in place: there may be a row a cell
            else:
                rows = np.concatenate([by_cluster.T @ rows[:clusters], rows[clusters:]])
        if (displacement := self.parametrization.displacement) and displacement.size:
            moves = self.shape_jacobian(displacement, most_cells)
            rows = np.concatenate([rows, (moves if protocol is None else protocol @ moves).T])
        return rows.T

    def shape_jacobian(self, displacement: Displacement, most_cells: int | None = None) -> Array:
        """Return the derivative (pairs, fields) of the values along a displacement's fields.

        It need not be the model's, but if the model has one, they must share their functions.
        Of more than `most_cells`, a sample gives the derivative roughly.
        """
        self._restore()
        self.model.system.move_by(displacement.functions)
        with self.model.ledger.stage("shape"):
            stride = -(-self.model.body.cell_count // most_cells) if most_cells else 1
            return self.model.system.shape_sensitivities(
                self.slot, displacement.directions, stride
            ).T

    def logarithmic_derivative(self) -> Array:
        """Return the derivative (pairs, strengths) of `own_values` by the strengths' logarithms."""
        self._restore()
        with self.model.ledger.stage("jacobian"):
            conductivity, contacts = self.model.admittivity(self.parameters)
            electrodes = self.model.body.contact_points.electrodes
            by_electrode = sparse.csc_array((contacts, (np.arange(len(contacts)), electrodes)))
            rows = self.model.system.sensitivities(self.slot, by_electrode, None)
            rows[: len(conductivity)] *= conductivity[:, None]
            return rows.T

    def expansion(self) -> "Expansion":
        """Start a curve of parameters here. This ends any earlier one."""
        self._restore()
        return Expansion(self)


class Expansion:
    """The Taylor series of the values along a curve of parameters, built a term at a time."""

    def __init__(self, point: Point) -> None:
        self._model, self._slot, self._curve = point.model, point.slot, [point.parameters]
        self._moves = bool(point.parametrization.moves(point.parameters).size)

    def extend(self, term: Array) -> Array:
        """Append the curve's coefficient of tᵏ. Return the values' coefficient of tᵏ⁺¹, as it is
        while the curve has no such term."""
        self._curve.append(term)
        with self._model.ledger.stage("series"):
            curve = np.stack([*self._curve, np.zeros_like(term)])
            inside, outside = self._model.parametrization.coefficients(curve)
            terms = (inside[-2], outside[-2]), (inside[-1], outside[-1])
            shapes = self._model.parametrization.shapes(curve) if self._moves else None
            values = self._model.system.extend(self._slot, len(curve) == 3, *terms, shapes)
            if correction := self._model.correction:
                strengths = Series(self._model._strengths(inside, outside))
                values = values + correction.along(strengths).coefficients[-1]
            return values

    def estimate(self, parameters: Array) -> Array:
        """Approximate the values at `parameters` with no solve, (2, pairs): from all solutions
        found so far, and from all but the last. The difference shows how far to trust them."""
        with self._model.ledger.stage("series"):
            shape = self._model.shape(parameters) if self._moves else None
            values = self._model.system.estimate(self._model.admittivity(parameters), shape)
            if correction := self._model.correction:
                values = values + correction.at(self._model.strengths(parameters))
            return values
