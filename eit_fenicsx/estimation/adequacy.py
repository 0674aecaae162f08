"""Tests, which can fail, of whether the protocol, the model and the data suffice for an image."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Mask
from eit_fenicsx.dense import orthonormal
from eit_fenicsx.estimation.conventions import unit_findings
from eit_fenicsx.estimation.preparation import Preparation
from eit_fenicsx.estimation.suspects import lost_data
from eit_fenicsx.estimation.unknowns import electrode_widths
from eit_fenicsx.findings import Finding
from eit_fenicsx.measurement.patterns import reads_driven

_FEWEST_DATA = {2: 12, 3: 20}
"""Independent data. An object has 4 or 5 unknowns, and an image knows nothing of its shape."""

_PROBES = 40
_TWINS = 0.7  # the correlation between the data of two bumps that cannot be told apart
_APART = 0.15  # body diameters
_MANY_TWINS = 0.3  # of the probes


def _kept(prepared: Preparation) -> Mask:
    return ~lost_data(prepared.lasting, len(prepared.data.protocol))


def too_few_data(prepared: Preparation) -> list[Finding]:
    """Count the data that say something of the body which neither others nor contacts do."""
    variation, kept = prepared.variation, _kept(prepared)
    contacts = orthonormal(variation.relative(variation.circuit.contact_effects())[kept])
    body = variation.basis[kept, : min(variation.rank, 100 + contacts.shape[1])]
    count = orthonormal(body, beside=contacts).shape[1]
    least = _FEWEST_DATA[variation.places.body.dim]
    if count >= least:
        return []
    is_hopeless = 2 * count < least
    harm = "which cannot place an object" if is_hopeless else "so an object may be misplaced"
    return [
        Finding(
            "few-data",
            f"Only {count} of the data are independent, {harm}. An image takes at least {least}: "
            "use more electrodes, or more patterns.",
            verdict="unusable" if is_hopeless else "doubtful",
        )
    ]


def twin_places(prepared: Preparation) -> list[Finding]:
    """Look for pairs of places, with others between them, where a bump gives the same data."""
    variation, kept = prepared.variation, _kept(prepared)
    places = variation.places
    centres = places.clusters.centres
    jacobian = variation.jacobian[:, : len(centres)]
    if not kept.all():
        basis = variation.basis[kept, : variation.rank]
        squares, directions = linalg.eigh(basis.T @ basis)
        jacobian = (directions * np.sqrt(np.maximum(squares, 0))).T @ jacobian
    bumps = places.field.apply(jacobian.T)
    # Weighed as an image would weigh them, with a signal 100 times the errors.
    covariance = jacobian @ bumps
    covariance[np.diag_indices_from(covariance)] += 1e-4 * covariance.trace() / len(covariance)
    bumps = linalg.solve_triangular(linalg.cholesky(covariance, lower=True), bumps.T, lower=True).T
    strengths = np.maximum(np.linalg.norm(bumps, axis=1), 1e-300)
    bumps /= strengths[:, None]
    seen = np.flatnonzero(strengths >= np.median(strengths))
    probes, pairs = seen[:: -(-len(seen) // _PROBES)], []
    for probe, likeness in zip(probes, bumps[probes] @ bumps.T, strict=True):
        distances = np.linalg.norm(centres - centres[probe], axis=1) / places.diameter
        twin = int(np.argmax(np.where(distances > _APART, likeness, -1)))
        between = np.linalg.norm(centres - (centres[probe] + centres[twin]) / 2, axis=1).argmin()
        if likeness[twin] > _TWINS and likeness[between] < likeness[twin]:
            pairs.append((distances[twin], probe, twin))
    if len(pairs) < _MANY_TWINS * len(probes):
        return []
    first, second = (
        f"({', '.join(f'{x:z.2g}' for x in np.round(centres[cluster], 3))})"
        for cluster in sorted(pairs)[len(pairs) // 2][1:]
    )
    return [
        Finding(
            "ambiguous-protocol",
            "On this body the protocol cannot tell a place from its mirror image or the one "
            f"opposite, such as {first} from {second} m. One object may show at both, or between "
            "them. Use other patterns or channels, or in 3D electrodes in a second plane.",
        )
    ]


def poor_contacts(prepared: Preparation) -> list[Finding]:
    """Name the electrodes whose fitted contact stands far above the others'."""
    mesh, background = prepared.fit.model.body.mesh, prepared.fit.unknowns.background
    is_measured = reads_driven(prepared.baseline.protocol) & ~prepared.baseline.lost
    if prepared.given.impedance is not None or not is_measured.any():
        return []
    impedance = np.abs(background.impedance)
    # As much resistance as this depth of the body has. An object at the wall can add some too.
    depths = (0.5 if prepared.is_difference else 2.0) * electrode_widths(mesh)
    least = np.maximum(
        5 * np.median(impedance), depths / np.median(np.abs(background.conductivity))
    )
    return [
        Finding(
            "contact",
            f"The contact impedance of electrode {number} is {impedance[number - 1]:.3g} Ohm m², "
            f"and the median {np.median(impedance):.3g}. That is allowed for, but it may be dry or "
            "coming loose. An insulator that covers it would look the same.",
            electrodes=(number,),
            verdict="good",
        )
        for number in (np.flatnonzero(impedance > least) + 1).tolist()
    ]


def odd_units(prepared: Preparation) -> list[Finding]:
    scale = abs(prepared.baseline.rough.scale)
    findings = unit_findings(scale, prepared.given.conductivity, prepared.is_difference)
    if prepared.data.has_unit:
        return findings
    # No setting can mend that, and a difference image does not suffer from it.
    text = "The data have no unit, so the image's S/m are off by an unknown factor."
    return [] if prepared.is_difference else [replace(finding, text=text) for finding in findings]
