"""A prior with heavy tails, under which objects do not ring.

An even, smooth prior explains a compact object by a wave, whose troughs are false changes of the
other sign. Here the deviation varies from place to place as well, and is estimated with the
image: it is large where the last image was, and small elsewhere.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.estimation.frames import batches, evenly, strongest
from eit_fenicsx.estimation.precision import Precision
from eit_fenicsx.estimation.regularisation import Regularisation
from eit_fenicsx.estimation.sightings import by_faults
from eit_fenicsx.inverse.prior import Prior, ScaledPrior

_ROUNDS = 3
_TOP = 0.6
"""The deviation is even wherever the image exceeds this share of its peak. That gives an object a
flat top. Following the peak all the way would shrink it to a spike."""

_SATURATED = {2: np.inf, 3: 1.0}
"""In 3D it is also even beyond this log-contrast. An object's effect levels off there, so one that
was shrunk further would need a contrast without bound. In 2D the data hold its size well enough."""

_POWER = 1.25
"""A higher one damps the troughs more, and also a faint object beside a strong one."""

_FLOOR = 0.02
"""The least deviation, as a share of the largest. It lets the rest of the body still change."""

_LARGEST_DEVIATION = 0.7
"""The data hardly tell a contrast of 10 from one of 1000. More room would only let errors in."""

_PRICE = 1.25
"""What the logarithm of the evidence must gain for each number that the data determine. Deviations
that are fitted to an image raise its evidence even if it was drawn from the smooth prior."""

_LEAST_GAIN = 3.0
_FRAMES_TO_CHOOSE = 8
_UNSEEN = 1e-6  # of the noise's variance: changes of the data that are left out
_SIZES = np.geomspace(1e-4, 4, 400)

_MENDING_ROUNDS = 2  # as a faulty frame's prior is fitted to its mended values
_MOST_KEYS = 128
_SAME, _ALIKE = 0.9995, 0.8  # squared cosines between frames


@dataclass(frozen=True, eq=False)
class _Fit:
    deviations: Array
    image: Array
    evidence: float
    determined: float


class _Sharpener:
    """Fits the deviations of the conductivity's modulus, with all other sources as they are.

    Attributes:
        reduction: Takes the likelihood's reduced data to the few that the modulus can change,
            whitened by the noise and the other parameters.
    """

    def __init__(self, chosen: Regularisation) -> None:
        self._field, self._places = chosen.field, chosen.prepared.variation.places
        smooth, jacobian = chosen.parts[0].deviations, chosen.likelihood.predict(chosen.jacobian)
        self._shape = smooth / max(smooth.max(), 1e-300)
        # Heavy tails replace a trend, which may have left little to the smooth field.
        smooth = np.maximum(smooth, chosen.parts[0].prior.trend_deviation * self._shape)
        others = chosen.prior_with(0 * smooth).project(jacobian)
        others[np.diag_indices_from(others)] += 1 + 1e-13 * others.trace()
        lower = linalg.cholesky(others, lower=True)
        white = linalg.solve_triangular(lower, jacobian[:, : len(smooth)], lower=True)
        variances, directions = np.linalg.eigh(ScaledPrior(self._field, smooth).project(white))
        directions = directions[:, variances > _UNSEEN]
        self._jacobian = directions.T @ white
        self.reduction = linalg.solve_triangular(lower, directions, lower=True, trans="T").T

    def _fit(self, shape: Array, data: Array) -> _Fit:
        """Return the image under deviations of this shape and of the most probable size."""
        prior = ScaledPrior(self._field, shape)
        variances, directions = np.linalg.eigh(prior.project(self._jacobian))
        along = directions.T @ data
        totals = 1 + np.outer(_SIZES**2, np.maximum(variances, 0))
        evidences = -(along**2 / totals + np.log(totals)).sum(axis=1) / 2
        best = int(evidences.argmax())
        size = _SIZES[best]
        if 0 < best < len(_SIZES) - 1:  # the top of a parabola, so that it moves with the data
            left, middle, right = evidences[best - 1 : best + 2]
            size *= (_SIZES[1] / _SIZES[0]) ** ((left - right) / (2 * (left + right) - 4 * middle))
        total = 1 + size**2 * np.maximum(variances, 0)
        dual = self._jacobian.T @ (directions @ (along / total))
        image = size**2 * prior.apply(dual[:, None])[:, 0]
        return _Fit(size * shape, image, float(evidences[best]), float((1 - 1 / total).sum()))

    def sharpen(self, data: Array) -> tuple[Array, float]:
        """Return the deviations for one frame, and the evidence that they gain beyond their price.

        Each round scales the deviation by min(e / top, 1)^_POWER + _FLOOR, where e is the last
        image's local root mean square.
        """
        smooth = fit = self._fit(self._shape, data)
        for _ in range(_ROUNDS):
            envelope = np.sqrt(self._places.local_mean @ fit.image**2)
            top = np.clip(_TOP * envelope.max(), 1e-300, _SATURATED[self._places.body.dim])
            weights = np.minimum(envelope / top, 1) ** _POWER + _FLOOR
            fit = self._fit(self._shape * weights, data)
        deviations = fit.deviations / max(fit.deviations.max() / _LARGEST_DEVIATION, 1)
        return deviations, fit.evidence - smooth.evidence - _PRICE * smooth.determined


class Tails:
    """The choice between the smooth prior and the heavy-tailed one, and each frame's prior.

    Attributes:
        is_heavy: The choice.
        gain: By how much the evidence of a typical frame favours heavy tails, beyond their price,
            as a logarithm. None if the evidence had no say.
    """

    def __init__(self, chosen: Regularisation) -> None:
        self._chosen, given = chosen, chosen.prepared.given.prior
        self._changes = chosen.prepared.screened.changes
        self._known: dict[bytes, tuple[Array, float]] = {}
        self.is_heavy = False
        self.gain: float | None = None
        if given.tails == "gaussian" or given.deviation is not None:
            return
        # Anisotropy smears an object along the fibres, and sharpening can split that in two.
        if given.tails is None and chosen.prepared.fit.model.body.anisotropy is not None:
            return
        self._sharpener = _Sharpener(chosen)
        if not len(self._sharpener.reduction):
            return
        if given.tails is None:
            sample = strongest(self._seen(chosen.changes), _FRAMES_TO_CHOOSE)
            self._known = {frame.tobytes(): self._sharpener.sharpen(frame) for frame in sample}
            self.gain = float(np.median([gain for _, gain in self._known.values()]))
        self.is_heavy = self.gain is None or self.gain > _LEAST_GAIN

    def _seen(self, changes: Array) -> Array:
        volts = changes * self._chosen.prepared.variation.sizes
        return self._chosen.likelihood.reduce(volts) @ self._sharpener.reduction.T

    def prior(self, frame: int) -> Prior:
        """Return the prior of one of the kept frames."""
        if not self.is_heavy:
            return self._chosen.prior
        # A single frame has been linearised near its image.
        (data,) = self._seen(
            self._chosen.changes if len(self._changes) == 1 else self._changes[[frame]]
        )
        deviations, _ = self._known.get(data.tobytes()) or self._sharpener.sharpen(data)
        return self._chosen.prior_with(deviations)

    def precision(self, key: int) -> Precision:
        """Return how a frame's data predict each other, under the prior of one of the `keys`."""
        return self._chosen.frame_model(self.prior(key) if key >= 0 else None).precision

    def mend(self) -> None:
        """Replace the values that a frame's own faults have spoiled by what its own prior predicts.

        The smooth prior's prediction rings, and would bring that into the sharpened image.
        """
        prepared, faults = self._chosen.prepared, self._chosen.prepared.screened.found.faults
        is_faulty = np.array([len(own) > len(prepared.lasting) for own in faults])
        if not self.is_heavy or not is_faulty.any():
            return
        keys = np.where(is_faulty, self.keys(), -1)
        for key in np.unique(keys[keys >= 0]).tolist():
            for _ in range(_MENDING_ROUNDS if is_faulty[key] else 1):
                precision = self.precision(key)
                for own, frames in by_faults(faults, np.flatnonzero(keys == key)).items():
                    for batch in batches(frames, self._changes.shape[1]):
                        self._changes[batch] -= precision.spoilage(own, self._changes[batch])

    def keys(self) -> Indices:
        """Return for each kept frame the frame whose prior suits it, or -1 for the smooth one.

        In a short film each frame is its own key. In a long one, frames that show the same
        picture share a key, so that the cost is that of a few inverses.
        """
        everything = np.arange(len(self._changes))
        if self.is_heavy and len(everything) <= _MOST_KEYS:
            return everything
        parts = batches(everything, self._changes.shape[1])
        return np.concatenate([self.keys_for(self._changes[batch]) for batch in parts])

    def keys_for(self, changes: Array) -> Indices:
        """Return for any relative frames (frames, data) the key that shows their picture, or -1."""
        keys, pictures = self.catalogue
        if not len(keys):
            return np.full(len(changes), -1)
        seen = self._seen(changes)
        along = np.abs(seen @ pictures.T)
        is_alike = along.max(axis=1) ** 2 > _ALIKE * _beyond_noise(seen)
        return np.where(is_alike, keys[along.argmax(axis=1)], -1)

    @cached_property
    def catalogue(self) -> tuple[Indices, Array]:
        """The frames that serve as keys, and their directions.

        In a long film, each is the one that the earlier ones explain least.
        """
        if not self.is_heavy:
            return np.arange(0), np.empty(0)
        frames = evenly(np.arange(len(self._changes)), 16 * _MOST_KEYS)
        seen = self._seen(self._changes[frames])
        pictures = seen / np.maximum(np.linalg.norm(seen, axis=1, keepdims=True), 1e-300)
        if len(frames) <= _MOST_KEYS:
            return frames, pictures
        explained, wanted = np.zeros(len(frames)), _SAME * _beyond_noise(seen)
        keys: list[int] = []
        while len(keys) < _MOST_KEYS and (wanted > explained).any():
            keys.append(int(np.argmax(wanted - explained)))
            explained = np.maximum(explained, (seen @ pictures[keys[-1]]) ** 2)
        return frames[keys], pictures[keys]


def _beyond_noise(seen: Array) -> Array:
    """Return each frame's square, less twice what noise adds to it."""
    return (seen**2).sum(axis=1) - 2 * seen.shape[1]
