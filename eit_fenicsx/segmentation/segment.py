"""From screened data to labelled objects."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Array, row_blocks
from eit_fenicsx.errors import InputError
from eit_fenicsx.estimation.assessment import assess
from eit_fenicsx.estimation.given import Given
from eit_fenicsx.estimation.preparation import Preparation
from eit_fenicsx.estimation.preparing import prepare
from eit_fenicsx.estimation.readings import independent_readings
from eit_fenicsx.estimation.sizing import Regulariser
from eit_fenicsx.estimation.unknowns import Background, Unknowns
from eit_fenicsx.findings import worst_first
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.parametrization.conductivity import LogConductivity
from eit_fenicsx.parametrization.field import Known
from eit_fenicsx.segmentation.doubts import doubts
from eit_fenicsx.segmentation.electrode_errors import ElectrodeErrors
from eit_fenicsx.segmentation.level_set import LevelSet
from eit_fenicsx.segmentation.objects import Segmentation
from eit_fenicsx.segmentation.phases import fit_phases
from eit_fenicsx.segmentation.prior import ObjectPrior

MAX_ENTRIES = 100_000_000
"""The largest product of the electrode pairs with the data or the clusters."""

LEAST_DATA = 20

_UNLIKE = 0.9
"""A frame whose typical voltage differs by this share from the reference's is of another unit."""


def segment(
    model: ForwardModel,
    data: Measurements | None,
    prior: ObjectPrior | Mapping[str, float] | None = None,
    *,
    grounded_sink: bool = False,
) -> Segmentation:
    """Find the resistive and conductive objects that a frame has and its reference has not.

    Collective. Only rank 0's data are read.

    Args:
        model: Its initial guess describes the reference, up to one factor on the conductivity
            and the contact admittivity together.
        data: Real frames with a reference. NaN marks a missing datum.
        prior: What the objects are like.
        grounded_sink: The instrument grounds the electrode by which the current leaves.
            Otherwise ground is taken to lie at the mean of the electrodes' potentials.
    """
    objects = ObjectPrior.of(prior)
    return model.on_root(lambda: _segment(model, data, objects, grounded_sink))


def _segment(
    model: ForwardModel, data: Measurements | None, prior: ObjectPrior, grounded_sink: bool
) -> Segmentation:
    if model.is_complex:
        raise InputError("segmentation needs a real model")
    if data is None:
        raise InputError("segment: a model needs `data`, the measurements")
    check_data(data, model.body.electrode_count, len(model.body.clusters))
    background = _background(model)
    unknowns = Unknowns(model.body, background, smooth=False, is_complex=False)
    given = Given(True, background.impedance, grounded_sink=grounded_sink, true_shape=True)
    prepared = prepare(unknowns.model(model), unknowns, data, data.usable(), given)
    found = find_objects(model, data, prepared, prior)
    scale = float(np.median(np.abs(prepared.instrument.scales)))
    # The model's conductivity is a guess here, so a gain far from 1 says nothing of the units.
    return replace(
        found,
        reference_conductivity=found.reference_conductivity * scale,
        findings=tuple(finding for finding in found.findings if finding.kind != "units"),
    )


def _background(model: ForwardModel) -> Background:
    """Return a model's initial guess, with each contact spread evenly over its region."""
    points = model.body.contact_points
    conductivity, admittivity = model.admittivity(np.zeros(model.size))
    areas = points.integration @ points.in_contact
    conductances = points.integration @ admittivity
    return Background(conductivity, areas / conductances)


def find_objects(
    model: ForwardModel, recording: Measurements, prepared: Preparation, prior: ObjectPrior
) -> Segmentation:
    """Label the sound frame with the largest change. Rank 0, inside `on_root`.

    Args:
        model: Its initial guess is the background that the data were prepared for.
        recording: The measurements as they were recorded.
        prepared: Their screened changes from the reference.
        prior: What the objects are like.
    """
    body, clusters = model.body, model.body.clusters
    frame = _largest_change(prepared)
    number = int(prepared.data.frame_numbers[prepared.screened.kept[frame]])
    regulariser = Regulariser(prepared)
    chosen = regulariser.choose(prepared.screened.changes[[frame]], prepared.jacobian, final=False)
    assessment, readings = assess(recording, chosen), independent_readings(prepared, frame)

    conductivity = model.admittivity(np.zeros(model.size))[0]
    contacts = Known(model.parametrization.contacts)
    model = model.with_fields(LogConductivity(body, conductivity), contacts)
    level_set, shares = LevelSet(body.mesh, prior), clusters.volumes / clusters.volumes.sum()
    phases = fit_phases(
        model.at,
        readings,
        level_set.field.basis(clusters.centres),
        level_set.threshold(clusters.centres),
        shares,
        (prior.resistive_contrast, prior.conductive_contrast),
        ElectrodeErrors(body.mesh.electrode_centres),
    )

    notes = assessment.notes
    if len(recording.voltages) > 1:
        choice = (
            f"Frame {number} is labelled, as it differs most from the reference among those "
            "with the fewest faulty data. `frames` in [data] chooses another."
        )
        notes = (choice, *notes)
    found = Segmentation(level_set, phases, float(conductivity @ shares), number, notes=notes)
    return replace(found, findings=worst_first([*assessment.findings, *doubts(found)]))


def _largest_change(prepared: Preparation) -> int:
    """Return the place among the kept frames of the soundest that differs most from the reference.

    Small errors do not count. A moving object causes them, so they would favour an empty frame.
    """
    changes, found = prepared.screened.changes, prepared.screened.found
    spoiled = {
        own: len({row for fault in own if not found.harms[fault].is_small for row in fault.rows})
        for own in set(found.faults)
    }
    counts = np.array([spoiled[own] for own in found.faults])
    sizes = [np.linalg.norm(changes[rows], axis=1) for rows in row_blocks(changes)]
    return int(np.argmax(np.where(counts == counts.min(), np.concatenate(sizes), -1)))


def most_entries(electrodes: int) -> int:
    """Return how many data, and how many clusters, a segmentation can take."""
    return MAX_ENTRIES // max(electrodes * (electrodes - 1) // 2, 1)


def check_data(data: Measurements, count: int, clusters: int) -> None:
    """Refuse data that cannot be segmented in a body with so many electrodes and clusters."""
    if data.protocol.electrode_count != count:
        raise InputError(
            f"the protocol is for {data.protocol.electrode_count} electrodes, "
            f"but the body has {count}"
        )
    if data.reference is None:
        raise InputError("segmentation needs a reference: a frame of the body without the objects")
    if np.iscomplexobj(data.voltages):
        raise InputError("segmentation needs real voltages, and these are complex")
    for name, size in ("data", len(data.protocol)), ("clusters", clusters):
        if size > most_entries(count):
            raise InputError(
                f"{size:,} {name} are too many to segment with {count} electrodes. "
                f"The limit is {most_entries(count):,}."
            )
    common = max((~np.isnan(frame - data.reference)).sum() for frame in data.voltages)
    if common < LEAST_DATA:
        raise InputError(
            f"the frame and its reference share {common} data; segmentation needs {LEAST_DATA}"
        )
    if not any(_is_like(frame, data.reference) for frame in data.voltages):
        raise InputError("the voltages are nothing like the reference. Check their sign and unit.")


def _is_like(frame: Array, reference: Array) -> bool:
    """Compare by medians, which a few wild values do not move."""
    known = ~np.isnan(frame - reference)
    if not known.any():
        return False
    change, size = np.median(np.abs([frame - reference, reference])[:, known], axis=1)
    return bool(change < _UNLIKE * size)
