"""How far a discretisation's voltages are from the exact model's."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.estimation.unknowns import Unknowns
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.forward.options import SolverOptions
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.ledger import Cost
from eit_fenicsx.measurement.protocol import Protocol

_DEGREE_GAIN, _REFINEMENT_GAIN = 6.0, 3.0
"""The typical factors by which degree 2, and a refinement, lower the error. They are smaller where
the edges of perfect contacts rule, and larger where the potential is smooth."""

_MOST_NODES = 600_000
"""A richer level is solved only up to this size, which takes about as many seconds as a check."""

_MOST_NODES_WITHOUT_CHOICE = 4_000_000  # for a dense linear mesh, which has no poorer level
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
    try:
        other = body.rediscretised(*level)
        compared = ForwardModel(other, *unknowns.on(other).fields, _SOLVER)
        difference = compared.voltages(protocol) - voltages
    except (InputError, SolverError):  # it does not fit in memory, or multigrid fails on it
        return None
    compared.close()
    error = factor * np.linalg.norm(difference) / np.linalg.norm(voltages)
    return Accuracy(float(error), compared.ledger.total)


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
