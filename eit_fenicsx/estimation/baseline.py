"""The frame that the background is fitted to: the reference, or else the mean of all frames."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Array, Mask
from eit_fenicsx.estimation import conventions, obvious
from eit_fenicsx.estimation.field import Places
from eit_fenicsx.estimation.frames import evenly
from eit_fenicsx.estimation.given import Given
from eit_fenicsx.estimation.recording import Frames, Screened, screen_frames, stuck_frames
from eit_fenicsx.estimation.rough import RoughFit, RoughModel
from eit_fenicsx.estimation.screening import REFERENCE, VOLTAGES, Screener
from eit_fenicsx.estimation.sightings import Faults
from eit_fenicsx.estimation.suspects import Fault, lost_data
from eit_fenicsx.estimation.unusable import UnusableData
from eit_fenicsx.estimation.variation import Variation
from eit_fenicsx.estimation.wiring import find_wiring, wiring_finding
from eit_fenicsx.findings import Finding
from eit_fenicsx.inverse.interface import Point
from eit_fenicsx.measurement.patterns import reads_driven
from eit_fenicsx.measurement.potentials import potential_groups
from eit_fenicsx.measurement.protocol import Protocol

_IMPOSSIBLY_LOW = 0.3
"""Readings on driven electrodes that fall short of perfect contacts' by this share are bad."""


@dataclass(frozen=True, eq=False)
class Baseline:
    """Screened frames of the body whose background is fitted.

    Attributes:
        protocol: The protocol, with the cables as they really lie.
        factors: What takes a measured value to a signed voltage without the instrument's phase.
        screener: The model of the frames: the first one, roughly fitted.
        screened: The frames.
        mended: Their mean in volts, with every fault mended.
        measured: The same, but with the faults that all of them have.
        rough: The rough fit to that mean.
        findings: What is wrong with the description of the data.
        unshared: Those of a reference's faults that the imaged frames do not have.
    """

    protocol: Protocol
    factors: Array
    screener: Screener
    screened: Screened
    mended: Array
    measured: Array
    rough: RoughFit
    findings: tuple[Finding, ...]
    unshared: Faults = ()

    @property
    def lost(self) -> Mask:
        """The data of which nothing is left."""
        return lost_data(self.screened.found.lasting(), len(self.protocol))

    def distances(self, fault: Fault, voltages: Array) -> tuple[Array, Array]:
        """Return how far other frames lie from a fault's data: as measured, and as mended."""
        values = voltages[:, fault.rows]
        wrong, right = ((own / self.factors)[fault.rows] for own in (self.measured, self.mended))
        return np.median(abs(values - wrong), axis=1), np.median(abs(values - right), axis=1)


def refuse_if_stuck(stuck: dict[str, Mask], frames: Frames, is_reference: bool = False) -> None:
    if np.any(list(stuck.values()), axis=0).all():
        numbers = () if is_reference else tuple(frames.numbers.tolist())
        name = "the reference" if is_reference else "every frame" if numbers[1:] else "the frame"
        raise UnusableData.of(
            Finding(
                "stuck-frame",
                f"The values of {name} are all the same, or all next to zero, so the instrument "
                "was stuck or off. If it was not, check their unit.",
                frames=numbers,
                verdict="unusable",
            )
        )


def _described(
    protocol: Protocol, recorded: Protocol, values: Array, frames: Frames, alive: Mask
) -> tuple[Protocol, Array, RoughFit, list[Finding]]:
    """Test the data's order and wiring. Return the true protocol, a typical frame and its fit."""
    frame = obvious.middle_frame(frames.voltages, np.flatnonzero(alive))
    fit = RoughModel(protocol, values, frames.magnitudes).fit(frame)
    as_recorded = obvious.middle_frame(frames.recorded, frames.rows[alive])
    if better := conventions.better_order(recorded, values, as_recorded, frames.magnitudes, fit):
        findings = [better[1], *([_wrong_sign()] if _is_negative(better[0]) else [])]
        if _is_negative(fit):
            raise UnusableData.of(*findings)
        return protocol, frame, fit, findings
    wiring = find_wiring(protocol, values, fit, frame, frames.magnitudes) if fit.scale else None
    if wiring is None or (np.diff(wiring) == 1).all():
        return protocol, frame, fit, []
    protocol = protocol.renumbered(wiring)
    fit = RoughModel(protocol, values, frames.magnitudes).fit(frame)
    return protocol, frame, fit, [wiring_finding(wiring)]


def _is_negative(fit: RoughFit) -> bool:
    return not fit.scale or (not np.iscomplexobj(fit.scale) and fit.scale.real < 0)


def _wrong_sign() -> Finding:
    return Finding(
        "sign",
        "No positive conductivity gives such voltages: they have the opposite sign, or another "
        "order than the protocol's. Change `sign` in [protocol], as in `sign = -1`.",
        verdict="unusable",
    )


def _impossible_readings(protocol: Protocol, model: RoughModel, frame: Array) -> Faults:
    """Return the readings on driven electrodes as a fault, if they need negative contacts."""
    driven = reads_driven(protocol)
    if not driven.any() or driven.mean() > 0.5:
        return ()
    fit = model.fit(frame, negative_resistance=True)
    plain, contacts = (model.columns[driven] * [fit.scale, fit.resistance]).T
    shortfall = -np.vdot(plain, contacts).real / max(np.vdot(plain, plain).real, 1e-300)
    return (Fault("driven", 0, np.flatnonzero(driven)),) if shortfall > _IMPOSSIBLY_LOW else ()


def examine(
    first: Point,
    places: Places,
    protocols: tuple[Protocol, Protocol],
    frames: Frames,
    levels: set[float],
    given: Given,
    is_reference: bool,
) -> Baseline:
    """Screen frames against a model whose conductivity is known only roughly, if at all.

    Args:
        first: That model, solved.
        places: Its clusters.
        protocols: That of the frames, and that of their recording.
        frames: The frames.
        levels: The sizes at which values are clipped.
        given: What is known.
        is_reference: Whether they are a reference, or the frames of an absolute image.
    """
    values = first.values
    stuck = stuck_frames(frames, protocols[0].voltages(values), obvious.usual_size(frames.voltages))
    refuse_if_stuck(stuck, frames, is_reference)
    protocol, frame, fit, findings = _described(*protocols, values, frames, ~stuck["flat"])
    if _is_negative(fit):
        raise UnusableData.of(*findings, _wrong_sign())

    factors = np.ones(len(protocol))
    if frames.magnitudes:
        factors = np.where(protocol.voltages(values).real < 0, -1.0, 1.0)
    if np.iscomplexobj(frame) and (phase := conventions.instrument_phase(fit, given.fixes_level)):
        factors = factors * np.exp(-1j * phase)
        findings.append(conventions.phase_finding(phase))
    model = RoughModel(protocol, values, magnitudes=False)
    fit = model.fit(frame * factors)

    count, jacobian = protocol.electrode_count, first.jacobian()
    jacobian *= abs(fit.scale)
    variation = Variation(
        protocol, fit.values(values, count), jacobian, places, given.grounded_sink
    )
    variation = variation.rounded(frames.resolution)
    screener = Screener(variation, protocol, REFERENCE if is_reference else VOLTAGES)
    screened = screen_frames(
        screener,
        frames,
        stuck,
        lambda voltages: (factors * voltages - variation.voltages) / variation.sizes,
        levels,
        _impossible_readings(protocol, model, frame * factors),
    )
    mended = variation.voltages + variation.sizes * screened.changes.mean(axis=0)
    lasting = screened.found.lasting()
    if frames.magnitudes:
        factors = np.where(mended < 0, -1.0, 1.0)
    measured = _with_lasting_faults(mended, frames, screened, factors)
    for group in [] if frames.magnitudes else potential_groups(protocol):
        level = mended[group].mean()  # that a fault has given to the pattern's potentials
        mended[group] -= level
        measured[group] -= level
    fit = model.fit(np.where(lost_data(lasting, len(protocol)), np.nan, mended))
    if _is_negative(fit):
        raise UnusableData.of(*findings, _wrong_sign())
    return Baseline(protocol, factors, screener, screened, mended, measured, fit, tuple(findings))


def _with_lasting_faults(
    mended: Array, frames: Frames, screened: Screened, factors: Array
) -> Array:
    """Put back what all frames share. If it is in the other frames too, it cancels."""
    lasting = screened.found.lasting()
    counts = np.array([len(own) for own in screened.found.faults])
    best = evenly(screened.kept[counts == counts.min()], 1000)
    measured = mended.copy()
    if lasting:
        rows = np.unique(np.concatenate([fault.rows for fault in lasting]))
        measured[rows] = (factors * frames.voltages[best].mean(axis=0))[rows]
    return measured
