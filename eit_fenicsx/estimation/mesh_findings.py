"""When a mesh's own error, if it is known, casts doubt on an absolute image."""

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.dense import orthonormal
from eit_fenicsx.estimation.regularisation import Regularisation
from eit_fenicsx.findings import Finding

_HARMLESS = 0.01  # of the voltages

_RIVAL = 0.3
"""From this share of the change, of which its own artefacts are a part, it spoils an image."""

_ABOVE_NOISE = 3.0
_PRESENT = 0.3  # the share of it that real data show at least, and those of our own mesh do not


def coarse_mesh(chosen: Regularisation, change: float) -> list[Finding]:
    """Doubt an estimated geometry, or a given noise, given the image's relative `change`."""
    prepared, variation = chosen.prepared, chosen.prepared.variation
    if (effect := prepared.mesh_effect) is None:
        return []
    contacts = variation.relative(variation.circuit.contact_effects())
    fitted = orthonormal(np.column_stack([contacts, variation.expected.real]))
    effect = effect - fitted @ (fitted.T @ effect)
    error, noise = _size(effect), _size(np.sqrt(chosen.parts[0].variances) / variation.sizes)
    if error < max(_HARMLESS, _RIVAL * change):
        return []
    is_present = effect @ chosen.changes.real.mean(axis=0) > _PRESENT * (effect @ effect)
    text = f"The mesh puts the voltages off by {error:.1%} of their size, "
    if prepared.given.noise and is_present and error > _ABOVE_NOISE * noise:
        text += (
            f"and the given noise is {noise:.2%}. So the image shows the mesh's errors as objects. "
            "Leave [noise] out, or set degree = 2 in [mesh]."
        )
    elif prepared.geometry:
        text += (
            f"beside the {change:.1%} that the image rests on. Such errors can pass for objects "
            "and for a wrong shape. Set degree = 2 in [mesh]."
        )
    else:
        return []
    return [Finding("coarse-mesh", text)]


def _size(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
