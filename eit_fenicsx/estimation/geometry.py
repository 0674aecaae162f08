"""Whether the body's shape and its electrodes' places are as stated, and if not, what they are."""

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.estimation.geometry_search import GeometrySearch
from eit_fenicsx.estimation.given import Given
from eit_fenicsx.estimation.preparation import GeometryFit, Preparation
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.parametrization.displacement import Displacement

_SUSPICIOUS, _CONVINCING, _CERTAIN = 2.0, 8.0, 25.0
"""What the geometry must add to the logarithm of the evidence: to raise suspicion, to be accepted,
and to be followed to the end without further tests."""

_LITTLE, _MUCH = 0.001, 0.01  # unexplained relative errors
_FIRST_STEPS = 3  # in which a geometry must come to light
_MOST_STEPS = 12
_SETTLED = 2e-3  # body diameters; a shorter step is the last


def displacement_of(body: Body, given: Given) -> Displacement | None:
    """Return the ways in which the geometry may be wrong, if there are any. Rank 0."""
    prior = given.prior
    if given.true_shape or prior.shape_deviation == prior.electrode_deviation == 0:
        return None
    fields = np.empty(0) if prior.shape_deviation == 0 else prior.shape_fields
    displacement = Displacement(body, fields, slides=prior.electrode_deviation != 0)
    return displacement if displacement.size else None


def fit_geometry(
    prepared: Preparation, displacement: Displacement, start: Array | None = None
) -> GeometryFit | None:
    """Return the displacement that the frames call for, or None. Rank 0, inside `on_root`.

    The model's body must be at `start`, by default the displacement's zero. Several frames keep
    that base point.
    """
    search = GeometrySearch(prepared, displacement, start)
    is_wanted = prepared.given.prior.moves_anyway
    gain, is_film = search.gain(), len(prepared.screened.kept) > 1
    is_promising = is_tested = is_wanted
    for step in range(_FIRST_STEPS if is_film else _MOST_STEPS):
        unexplained = search.chosen.parts[0].errors["model_error_of_each"]
        if is_promising := is_promising or gain > _CONVINCING:
            search.use_all_cells()
        elif step >= _FIRST_STEPS or not _may_hide(unexplained, gain, is_film):
            return None
        # Until little is unexplained, the image holds artefacts that would pass for objects.
        if is_promising and unexplained < _LITTLE and not is_tested:
            if search.gain_over_sharp_objects() < _CONVINCING:
                return None
            is_tested = True
        has_settled = search.step(is_film) < _SETTLED and step > 0
        if gain < _CERTAIN:
            gain = search.gain()
        if has_settled:
            break
    is_convincing = gain > _CONVINCING and (
        is_tested or search.gain_over_sharp_objects() > _CONVINCING
    )
    return search.fit(gain) if is_wanted or is_convincing else None


def _may_hide(unexplained: float, gain: float, is_film: bool) -> bool:
    """Whether a step is worth its cost. It takes the nonlinearity out of what is unexplained."""
    if gain > _SUSPICIOUS:
        return unexplained > _LITTLE
    return unexplained > _MUCH and not is_film
