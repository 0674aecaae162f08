"""Recordings from four instruments, with default settings: three pigs, a person and a tank.

No sizes are on record, so each body starts as a disk and only changes in per cent count.

Data: I. Frerichs (the PEEP trial and the injured lung); Wolf, Grychtol, Frerichs, Zurakowski and
Arnold (the ventilated pig); Swisstom AG; Sciospec. docs/real-data.md has the sources.
"""

import time

import numpy as np
from common import arguments, say

import eit_fenicsx as eit

data, out = arguments(__doc__, "recordings")
folder = data / "instruments"


def problem(file, electrodes=16, protocol=None, reference_frames="all", **keys):
    return eit.Problem(
        mesh={"shape": "disk", "radius": 0.12, "thickness": 0.05},
        electrodes={"count": electrodes, "width": 0.012, "first_angle": 90, "clockwise": True},
        protocol=protocol,
        data={"file": folder / file, "reference_frames": reference_frames, **keys},
    )


def landquart():
    """The file holds no protocol. This is the one that `init --from` finds."""
    pairs = {"drive": "skip", "measure": "skip", "skip": 4, "sign": -1, "amplitude": 0.003}
    file = "swisstom/landquart_data_2014.mat"
    protocol = pairs | {"driven": False, "driven_margin": 1}
    return problem(file, 32, protocol, "158-162", variable="vv", frame_rate=5.626)


with eit.abort_on_failure():
    chests = {
        "peep": problem("goe_mf/p1130107.get", frame_rate=13),
        "ventilated": problem("goe_mf/CHB_pig06-ref.get", frame_rate=44),
        "healthy": problem("sheffield/1-control.RAW", frame_rate=1),
        "injured": problem("sheffield/1-injury.RAW", frame_rate=1),
        "landquart": landquart(),
    }
    for name, recording in (
        chests | {"tank": problem("sciospec", reference_frames="1-12")}
    ).items():
        imager = eit.LiveImager(recording)
        result = imager.result  # what `eit.reconstruct` gives for so many frames
        eit.write(result, out / name)
        if breathing := result.breathing:
            shares = breathing.shares
            say(
                f"{name}: {breathing.rate:.1f} breaths a minute, {breathing.mean_change:.1f}%; "
                f"left {shares['left']:.0f}%, front {shares['front']:.0f}%"
            )
        else:
            contrasts = np.log(np.abs(result.image().conductivity / result.reference_conductivity))
            ringing = contrasts[12:].max(axis=1) / -contrasts[12:].min(axis=1)
            say(f"{name}: rings by {ringing.min():.2f} to {ringing.max():.2f}")

        seconds = []
        for frame in recording.recording.voltages:
            start = time.perf_counter()
            imager(frame)
            seconds.append(time.perf_counter() - start)
        median, most = 1e3 * np.quantile(seconds, [0.5, 0.99])
        say(f"  live: {median:.1f} ms a frame; 99% within {most:.1f} ms")
