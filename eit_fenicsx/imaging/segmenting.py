"""From a problem to its labelled objects."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from eit_fenicsx.errors import InputError, naming
from eit_fenicsx.estimation.preparing import prepare
from eit_fenicsx.files import plain
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.imaging.models import first_model, given_by, make_body
from eit_fenicsx.inverse.progress import Stages
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.parallel import on_root
from eit_fenicsx.problem.problem import Problem
from eit_fenicsx.segmentation import segment as on_model
from eit_fenicsx.segmentation.objects import Segmentation
from eit_fenicsx.segmentation.prior import ObjectPrior
from eit_fenicsx.team import enlist

DEFAULT_CLUSTERS = {2: 8000, 3: 6000}
"""By dimension. Sharp edges need smaller clusters than a smooth image; the time grows with them."""


def segment(
    model: Problem | ForwardModel,
    data: Measurements | None = None,
    prior: ObjectPrior | Mapping[str, float] | None = None,
    *,
    grounded_sink: bool = False,
) -> Segmentation:
    """Find the resistive and conductive objects that a frame has and its reference has not.

    Collective. Of several frames, the sound one with the largest change is labelled.

    Args:
        model: A problem, which holds all the rest. Or a model whose initial guess describes the
            reference, up to one factor on the conductivity and the contact admittivity together.
        data: With a model, real frames with a reference. NaN marks a missing datum.
        prior: With a model, the keys of [segmentation].
        grounded_sink: With a model, the key of that name in [model].
    """
    if isinstance(model, Problem):
        if data is not None or prior is not None or grounded_sink:
            raise InputError(
                "segment: a Problem takes no other argument. Give it the `data`, "
                "`segmentation={...}` for the prior, and `model={'grounded_sink': True}`."
            )
        return Segmenting(model, Stages()).run()
    if not (isinstance(model, ForwardModel) and isinstance(data, Measurements | None)):
        raise InputError("segment: expected a Problem, or a ForwardModel and Measurements")
    return on_model.segment(model, data, prior, grounded_sink=grounded_sink)


class Segmenting:
    """The segmentation of one problem. Creating it and running it are collective."""

    def __init__(
        self, problem: Problem, announce: Callable[[str, str], None] = lambda stage, text: None
    ) -> None:
        self.problem, self._announce = problem, announce
        enlist(problem.comm)
        self.body = make_body(problem, count=on_root(self._cluster_count, problem.comm))
        self.model, self._unknowns = first_model(problem, self.body)

    def _cluster_count(self) -> int:
        problem, mesh = self.problem, self.problem.mesh
        usual = min(DEFAULT_CLUSTERS[mesh.dim], on_model.most_entries(mesh.electrode_count))
        count, data = problem.settings.model.clusters or usual, problem.measurements
        count = min(count, len(mesh.cells))
        with naming(problem.data_source):
            on_model.check_data(data, mesh.electrode_count, count)
        return count

    def run(self) -> Segmentation:
        """Return the segmentation on all ranks, and free the factors."""
        found = on_root(self._segment, self.problem.comm)
        self.model.close()
        return found

    def _segment(self) -> Segmentation:
        problem, settings = self.problem, self.problem.settings
        if settings.prior.shape_deviation or settings.prior.electrode_deviation:
            raise problem.error(
                "[prior]",
                "segment needs the true shape and places of the electrodes. Only reconstruct "
                "estimates them, so leave out shape_deviation and electrode_deviation.",
            )
        given = replace(given_by(problem, self.body), true_shape=True)
        data = problem.recording, problem.measurements
        with naming(problem.data_source):
            prepared = prepare(self.model, self._unknowns, *data, given, None, self._announce)
        self._announce("segmentation", "Finding the objects")
        prior = settings.segmentation.prior()
        found = on_model.find_objects(prepared.fit.model, problem.recording, prepared, prior)
        return replace(found, settings=plain(settings.model_dump(exclude_defaults=True)))
