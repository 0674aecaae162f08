"""Imaging frames one at a time, as a live instrument gives them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Array, Mask, as_numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.estimation.arrivals import Arrivals
from eit_fenicsx.estimation.search import typical
from eit_fenicsx.estimation.tails import Tails
from eit_fenicsx.findings import Verdict
from eit_fenicsx.imaging.images import Imager
from eit_fenicsx.imaging.reconstruction import Imaging
from eit_fenicsx.imaging.records import POOR_MISFIT, spoiled_data
from eit_fenicsx.parallel import on_root
from eit_fenicsx.problem.problem import Problem
from eit_fenicsx.result import Result

_KEPT_VALUES = 2**24

_RUINOUS_MISFIT, _UNEXPLAINED = 30.0, 0.5
"""A frame is unusable beyond this misfit, if its image also misses this share of its change. A
change that is only larger than those prepared for has a large misfit too."""

_ODD_MISFIT = 2.0  # times the first recording's: faults that were not found, bent into the image


@dataclass(frozen=True, eq=False, kw_only=True)
class LiveImage:
    """The image of one frame. An unusable frame has NaN throughout.

    Attributes:
        conductivity: S/m, (clusters,).
        per_cent: Its change from the reference conductivity, as `Result.per_cent` gives it.
        misfit: Root mean square of the residual in noise standard deviations.
        discounted: The values (data of the result's protocol,) that were found faulty.
        verdict: Of this frame alone. That of the estimates is the imager's `result.verdict`.
    """

    conductivity: Array
    per_cent: Array
    misfit: float
    discounted: Mask
    verdict: Verdict


class LiveImager:
    """Estimates all that `reconstruct` does from a problem's data, then images further frames.

    The data should show changes like those to come, as the prior and the noise are sized on them.
    Creating it and calling it are collective, and the frame is that of rank 0.

    Attributes:
        result: The problem's own frames by method "1", with the mesh and the clusters.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        imaging = Imaging(problem, ["1"])
        self.result = imaging.on_root(lambda: self._prepare(imaging))

    def _prepare(self, imaging: Imaging) -> Result:
        chosen = imaging.regularise(imaging.prepare())
        self._prepared, tails = chosen.prepared, Tails(chosen)
        result = imaging.image(chosen, tails, keeps_frames=True)
        self._arrivals = Arrivals(chosen, tails, self._problem.recording)
        usual = max(float(np.quantile(result.image().misfit, 0.95)), 1)
        self._poor_misfit = min(_ODD_MISFIT * usual, POOR_MISFIT)
        self._imager = Imager(chosen, tails, None, lambda frame: None)
        # A matrix is the quickest form, so as many inverses get one as there is room for.
        room = _KEPT_VALUES // (chosen.jacobian.shape[1] * len(chosen.likelihood.operator))
        self._inverses = {
            key: self._imager.inverse(key, frames=np.inf if place <= room else 1)
            for place, key in enumerate([-1, *tails.catalogue[0].tolist()])
        }
        return result

    def __call__(self, voltages: ArrayLike) -> LiveImage:
        """Image a frame (data,), in volts and in the order of a row of `problem.recording`."""
        return on_root(lambda: self._image(self._checked(voltages)), self._problem.comm)

    def _checked(self, voltages: ArrayLike) -> Array:
        recording = self._problem.recording
        frame, like = (
            as_numbers(voltages, "frame", imaginary=True, finite=False),
            recording.voltages,
        )
        if frame.shape != like.shape[1:]:
            raise InputError(f"frame: expected the shape {like.shape[1:]}, not {frame.shape}")
        if np.iscomplexobj(frame) != np.iscomplexobj(like) and np.isfinite(frame).any():
            kind = "complex" if np.iscomplexobj(like) else "real"
            raise InputError(f"frame: expected {kind} voltages, like those of the problem's data")
        return np.abs(frame) if recording.magnitudes else frame

    def _image(self, frame: Array) -> LiveImage:
        if (arrival := self._arrivals.screen(frame)) is None:
            return self._unusable()
        prepared, variation = self._prepared, self._prepared.variation
        faults = prepared.lasting + arrival.faults
        voltages = variation.voltages + variation.sizes * arrival.changes[None]
        parameters, predicted, cut = self._imager.first_order(self._inverses[arrival.key], voltages)
        misfit = float(self._imager.misfits(voltages - predicted, [faults])[0])
        left = typical((voltages - predicted)[0] / variation.sizes)
        if misfit > _RUINOUS_MISFIT and left > _UNEXPLAINED * typical(arrival.changes):
            return self._unusable()
        conductivity = prepared.fit.unknowns.physical(parameters[0]).conductivity
        is_doubtful = cut or arrival.is_doubtful or misfit > self._poor_misfit
        return LiveImage(
            conductivity=conductivity,
            per_cent=self.result.per_cent(conductivity),
            misfit=misfit,
            discounted=spoiled_data(faults, len(arrival.changes)),
            verdict="doubtful" if is_doubtful else "good",
        )

    def _unusable(self) -> LiveImage:
        blank = np.nan * self.result.reference_conductivity
        return LiveImage(
            conductivity=blank,
            per_cent=self.result.per_cent(blank),
            misfit=np.nan,
            discounted=np.ones(len(self.result.protocol), bool),
            verdict="unusable",
        )
