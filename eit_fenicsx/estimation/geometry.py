"""Whether the body's shape and its electrodes' places are as stated, and if not, what they are."""

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.estimation.accuracy import MeshError
from eit_fenicsx.estimation.geometry_findings import NOTABLE, Extent
from eit_fenicsx.estimation.geometry_search import GeometrySearch
from eit_fenicsx.estimation.given import Given
from eit_fenicsx.estimation.preparation import GeometryFit, Preparation
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.parametrization.displacement import Displacement

_SUSPICIOUS, _CONVINCING = 2.0, 8.0
"""What the geometry must add to the logarithm of the evidence to be suspected, and accepted."""

_LITTLE, _MUCH = 0.001, 0.01  # unexplained relative errors
_FIRST_STEPS = 3  # in which a geometry must come to light


def displacement_of(body: Body, given: Given) -> Displacement | None:
    """Return the ways in which the geometry may be wrong, if there are any. Rank 0."""
    prior = given.prior
    if given.true_shape or given.holds_geometry:
        return None
    fields = np.empty(0) if prior.shape_deviation == 0 else prior.shape_fields
    displacement = Displacement(body, fields, slides=prior.electrode_deviation != 0)
    return displacement if displacement.size else None


def fit_geometry(
    prepared: Preparation,
    displacement: Displacement,
    start: Array | None = None,
    mesh: MeshError | None = None,
    only_notable: bool = False,
) -> GeometryFit | None:
    """Return the displacement that the frames call for, or None. Rank 0, inside `on_root`.

    The model's body must be at `start`, by default the displacement's zero. Several frames keep
    that base point. The `mesh`'s error is a rival to the geometry. With `only_notable`, a small
    displacement counts as none, unless the user has asked for one.
    """
    search = GeometrySearch(prepared, displacement, start, mesh)
    search.try_shorter_ends()
    if prepared.given.prior.moves_anyway:
        search.allow_for_mesh()
        while not search.is_done:
            search.step()
        return search.fit()
    if not _comes_to_light(search):
        return None
    if not only_notable:
        return search.fit() if _holds_to_the_end(search) else None
    # What is unexplained keeps the linear estimate short.
    reach = search.reach * (1 if search.unexplained < _LITTLE else 2)
    if (search.unexplained < _MUCH and reach < NOTABLE) or not _holds_to_the_end(search):
        return None
    fit = search.fit()
    return fit if Extent.of(fit).is_notable(prepared.variation.places.diameter) else None


def _comes_to_light(search: GeometrySearch) -> bool:
    """Take the first steps, as long as they may reveal a geometry."""
    while True:
        if search.gain > _CONVINCING or search.unexplained > _MUCH:
            search.allow_for_mesh()
        if search.gain > _CONVINCING:
            return True
        if search.is_done or search.steps >= _FIRST_STEPS or not _may_hide(search):
            return False
        search.step(is_rough=True)


def _may_hide(search: GeometrySearch) -> bool:
    """Whether a step is worth its cost. It takes the nonlinearity out of what is unexplained."""
    if search.gain > _SUSPICIOUS:
        return search.unexplained > _LITTLE
    return search.unexplained > _MUCH and not search.is_film


def _holds_to_the_end(search: GeometrySearch) -> bool:
    """Follow the geometry, and test it against sharp objects."""
    # Until little is unexplained, the image holds artefacts that would pass for objects.
    while search.unexplained >= _LITTLE and not search.is_done:
        search.step()
    # So does a first image of a large displacement, which a step clears.
    while (gain := search.gain_over_sharp_objects()) < _CONVINCING:
        if gain < _SUSPICIOUS or search.is_done or search.steps >= _FIRST_STEPS:
            return False
        search.step()
    while not search.is_done:
        search.step()
    return search.gain > _CONVINCING
