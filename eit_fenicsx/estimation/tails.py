"""A prior with heavy tails, under which objects do not ring.

An even, smooth prior explains a compact object by a wave, whose troughs are false changes of the
other sign. Here the deviation varies from place to place as well, and is estimated with the
image: it is large where the last image was, and small elsewhere.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.estimation.frames import batches, evenly
from eit_fenicsx.estimation.regularisation import Regularisation
from eit_fenicsx.inverse.prior import Prior, ScaledPrior

_ROUNDS = 3
_TOP = 0.6
"""The deviation is even wherever the image exceeds this share of its peak. That gives an object a
flat top. Following the peak all the way would shrink it to a spike."""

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

_MOST_KEYS = 128
_SAME, _ALIKE = 0.9995, 0.9  # cosines between frames


@dataclass(frozen=True, eq=False)
class _Fit:
    deviations: Array
    image: Array
    evidence: float
    determined: float


class _Sharpener:
    """Fits the deviations of one part of the image, with all other sources as they are.

    Args:
        jacobian: The reduced data's derivative by that part.
        others: The covariance of the reduced data that the noise and the other parameters cause.
        chosen: The smooth regularisation.
        smooth: Its deviations in that part.
    """

    def __init__(self, jacobian: Array, others: Array, chosen: Regularisation, smooth: Array):
        self._field, self._places = chosen.field, chosen.prepared.variation.places
        self._shape = smooth / max(smooth.max(), 1e-300)
        lower = linalg.cholesky(others, lower=True)
        white = linalg.solve_triangular(lower, jacobian, lower=True)
        variances, directions = linalg.eigh(ScaledPrior(self._field, smooth).project(white))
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

    def sharpen(self, reduced: Array) -> tuple[Array, float]:
        """Return the deviations for one frame, and the evidence that they gain beyond their price.

        Each round scales the deviation by min(e / (_TOP max e), 1)^_POWER + _FLOOR, where e is the last
        image's local root mean square.
        """
        data = self.reduction @ reduced
        smooth = fit = self._fit(self._shape, data)
        for _ in range(_ROUNDS):
            envelope = np.sqrt(self._places.local_mean @ fit.image**2)
            weights = (
                np.minimum(envelope / max(_TOP * envelope.max(), 1e-300), 1) ** _POWER + _FLOOR
            )
            fit = self._fit(self._shape * weights, data)
        deviations = fit.deviations / max(fit.deviations.max() / _LARGEST_DEVIATION, 1)
        return deviations, fit.evidence - smooth.evidence - _PRICE * smooth.determined


class Tails:
    """The choice between the smooth prior and the heavy-tailed one, and each frame's prior.

    Attributes:
        gain: By how much the evidence of a typical frame favours heavy tails for the modulus,
            beyond their price, as a logarithm. None if the choice was given.
    """

    def __init__(self, chosen: Regularisation) -> None:
        self._chosen, prepared = chosen, chosen.prepared
        self._sharpeners: dict[int, _Sharpener] = {}
        self._known: dict[tuple[int, bytes], Array] = {}
        self.gain: float | None = None
        given, unknowns = prepared.given.prior, prepared.fit.unknowns
        set_sizes = given.deviation, given.phase_deviation
        wanted = [
            number
            for number, part in enumerate(chosen.parts)
            if given.tails != "gaussian" and set_sizes[number] is None and part.deviations.any()
        ]
        if not wanted:
            return
        jacobian = chosen.likelihood.predict(chosen.jacobian)
        reduced = self._reduced(chosen.changes)
        # The choice is for the frames that show something.
        strongest = np.argsort(-np.linalg.norm(reduced, axis=1), kind="stable")
        sample = reduced[evenly(strongest[: (len(reduced) + 1) // 2], _FRAMES_TO_CHOOSE)]
        for number in wanted:
            smooth = [part.deviations for part in chosen.parts]
            own, smooth[number] = smooth[number], 0 * smooth[number]
            others = chosen.prior_with(smooth).project(jacobian)
            others[np.diag_indices_from(others)] += 1 + 1e-13 * others.trace()
            columns = jacobian[:, unknowns.phases if number else unknowns.moduli]
            sharpener, gains = _Sharpener(columns, others, chosen, own), []
            if not len(sharpener.reduction):
                continue
            for frame in sample:
                self._known[number, frame.tobytes()], gain = sharpener.sharpen(frame)
                gains.append(gain)
            if given.tails is None and number == 0:
                self.gain = float(np.median(gains))
            if given.tails == "heavy" or np.median(gains) > _LEAST_GAIN:
                self._sharpeners[number] = sharpener

    @property
    def is_heavy(self) -> bool:
        return bool(self._sharpeners)

    def _reduced(self, changes: Array) -> Array:
        return self._chosen.likelihood.reduce(changes * self._chosen.prepared.variation.sizes)

    def prior(self, frame: int) -> Prior:
        """Return the prior of one of the kept frames."""
        chosen, changes = self._chosen, self._chosen.prepared.screened.changes
        if not self.is_heavy:
            return chosen.prior
        # A single frame has been linearised near its image.
        reduced = self._reduced(chosen.changes if len(changes) == 1 else changes[[frame]])[0]
        deviations = [part.deviations for part in chosen.parts]
        for number, sharpener in self._sharpeners.items():
            known = self._known.get((number, reduced.tobytes()))
            deviations[number] = sharpener.sharpen(reduced)[0] if known is None else known
        return chosen.prior_with(deviations)

    def keys(self) -> Indices:
        """Return for each kept frame the frame whose prior suits it, or -1 for the smooth one.

        In a short film each frame is its own key. In a long one, frames that show the same
        picture share a key, so that the cost is that of a few inverses.
        """
        changes = self._chosen.prepared.screened.changes
        everything = np.arange(len(changes))
        if not self.is_heavy or len(changes) <= _MOST_KEYS:
            return everything if self.is_heavy else np.full(len(changes), -1)
        reduction = np.vstack([sharpener.reduction for sharpener in self._sharpeners.values()])

        def seen(frames: Indices) -> Array:
            return self._reduced(changes[frames]) @ reduction.T

        candidates = evenly(everything, 16 * _MOST_KEYS)
        pictures = seen(candidates)
        strengths = np.maximum(np.linalg.norm(pictures, axis=1), 1e-300)
        pictures, covered = pictures / strengths[:, None], np.zeros(len(candidates))
        keys: list[int] = []
        while len(keys) < _MOST_KEYS:
            # What a key leaves unexplained counts only as far as it exceeds the noise.
            missed = strengths**2 * (_SAME - covered**2) - 2 * len(reduction)
            if missed.max() <= 0:
                break
            keys.append(int(missed.argmax()))
            covered = np.maximum(covered, np.abs(pictures @ pictures[keys[-1]]))
        chosen = np.full(len(changes), -1)
        for batch in batches(everything, changes.shape[1]) if keys else ():
            own = seen(batch)
            along = np.abs(own @ pictures[keys].T)
            rest = (own**2).sum(axis=1) - 2 * len(reduction)
            is_alike = along.max(axis=1) ** 2 > _ALIKE**2 * rest
            chosen[batch] = np.where(is_alike, candidates[keys][along.argmax(axis=1)], -1)
        return chosen
