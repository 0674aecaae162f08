"""Things that go wrong with a tank's data or its description, each drawn at random."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from eit_fenicsx.arrays import Array, Mask
from eit_fenicsx.estimation.suspects import used_electrodes
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import reads_driven
from eit_fenicsx.studies.tanks import COARSE, RADIUS, Tank, body_sections


@dataclass(frozen=True, eq=False)
class Mishap:
    """Spoiled data, with the tank as it is described and the electrodes at fault, from 1."""

    tank: Tank
    data: Measurements
    electrodes: tuple[int, ...] = ()


def _spoil(
    tank: Tank,
    generator: Generator,
    change: Callable[[Array, Measurements], Array],
    both: bool = False,
) -> Measurements:
    """Change the last frames, or else the reference, or with `both` everything."""
    data = tank.measure(generator)
    frames, reference = data.voltages.copy(), data.reference
    in_reference = reference is not None and generator.uniform() < 0.25
    first = 0 if both else generator.integers(len(frames))
    if both or not in_reference:
        frames[first:] = [change(frame, data) for frame in frames[first:]]
    if reference is not None and (both or in_reference):
        reference = change(reference, data)
    if data.magnitudes:
        frames, reference = np.abs(frames), None if reference is None else np.abs(reference)
    return replace(data, voltages=frames, reference=reference)


def _spikes(tank: Tank, generator: Generator) -> Mishap:
    def change(frame: Array, data: Measurements) -> Array:
        count, frame = generator.integers(1, 2 + len(frame) // 40), frame.copy()
        sizes = np.median(np.abs(frame)) * np.exp(generator.uniform(-1, 5, count))
        frame[generator.choice(len(frame), count, False)] += sizes * generator.choice(
            [-1, 1], count
        )
        return frame

    return Mishap(tank, _spoil(tank, generator, change))


def _overload(tank: Tank, generator: Generator) -> Mishap:
    def change(frame: Array, data: Measurements) -> Array:
        full_scale = generator.choice([10.0, 32767.0, 9.9e37])
        return np.where(np.arange(len(frame)) == generator.integers(len(frame)), full_scale, frame)

    return Mishap(tank, _spoil(tank, generator, change))


def _clipping(tank: Tank, generator: Generator) -> Mishap:
    share = generator.uniform(0.4, 0.85)

    def change(frame: Array, data: Measurements) -> Array:
        level = share * np.abs(data.voltages[0].real).max()
        return np.clip(frame.real, -level, level) + (frame - frame.real)

    return Mishap(tank, _spoil(tank, generator, change, both=True))


def _pattern_gain(tank: Tank, generator: Generator) -> Mishap:
    gain, place = generator.choice([0, 0.1, 0.5, 0.8, 1.25, 2, 10, -1]), generator.uniform()

    def change(frame: Array, data: Measurements) -> Array:
        patterns = data.protocol.pattern
        return np.where(patterns == patterns[int(place * len(patterns))], gain, 1) * frame

    return Mishap(tank, _spoil(tank, generator, change))


def _uses(data: Measurements, electrode: int) -> Mask:
    protocol = data.protocol
    drives = used_electrodes(protocol.currents)[electrode, protocol.pattern]
    return drives | used_electrodes(protocol.measurements)[electrode, protocol.channel]


def _loose_electrode(tank: Tank, generator: Generator) -> Mishap:
    electrode, kind = (
        int(generator.integers(len(tank.truth["contact_impedance"]))),
        generator.integers(4),
    )

    def change(frame: Array, data: Measurements) -> Array:
        noise = np.median(np.abs(frame)) * generator.standard_normal(len(frame))
        readings = [3 * noise, frame + 0.3 * noise, 0.01 * noise, frame * 0.4]
        return np.where(_uses(data, electrode), readings[kind], frame)

    return Mishap(tank, _spoil(tank, generator, change), (electrode + 1,))


def _driven_readings(tank: Tank, generator: Generator) -> Mishap:
    tank = replace(tank, protocol={"drive": "adjacent"})

    def change(frame: Array, data: Measurements) -> Array:
        wrong = np.abs(frame).max() * generator.uniform(-1, 1, len(frame))
        return np.where(reads_driven(data.protocol), wrong, frame)

    return Mishap(tank, _spoil(tank, generator, change, both=True))


def _bad_frame(tank: Tank, generator: Generator) -> Mishap:
    kind = generator.integers(4)

    def change(frame: Array, data: Measurements) -> Array:
        size = np.median(np.abs(frame))
        noise = size * generator.standard_normal(len(frame))
        return [
            0 * frame + size,
            0 * frame + noise,
            generator.permutation(frame),
            np.roll(frame, 1),
        ][kind]

    return Mishap(tank, _spoil(tank, generator, change))


def _heavy_noise(tank: Tank, generator: Generator) -> Mishap:
    share = np.exp(generator.uniform(np.log(0.03), np.log(0.7)))
    noise = {"of_each": share, "of_largest": share / 20}
    return Mishap(tank, replace(tank, truth=tank.truth | {"noise": noise}).measure(generator))


def _rewired(tank: Tank, generator: Generator, order: Array) -> Mishap:
    protocol = tank.stated_protocol()
    data = tank.measure(generator, protocol.renumbered(order))
    moved = np.flatnonzero(order != np.arange(len(order))) + 1
    return Mishap(tank, replace(data, protocol=protocol), tuple(moved.tolist()))


def _swapped_cables(tank: Tank, generator: Generator) -> Mishap:
    order = np.arange(len(tank.truth["contact_impedance"]))
    pair = generator.choice(len(order), 2, False)
    order[pair] = pair[::-1]
    return _rewired(tank, generator, order)


def _reversed_plug(tank: Tank, generator: Generator) -> Mishap:
    order = np.arange(len(tank.truth["contact_impedance"]))
    order[len(order) // 2 :] = order[len(order) // 2 :][::-1]
    return _rewired(tank, generator, order)


def _wrong_order(tank: Tank, generator: Generator) -> Mishap:
    tank = replace(tank, protocol={"drive": "adjacent", "driven": bool(generator.integers(2))})
    data = replace(tank, protocol=tank.protocol | {"rotate": True}).measure(generator)
    return Mishap(tank, replace(data, protocol=tank.stated_protocol()))


def _flat(tank: Tank, shape: str, count: int) -> Tank:
    """Return the tank's objects in another 2D body."""
    balls = [ball | {"centre": ball["centre"][:2]} for ball in tank.truth["inclusions"]]
    impedance = tank.truth["contact_impedance"][0]
    truth = tank.truth | {"inclusions": balls, "contact_impedance": [impedance] * count}
    return replace(tank, body=body_sections(shape, count), truth=truth)


def _few_electrodes(tank: Tank, generator: Generator) -> Mishap:
    tank = _flat(tank, "disk", int(generator.choice([4, 6])))
    tank = replace(tank, protocol={"drive": "adjacent", "driven": bool(generator.integers(2))})
    return Mishap(tank, tank.measure(generator))


def _twin_protocol(tank: Tank, generator: Generator) -> Mishap:
    protocol = {"drive": "opposite", "measure": "opposite", "driven": False}
    tank = replace(_flat(tank, "disk", 16), protocol=protocol)
    return Mishap(tank, tank.measure(generator))


def _deep_tank(tank: Tank, generator: Generator) -> Mishap:
    tank, height = _flat(tank, "disk", 16), float(generator.choice([0.08, 0.15]))
    tank = replace(tank, protocol={"drive": "adjacent", "driven": False})
    body = {
        "mesh": {"shape": "cylinder", "radius": RADIUS, "height": height}
        | COARSE
        | {"electrode_size": 0.004},
        "electrodes": tank.body["electrodes"],
    }
    balls = [ball | {"centre": [*ball["centre"], height / 2]} for ball in tank.truth["inclusions"]]
    real = replace(tank, body=body, truth=tank.truth | {"inclusions": balls, "refine": 0})
    return Mishap(tank, real.measure(generator))


def _wrong_shape(tank: Tank, generator: Generator) -> Mishap:
    real = _flat(tank, str(generator.choice(["ellipse", "rectangle"])), 16)
    return Mishap(real.described_as(body_sections("disk", 16)), real.measure(generator))


MISHAPS: dict[str, Callable[[Tank, Generator], Mishap]] = {
    "spikes": _spikes,
    "overload": _overload,
    "clipping": _clipping,
    "pattern gain": _pattern_gain,
    "loose electrode": _loose_electrode,
    "driven readings": _driven_readings,
    "bad frame": _bad_frame,
    "heavy noise": _heavy_noise,
    "swapped cables": _swapped_cables,
    "reversed plug": _reversed_plug,
    "wrong order": _wrong_order,
    "few electrodes": _few_electrodes,
    "twin protocol": _twin_protocol,
    "deep tank": _deep_tank,
    "wrong shape": _wrong_shape,
}
