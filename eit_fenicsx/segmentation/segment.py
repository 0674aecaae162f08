"""From a frame and its reference to labelled objects."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import linalg

from eit_fenicsx.errors import InputError
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.parametrization.conductivity import LogConductivity
from eit_fenicsx.parametrization.field import Known
from eit_fenicsx.segmentation.difference import reduce_difference
from eit_fenicsx.segmentation.instrument import calibrate
from eit_fenicsx.segmentation.objects import LevelSet, ObjectPrior, Segmentation
from eit_fenicsx.segmentation.phases import fit_phases

MAX_ENTRIES = 100_000_000
"""The largest product of the electrode pairs with the data or the clusters."""

LEAST_DATA = 20
REFERENCE_MOTTLING = 5e-4
"""Like `phases.MOTTLING`, for the reference itself: it stands for errors in the electrodes."""


def segment(
    model: ForwardModel,
    data: Measurements,
    prior: ObjectPrior | Mapping[str, float] | None = None,
    *,
    grounded_sink: bool = False,
) -> Segmentation:
    """Find the resistive and conductive objects that a frame has and its reference has not.

    Collective. Only rank 0's data are read.

    Args:
        model: Its initial guess describes the reference, up to one factor on the conductivity
            and the contact admittivity together.
        data: One real frame with a reference. NaN marks a missing datum. Data that only the
            reference has still serve to calibrate the instrument.
        prior: What the objects are like.
        grounded_sink: The instrument grounds the electrode by which the current leaves.
            Otherwise ground is taken to lie at the mean of the electrodes' potentials.
    """
    objects = prior if isinstance(prior, ObjectPrior) else ObjectPrior(**(prior or {}))
    return model.on_root(lambda: _segment(model, data, objects, grounded_sink))


def _segment(
    model: ForwardModel, data: Measurements, prior: ObjectPrior, grounded_sink: bool
) -> Segmentation:
    _check(model, data)
    assert data.reference is not None
    body, clusters = model.body, model.body.clusters
    guess = model.admittivity(np.zeros(model.size))[0]
    model = model.with_fields(LogConductivity(body, guess), Known(model.parametrization.contacts))
    shares = clusters.volumes / clusters.volumes.sum()

    empty = model.at()
    jacobian = empty.jacobian()
    variances, directions = linalg.eigh((jacobian / shares) @ jacobian.T)
    large = variances > 1e-8 * variances[-1]
    model_error = REFERENCE_MOTTLING * directions[:, large] * np.sqrt(variances[large])
    known = ~np.isnan(data.reference)
    protocol, reference = data.protocol.select(known), data.reference[known]
    instrument = calibrate(protocol, reference, empty.values, model_error, grounded_sink)

    change = data.voltages[0, known] - reference
    kept = ~np.isnan(change)
    if np.linalg.norm(change[kept]) > 0.9 * np.linalg.norm(reference[kept]):
        raise InputError("voltages: are nothing like the reference. Check their sign and unit.")
    instrument = replace(instrument, matrix=instrument.matrix[kept], drift=instrument.drift[kept])
    difference = reduce_difference(protocol.select(kept), change[kept], instrument, empty.values)

    level_set = LevelSet(body.mesh, prior)
    posterior = fit_phases(
        model.at,
        difference,
        level_set.field.basis(clusters.centres),
        level_set.threshold(clusters.centres),
        shares,
        (prior.resistive_contrast, prior.conductive_contrast),
    )
    return Segmentation(level_set, posterior, float(guess @ shares) / instrument.scale)


def _check(model: ForwardModel, data: Measurements) -> None:
    count = model.body.electrode_count
    if data.protocol.electrode_count != count:
        raise InputError(
            f"the protocol is for {data.protocol.electrode_count} electrodes, "
            f"but the body has {count}"
        )
    if data.reference is None:
        raise InputError("segmentation needs a reference: a frame of the body without the objects")
    if len(data.voltages) != 1:
        raise InputError(f"segmentation takes one frame at a time, not {len(data.voltages)}")
    if model.is_complex or np.iscomplexobj(data.voltages) or data.magnitudes:
        raise InputError("segmentation needs a real model, and real voltages with their signs")
    if (common := (~np.isnan(data.voltages[0] - data.reference)).sum()) < LEAST_DATA:
        raise InputError(
            f"the frame and its reference share {common} data; segmentation needs {LEAST_DATA}"
        )
    pairs = count * (count - 1) // 2
    for name, size in ("data", len(data.protocol)), ("clusters", len(model.body.clusters)):
        if size * pairs > MAX_ENTRIES:
            raise InputError(
                f"{size:,} {name} are too many to segment with {count} electrodes. "
                f"The limit is {MAX_ENTRIES // pairs:,}."
            )
