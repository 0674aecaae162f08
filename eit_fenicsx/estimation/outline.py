"""Tests of the body's description: whether objects inside it can explain the baseline at all."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.dense import orthonormal
from eit_fenicsx.estimation.baseline import Baseline
from eit_fenicsx.estimation.evidence import shared_effects
from eit_fenicsx.estimation.precision import Precision
from eit_fenicsx.estimation.search import typical
from eit_fenicsx.estimation.variation import ANY
from eit_fenicsx.findings import Finding
from eit_fenicsx.inverse.prior import ScaledPrior
from eit_fenicsx.measurement.protocol import pack

_WALL = 0.03, 0.13  # the depths, in body diameters, between which objects fade in
_SIZES = {"objects": 0.5, "level": 1.0, "electrode_error": 1.0, "free": ANY}
_TOLERATED = 0.03  # the relative error that the fit does not try to explain

_WRONG_OUTLINE = 0.075
"""The typical misfit from which the outline is in doubt. Electrodes that are off by 0.03 radii
leave 0.025, and an ellipse of axis ratio 1.25 taken for a disk leaves 0.2."""

_REACHES = 0.05, 0.1, 0.2, 0.4  # body diameters, over which currents may spread in depth
_DEEP = 0.17, 4.0
"""In a deep tank, spreading adds at least this share to the voltages next to the current, and
that is so many deviations beyond what objects do."""


@dataclass(frozen=True)
class Spreading:
    """What currents that spread in depth add to the nearest voltages, with its deviation."""

    added: float = 0.0
    deviation: float = np.inf


class Interior:
    """The baseline, explained by objects off the wall and by contacts."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline, self._variation = baseline, baseline.screener.variation
        variation, places = self._variation, self._variation.places
        fading = np.interp(places.depths / places.diameter, _WALL, [0, 1])
        sources = variation.errors | {
            "objects": variation.image(ScaledPrior(places.field, fading)),
            "level": variation.level(),
        }
        sources, noise = (
            {n: sources[n] for n in _SIZES},
            np.where(baseline.lost, ANY, _TOLERATED) ** 2,
        )
        self._precision = Precision(noise, shared_effects(variation.basis, sources, _SIZES, noise))
        self._turn = np.sign(baseline.rough.scale).conjugate()
        departure = (baseline.mended - variation.voltages) / variation.sizes
        self._pulled = self._precision.apply((self._turn * departure).real)

    def misfit(self) -> float:
        """Return the typical relative error that is left, and that keeps reciprocity.

        A wrong outline spoils data all round the body, but an object at the wall only those near
        it, which the median passes over.
        """
        kept, variation = ~self._baseline.lost, self._variation
        body = variation.basis[kept, : variation.rank]
        body = body if kept.all() else orthonormal(body)
        return float(typical(body @ (body.T @ (_TOLERATED**2 * self._pulled[kept]))))

    def spreading(self) -> Spreading:
        """Fit currents that spread in depth, as from small electrodes in a deep tank.

        They add to the transfer resistances of the plane a term that falls off with the distance
        d as exp(-d / ℓ) / d. The ℓ that fits best is taken.
        """
        variation = self._variation
        centres = variation.places.mesh.electrode_centres
        distances = np.linalg.norm(centres[:, None] - centres, axis=2) / variation.places.diameter
        np.fill_diagonal(distances, np.inf)
        # On a driven electrode, the term cannot be told from a contact's.
        is_idle = ~variation.circuit.contact_effects().any(axis=1) & ~self._baseline.lost
        best = Spreading()
        for reach in _REACHES:
            near = np.exp(-distances / reach) / np.maximum(distances, 1e-3)
            near = near - near[-1:] - near[:, -1:]
            term = variation.protocol.voltages(pack(near[:-1, :-1])) / variation.sizes
            term /= max(_largest(term[is_idle] if is_idle.any() else term), 1e-300)
            seen = max(float(term @ self._precision.apply(term)), 1e-300)
            found = Spreading(float(term @ self._pulled) / seen, seen**-0.5)
            if found.added / found.deviation > best.added / best.deviation:
                best = found
        return best


def _largest(values: Array) -> float:
    return float(np.quantile(np.abs(values), 0.95))


def outline_findings(baseline: Baseline) -> list[Finding]:
    """Name a 3D tank that is described in 2D, or else an outline that cannot be right."""
    interior = Interior(baseline)
    if (misfit := interior.misfit()) > _WRONG_OUTLINE:
        text = (
            f"No body of this shape gives such voltages: they are typically off by {misfit:.0%}, "
            "whatever objects it holds. Check the body's shape, the electrodes' places and the "
            "protocol. The image may be distorted, or show objects that are not there."
        )
        return [Finding("poor-fit", text)]
    if baseline.screener.variation.places.body.dim == 2:
        spreading = interior.spreading()
        if spreading.added > max(_DEEP[0], _DEEP[1] * spreading.deviation):
            text = (
                "The voltages fall off with distance faster than in a plane, as they do in a 3D "
                "tank whose electrodes do not reach over its depth. A 2D model fits poorly then: "
                "it gives wrong conductivities, and an absolute image gets a false resistive rim. "
                'Describe the body in 3D, as with `shape = "cylinder"`.'
            )
            return [Finding("three-dimensional", text)]
    return []
