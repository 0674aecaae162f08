"""The faults that screening found, as findings for the user."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from eit_fenicsx.arrays import Indices, Mask
from eit_fenicsx.estimation.preparation import Preparation
from eit_fenicsx.estimation.recording import Screened
from eit_fenicsx.estimation.reference import PLAIN_ERROR, untrusted_faults
from eit_fenicsx.estimation.sightings import Faults, by_faults
from eit_fenicsx.estimation.suspects import Fault, Kind, groups_of, lost_data, used_electrodes
from eit_fenicsx.findings import Finding, Verdict, listed
from eit_fenicsx.measurement.protocol import Protocol

_COVERED = 0.7
"""Data that were caught one by one are named as a group if they make up this share of it."""

_SMALL_LOSS = 0.15  # the share of the data that can go without harm to the image
_FEW_FRAMES = 0.25
_MOST_FINDINGS = 6  # of harmless faults; more are gathered in one

_POOLED: tuple[Kind, ...] = ("clipped", "zero", "sign")  # one finding, whatever their data

_SEEN: dict[Kind, str] = {
    "spike": "{data} {verb} far from what the other data predict",
    "pattern": "the data of current pattern {number} are wrong",
    "channel": "the data of channel {number} are wrong",
    "electrode": "the data that use electrode {number} are wrong, so it may be loose",
    "reading": "the readings of electrode {number} are wrong or noisy",
    "current": "the current through electrode {number} is wrong or noisy",
    "driven": "the readings on driven electrodes fit no body, though the others do",
    "clipped": "{data} {verb} clipped or overloaded, at the same largest value",
    "zero": "{data} {verb} zero, or next to it",
    "sign": "{data} {verb} of another sign than the model predicts",
    "pattern-gain": "current pattern {number} has the wrong gain",
    "channel-gain": "channel {number} has the wrong gain",
    "electrode-gain": "the data that use electrode {number} are all off by one factor",
}
_ADVICE: dict[Kind, str] = {
    "electrode": " Mend its contact, or list it in `dead_electrodes`.",
    "driven": " `driven = false` in [protocol] leaves them out from the start.",
    "clipped": " Lower the current or the amplifier's gain.",
    "sign": " The body's shape or the electrodes' places may differ from the model's.",
}
_DROPPED = {
    "flat": ("stuck-frame", "all values are the same or next to zero"),
    "repeated": ("stuck-frame", "the frame before is repeated exactly"),
    "void": ("bad-frame", "nearly all values are clipped or zero"),
    "ruined": ("bad-frame", "no body explains the values, though one explains the other frames'"),
    "jumping": ("bad-frame", "the values are those of the frames around, times another gain"),
}


@dataclass(eq=False)
class _Sighting:
    """A named fault, with where it was seen."""

    kind: Kind
    number: int
    rows: set[int] = field(default_factory=set)
    frames: list[int] = field(default_factory=list)
    in_reference: bool = False
    largest: float = 0.0
    is_mild: bool = True
    gain: complex | None = None


def _candidates(protocol: Protocol) -> list[Fault]:
    """Return the groups that single data can add up to, the largest first."""
    groups = groups_of(protocol)
    sides: tuple[tuple[Kind, Mask, Indices], ...] = (
        ("reading", used_electrodes(protocol.measurements), protocol.channel),
        ("current", used_electrodes(protocol.currents), protocol.pattern),
    )
    for kind, used, labels in sides:
        several = np.flatnonzero(used[:, np.unique(labels)].sum(axis=1) > 1).tolist()
        groups += [Fault(kind, k, np.flatnonzero(used[k, labels])) for k in several]
    return sorted((group for group in groups if group.count > 2), key=lambda group: -group.count)


def _named(faults: Faults, candidates: list[Fault], size: int) -> list[tuple[Fault, list[Fault]]]:
    """Return each fault under the name that covers it best, with the faults that make it up."""
    pieces = [f for f in faults if f.kind in ("spike", "zero", "pattern", "channel")]
    named = [(fault, [fault]) for fault in faults if fault not in pieces]
    unclaimed = np.zeros(size, bool)
    for piece in pieces:
        unclaimed[piece.rows] = True
    unclaimed &= ~lost_data((fault for fault, _ in named), size)
    for group in candidates if unclaimed.sum() > 2 else ():
        if unclaimed[group.rows].mean() >= _COVERED:
            unclaimed[group.rows] = False
            named.append((group, [f for f in pieces if np.isin(f.rows, group.rows).any()]))
    for piece in pieces:
        if unclaimed[piece.rows].any():
            named.append((replace(piece, rows=piece.rows[unclaimed[piece.rows]]), [piece]))
    return named


class _Sightings(dict[tuple[Kind, int], _Sighting]):
    def __init__(self, protocol: Protocol) -> None:
        super().__init__()
        self._protocol, self._candidates = protocol, _candidates(protocol)

    def add(self, screened: Screened, faults: Faults, frames: list[int] | None) -> None:
        """Note faults of some frames, by their numbers, or with None of the reference."""
        for fault, pieces in _named(faults, self._candidates, len(self._protocol)):
            key = fault.kind, 0 if fault.kind in _POOLED else fault.number
            sighting = self.setdefault(key, _Sighting(*key))
            sighting.rows.update(fault.rows.tolist())
            sighting.frames += frames or []
            sighting.in_reference |= frames is None
            for harm in (screened.found.harms[piece] for piece in pieces):
                if harm.largest > sighting.largest:
                    sighting.largest, sighting.gain = harm.largest, harm.gain
                sighting.is_mild &= harm.is_small and fault.kind not in (*_POOLED, "driven")


def _frames(numbers: list[int] | Indices) -> str:
    return f"frame{'s' * (len(numbers) > 1)} {listed(numbers)}"


def _place(sighting: _Sighting, prepared: Preparation) -> str:
    frames, count = sorted(set(sighting.frames)), len(prepared.screened.kept)
    everywhere = "the frame" if len(prepared.data.voltages) == 1 else "every frame"
    shown = everywhere if len(frames) >= count else _frames(frames)
    if sighting.in_reference:
        return f"the reference and {shown}" if frames else "the reference"
    is_unclear = prepared.is_difference and len(frames) >= count and sighting.largest < PLAIN_ERROR
    return f"{shown} or the reference" if is_unclear else shown


def _electrodes(sighting: _Sighting, protocol: Protocol) -> tuple[int, ...]:
    if sighting.kind in ("electrode", "electrode-gain", "reading", "current"):
        return (sighting.number + 1,)
    if sighting.kind in ("channel", "channel-gain"):
        used = np.flatnonzero(used_electrodes(protocol.measurements)[:, sighting.number])
        if len(used) == 1:  # a potential
            return (int(used[0]) + 1,)
    return ()


def _factor(sighting: _Sighting) -> str:
    """Return the clause that gives a wrong gain, or nothing."""
    if (gain := sighting.gain) is None:
        return ""
    size, degrees = f"{gain.real:.3g}", round(float(np.angle(gain, deg=True)))
    if degrees % 180:
        size = f"{abs(gain):.3g} at {degrees}°"
    worst = "at worst " * (len(set(sighting.frames)) > 1)
    return f": {worst}the values are {size} times what the other data predict"


def _finding(sighting: _Sighting, prepared: Preparation, cancels: bool = False) -> Finding:
    protocol, kind = prepared.data.protocol, sighting.kind
    data = np.sort(prepared.data.datum_numbers[list(sighting.rows)]).tolist()
    electrodes = _electrodes(sighting, protocol)
    seen = _SEEN[kind].format(
        number=electrodes[0] if electrodes else sighting.number + 1,
        data=f"{'data' if len(data) > 1 else 'datum'} {listed(data)}",
        verb="are" if len(data) > 1 else "is",
    )
    if cancels:
        done = "The frames have the same error, so it cancels in the changes."
    elif kind.endswith("gain") or kind in ("reading", "current"):
        done = "That is allowed for."
    else:
        done = f"{'They are' if len(data) > 1 else 'It is'} discounted."
    is_widespread = len(sighting.frames) > _FEW_FRAMES * len(prepared.screened.kept)
    is_grave = kind in ("electrode", "electrode-gain", "clipped", "reading", "current") or (
        kind != "driven" and len(data) > _SMALL_LOSS * len(protocol)
    )
    verdict: Verdict = "good"
    if is_grave and not cancels and (is_widespread or sighting.in_reference):
        verdict = "doubtful"
    text = (
        f"In {_place(sighting, prepared)}, {seen}{_factor(sighting)}. {done}{_ADVICE.get(kind, '')}"
    )
    frames = tuple(sorted(set(sighting.frames)))
    return Finding(
        kind, text, electrodes, frames, () if kind == "current" else tuple(data), verdict
    )


def _gathered(sightings: list[_Sighting]) -> list[_Sighting]:
    """Join the spikes that lie in the same frames, or all of them if there are many."""
    spikes = defaultdict(list)
    for sighting in sightings:
        if sighting.kind == "spike":
            spikes[sighting.in_reference, tuple(sighting.frames)].append(sighting)
    groups = list(spikes.values())
    if len(groups) > _MOST_FINDINGS:
        groups = [[spike for group in groups for spike in group]]
    return [sighting for sighting in sightings if sighting.kind != "spike"] + [
        _Sighting(
            "spike",
            0,
            {row for spike in group for row in spike.rows},
            sorted({frame for spike in group for frame in spike.frames}),
            any(spike.in_reference for spike in group),
            max(spike.largest for spike in group),
            all(spike.is_mild for spike in group),
        )
        for group in groups
    ]


def _shortened(findings: list[Finding]) -> list[Finding]:
    """Keep the first few of the harmless findings, and gather the others in one."""
    rest = [finding for finding in findings if finding.verdict == "good"][_MOST_FINDINGS:]
    if len(rest) < 2:
        return findings
    electrodes, frames, data = (
        tuple(sorted({number for finding in rest for number in getattr(finding, name)}))
        for name in ("electrodes", "frames", "data")
    )
    place = f" in {_frames(list(frames))}" if frames else ""
    text = f"{len(rest)} smaller faults{place} are discounted too."
    kept = [finding for finding in findings if finding not in rest]
    return [*kept, Finding("other-faults", text, electrodes, frames, data, "good")]


def _dropped(screened: Screened, numbers: Indices, source: str) -> list[Finding]:
    is_few = len(numbers) - len(screened.kept) <= max(_FEW_FRAMES * len(numbers), 1)
    return [
        Finding(
            _DROPPED[reason][0],
            f"In {_frames(numbers[places])}{source}, {_DROPPED[reason][1]}. "
            f"{'They are' if len(places) > 1 else 'It is'} left out.",
            frames=() if source else tuple(numbers[places].tolist()),
            verdict="good" if is_few else "doubtful",
        )
        for reason, places in screened.dropped.items()
    ]


def _frames_sharing(fault: Fault, prepared: Preparation) -> list[int]:
    """Return the numbers of the frames whose values are wrong much as the reference's are."""
    kept = prepared.screened.kept
    to_wrong, to_right = prepared.baseline.distances(fault, prepared.data.voltages)
    return prepared.data.frame_numbers[kept[(2 * to_wrong < to_right)[kept]]].tolist()


def describe_faults(prepared: Preparation, fits: bool = True) -> tuple[list[Finding], list[str]]:
    """Return findings on the faults of the frames and the reference, and routine notes.

    Unless the model `fits` the body, the reference's harmless errors may be the model's own.
    """
    data, screened, base = prepared.data, prepared.screened, prepared.baseline.screened
    protocol, numbers = prepared.baseline.protocol, data.frame_numbers[screened.kept]
    sightings, static = _Sightings(protocol), _Sightings(protocol)
    findings = _dropped(screened, data.frame_numbers, "")
    of_reference = base.found.lasting() if prepared.is_difference else ()
    in_changes = set(prepared.lasting)
    spoiled = {row for fault in in_changes for row in fault.rows.tolist()}
    harmful = tuple(f for f in of_reference if f in in_changes or spoiled >= set(f.rows.tolist()))
    sightings.add(base, harmful, None)
    # What the reference spoils is not searched in the frames.
    for fault in untrusted_faults(prepared.baseline) if prepared.is_difference else ():
        sighting = sightings.get((fault.kind, fault.number))
        if sighting is not None:
            sighting.frames += _frames_sharing(fault, prepared)
    static.add(base, tuple(fault for fault in of_reference if fault not in harmful), None)
    for faults, frames in by_faults(screened.found.faults, range(len(numbers))).items():
        own = tuple(f for f in faults if f not in harmful or f.kind in ("clipped", "zero"))
        sightings.add(screened, own, numbers[frames].tolist())

    whole = [s.rows for s in sightings.values() if s.kind in ("driven", "electrode")]
    if (zero := sightings.get(("zero", 0))) and any(zero.rows <= rows for rows in whole):
        del sightings["zero", 0]

    notes = []
    if prepared.is_difference and data.reference_frames is not None:
        numbers = data.reference_frame_numbers
        bad = list(base.dropped.values())
        bad.append(base.kept[[len(own) > len(of_reference) for own in base.found.faults]])
        named = {frame for s in sightings.values() for frame in s.frames}
        named |= {frame for finding in findings for frame in finding.frames}
        if others := sorted(set(numbers[np.concatenate(bad)].tolist()) - named):
            text = f"The reference's {_frames(others)} had faults, which are kept out of its mean."
            findings.append(Finding("bad-reference-frame", text, verdict="good"))
    if mild := [sighting for sighting in sightings.values() if sighting.is_mild]:
        rows = list({row for sighting in mild for row in sighting.rows})
        notes.append(
            f"Small errors in {len(rows)} data, of up to {max(s.largest for s in mild):.1%} of "
            "their size, are allowed for."
        )
    plain = _gathered([sighting for sighting in sightings.values() if not sighting.is_mild])
    found = [_finding(s, prepared) for s in sorted(plain, key=lambda s: -s.largest)]
    found += [
        _finding(sighting, prepared, cancels=True)
        for sighting in _gathered(list(static.values()))
        if fits and sighting.largest > PLAIN_ERROR and not sighting.is_mild
    ]
    findings += _shortened(found)
    turned = [own.turned for own in (screened, base) if own.turned is not None]
    if np.any(turned):
        which = listed(data.datum_numbers[np.any(turned, axis=0)])
        notes.append(f"Small magnitudes were given the signs that the other data predict: {which}.")
    return findings, notes
