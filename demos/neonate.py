"""A breathing infant: 220 frames through one inverse, the breathing curve and a tidal image.

No chest shape or current is on record, so it starts as a disk, and only relative changes count.

Data: Inéz Frerichs, contributed to EIDORS. See Heinrich, Schiffmann, Frerichs, Klockgether-Radke
and Frerichs, Intensive Care Med. 32 (2006) 1392-1398.
"""

import numpy as np
from common import arguments, is_root, say
from matplotlib.figure import Figure

import eit_fenicsx as eit

data, out = arguments(__doc__, "neonate")
with eit.abort_on_failure():
    problem = eit.Problem(
        mesh={"shape": "disk", "radius": 0.055, "thickness": 0.05},
        electrodes={"count": 16, "width": 0.008, "first_angle": 90, "clockwise": True},
        data={
            "file": data / "eidors/neonate/P04P-1016.get",
            "reference_frames": "all",
            "frame_rate": 13,
        },
    )
    result = eit.reconstruct(problem)
    eit.write(result, out)

    breathing, curve = result.breathing, result.mean_per_cent()
    full, empty = breathing.inspirations, np.unique(breathing.expirations)
    rate, tidal = breathing.rate, breathing.change
    say(f"{len(full)} breaths, {rate:.0f} a minute; tidal change down to {tidal.min():.1f}%")

    if is_root():
        figure = Figure((10, 3.6), layout="constrained")
        left, right = figure.subplots(1, 2, width_ratios=[1.6, 1])
        left.plot(result.times, curve)
        left.plot(result.times[full], curve[full], "v", label="end of inspiration")
        left.plot(result.times[empty], curve[empty], "^", label="end of expiration")
        left.set(xlabel="Time (s)", ylabel="Change of the mean conductivity (%)")
        left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
        reach, mesh = np.abs(tidal).max(), result.mesh
        image = right.tripcolor(
            *mesh.points.T,
            mesh.cells,
            tidal[result.clusters.labels],
            cmap="RdBu_r",
            clim=(-reach, reach),
        )
        right.set(aspect=1, title="Front up, the infant's left to the right")
        right.set_axis_off()
        figure.colorbar(image, label="Tidal change (%)")
        figure.savefig(out / "breathing.png", dpi=130)
