"""The Jacobian as an operator, which is never formed."""

import itertools
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse.linalg import LinearOperator

from eit_fenicsx.arrays import Array
from eit_fenicsx.measurement.noise import real_form
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.parallel import root_only

if TYPE_CHECKING:
    from eit_fenicsx.forward.model import ForwardModel, Point

_keys = itertools.count()
_in_use: weakref.WeakValueDictionary[int, "_Derivative"] = weakref.WeakValueDictionary()


class _Derivative:
    """The derivative D of a point's values, by the chain rule through B's coefficients. Rank 0."""

    def __init__(self, point: "Point") -> None:
        model, fields = point.model, point.parametrization
        inside, outside = fields.split(point.parameters)
        self._system, self._fields, self._key = model.system, fields, next(_keys)
        self._by_cluster = fields.conductivity.derivative(inside)
        self._by_point = fields.contacts.derivative(outside)
        moving = fields.displacement
        self._directions = moving.directions if moving and moving.size else None
        self._integration, self._added = model.body.contact_points.integration, None
        if model.correction:
            self._added = model.correction.derivative(model.strengths(point.parameters))
        _in_use[self._key] = self
        self._system.hold(point.slot, self._key, set(_in_use))

    def apply(self, direction: Array) -> Array:
        """Return D @ direction, for a real direction."""
        inside, outside = self._fields.split(direction)
        change = self._by_cluster @ inside, self._by_point @ outside
        moves, shape = self._fields.moves(direction), None
        if self._directions is not None and moves.any():
            shape = self._directions @ moves
        values = self._system.slope(self._key, change, shape)
        if self._added is None:
            return values
        return values + np.append(change[0], self._integration @ change[1]) @ self._added

    def transpose(self, weights: Array) -> Array:
        """Return weights @ D."""
        inside, outside, moves = self._system.gradient(self._key, weights, self._directions)
        if self._added is not None:
            added = np.split(self._added @ weights, [len(inside)])
            inside, outside = inside + added[0], outside + self._integration.T @ added[1]
        return np.concatenate([self._by_cluster.T @ inside, self._by_point.T @ outside, moves])


def jacobian_operator(
    model: "ForwardModel", protocol: Protocol, parameters: Array | None, stacked: bool
) -> LinearOperator:
    """See `ForwardModel.jacobian_operator`."""
    derivative = root_only(lambda: _Derivative(model.at(parameters)), model.body.comm)
    stacked = stacked and model.is_complex

    def forward(direction: Array) -> Array:
        assert derivative
        data = protocol.voltages(derivative.apply(direction))
        return real_form(data.astype(complex)) if stacked else data

    def adjoint(data: Array) -> Array:
        assert derivative
        if stacked:
            data = data[: len(protocol)] - 1j * data[len(protocol) :]
            return derivative.transpose(protocol.adjoint(data)).real
        return derivative.transpose(protocol.adjoint(data)).conj()

    def extended(product: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """Make a product with real vectors collective, and linear over complex ones."""

        def whole(vector: Array) -> Array:
            result = product(vector.real.astype(float))
            return result + 1j * product(vector.imag) if np.iscomplexobj(vector) else result

        return lambda vector: model.on_root(lambda: whole(np.asarray(vector).ravel()))

    shape = len(protocol) * (2 if stacked else 1), model.size
    kind = complex if model.is_complex and not stacked else float
    return LinearOperator(shape, extended(forward), extended(adjoint), dtype=kind)
