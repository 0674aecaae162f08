"""How far a discretisation's voltages are from the exact model's."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.estimation.unknowns import Background, Unknowns
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.forward.options import SolverOptions
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.ledger import Cost
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.parallel import Service, collective

_DEGREE_GAIN, _REFINEMENT_GAIN = 6.0, 3.0
"""The typical factors by which degree 2, and a refinement, lower the error. They are smaller where
the edges of perfect contacts rule, and larger where the potential is smooth."""

_MOST_NODES = 600_000
"""A richer level is solved only up to this size, which takes about as many seconds as a check."""

_MOST_NODES_WITHOUT_CHOICE = 4_000_000  # for a dense linear mesh, which has no poorer level
_MOST_NODES_UNASKED = 300_000  # for `MeshError`, which no user has asked for
_NOTABLE_AREA = 0.02
_SOLVER = SolverOptions("auto", tolerance=1e-8)


@dataclass(frozen=True)
class Accuracy:
    """The error of the voltages over their norm, and what finding it took."""

    error: float
    cost: Cost


def discretisation_error(
    model: ForwardModel, unknowns: Unknowns, protocol: Protocol
) -> Accuracy | None:
    """Compare the model, at the background, with the next richer level or else the next poorer.

    Return None if the one is too large and the other does not exist. Collective.
    """
    body = model.body
    most = _MOST_NODES if body.refine else _MOST_NODES_WITHOUT_CHOICE
    if body.node_count * 2**body.dim <= most:
        gain = _DEGREE_GAIN if body.degree == 1 else _REFINEMENT_GAIN
        level, factor = (body.refine + body.degree - 1, 2), gain / (gain - 1)
    elif body.refine:
        level, factor = (body.refine - 1, body.degree), 1 / (_REFINEMENT_GAIN - 1)
    else:
        return None
    voltages = model.on_root(lambda: unknowns.on(body).model(model).voltages(protocol))
    model.close()
    values, cost = _solved_at(level, body, unknowns, unknowns.background)
    if values is None:
        return None
    error = factor * np.linalg.norm(protocol.voltages(values) - voltages) / np.linalg.norm(voltages)
    return Accuracy(float(error), cost)


def _solved_at(
    level: tuple[int, int], body: Body, unknowns: Unknowns, background: Background
) -> tuple[Array | None, Cost]:
    """Return the background's electrode matrix at another (refine, degree). Collective."""
    try:
        other = body.rediscretised(*level)
        model = ForwardModel(other, *unknowns.on(other, background).fields, _SOLVER)
        values = model.on_root(lambda: model.at().values)
    except (InputError, SolverError):  # it does not fit in memory, or multigrid fails on it
        return None, Cost()
    model.close()
    return values, model.ledger.total


class MeshError(Service):
    """What degree 2 adds to a linear mesh's electrode matrix. Creating it is collective.

    A coarse mesh's error looks like a wrong shape. It is found only if that is suspected.

    Attributes:
        values: Those that were found, if any.
        cost: What that took.
    """

    def __init__(self, body: Body, unknowns: Unknowns) -> None:
        super().__init__(body.comm)
        self._body, self._unknowns = body, unknowns
        self._is_due = body.degree == 1 and body.node_count * 2**body.dim <= _MOST_NODES_UNASKED
        self.values: Array | None = None
        self.cost = Cost()

    def find(self, model: ForwardModel, background: Background) -> Array | None:
        """Return the `values`, given a model of the stated body at this background. Rank 0."""
        if self._is_due:
            self._is_due, (richer, self.cost) = False, self._richer(background)
            self.values = None if richer is None else richer - model.at(keep=True).values
        return self.values

    @collective
    def _richer(self, background: Background) -> tuple[Array | None, Cost]:
        return _solved_at((self._body.refine, 2), self._body, self._unknowns, background)


def accuracy_note(
    body: Body, error: float, noise: float | None, is_difference: bool, missing_area: float
) -> str:
    """Say how accurate the mesh is, beside the noise, and what to set."""
    text = f"The mesh puts the voltages off by about {100 * error:.2g}%"
    if noise is not None:
        text += f", and the noise is {100 * noise:.2g}%"
    if missing_area > max(_NOTABLE_AREA, error):
        text += (
            f". That leaves out the round electrodes' outlines, whose polygons lack "
            f"{missing_area:.0%} of their area however often they are refined. "
            "Lower electrode_size in [mesh]."
        )
    elif noise is not None and error <= noise:
        return text + ". The mesh is fine enough."
    elif body.degree == 2 and body.refine >= limits.REFINEMENTS:
        text += ". For less, start from a mesh with smaller cells."
    else:
        setting = "degree = 2" if body.degree == 1 else f"refine = {body.refine + 1}"
        growth = 2**body.dim
        text += f". For several times less, at {growth} times the nodes, set {setting} in [mesh]."
    if is_difference:
        text += " In a difference image most of this error cancels."
    return text
