"""A film in the page: one blank picture, which cluster each pixel shows, and a byte for each."""

import base64
import hashlib
from importlib.resources import files
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array, Indices, row_blocks
from eit_fenicsx.report import images
from eit_fenicsx.report.canvas import Box, Canvas
from eit_fenicsx.report.html import picture
from eit_fenicsx.report.scales import Scale
from eit_fenicsx.report.style import WHITE, rgb
from eit_fenicsx.result import Result

_MOST_BYTES = 6_000_000
"""Of the frames, which grow by a third in the page. The rest of a page may take 7 MB more."""

_LABEL_BYTES = 24  # of a frame's number, time and frequency
_COLOURS = 255  # an odd count, so that one is white; the last byte stands for no value
_FRAMES_A_SECOND = 10.0  # if the recording has no times


def script() -> dict[str, str]:
    """Return the player's code, and its hash, by which the page lets no other code run."""
    code = files(__package__).joinpath("player.js").read_text("utf-8")
    return {"code": code, "hash": _text(hashlib.sha256(code.encode()).digest())}


def player(result: Result) -> dict[str, Any]:
    """Return the main image's film for the macro `player`."""
    film, ends = result.image().conductivity, _extremes(result)
    maps, point = images.per_cent_maps(result, ends), images.strongest_point(result)
    drawn = [_draw_blank(result, shown, point) for shown in maps]
    seen = np.setdiff1d(drawn[0][1], [-1])
    columns = np.full(len(result.clusters) + 1, -1)
    columns[seen] = np.arange(len(seen))
    most = max(_MOST_BYTES // (len(maps) * len(seen) + _LABEL_BYTES), 1)
    step = -(-result.frame_count // most)
    frames = _telling_frames(result, step)

    levels = np.empty((len(maps), len(frames), len(seen)), np.uint8)
    for rows in row_blocks(levels[0]):
        change = result.per_cent(film[frames[rows]])[:, seen]
        for own, shown, part in zip(levels, maps, (change.real, change.imag), strict=False):
            shares = shown.scale.shares(part)
            own[rows] = np.where(np.isnan(part), _COLOURS, np.rint(shares * (_COLOURS - 1)))
    numbers = result.frame_numbers[frames]
    times = frames / _FRAMES_A_SECOND if result.times is None else result.times[frames]
    hertz = np.empty(0) if result.frequencies is None else result.frequencies[frames]
    return {
        "screens": [
            {"blank": picture(canvas, f"Film: {shown.title.lower()}"), "levels": _text(own)}
            for (canvas, _), shown, own in zip(drawn, maps, levels, strict=True)
        ],
        "runs": _text(_runs(columns[drawn[0][1]]).astype("<i4")),
        "palette": _text(_palette(maps[0].scale)),
        "numbers": _text(numbers.astype("<f8")),
        "times": _text(times.astype("<f8")),
        "frequencies": _text(hertz.astype("<f8")),
        "has_times": result.times is not None,
        "count": len(frames),
        "step": step,
        "start": result.frame // step,
    }


def _text(content: Array | Indices | bytes) -> str:
    return base64.b64encode(content if isinstance(content, bytes) else content.tobytes()).decode()


def _extremes(result: Result) -> Array:
    """Return the lowest and the highest change of each part in per cent, for one scale in all."""
    film, ends = result.image().conductivity, np.zeros((2, 2))
    for rows in row_blocks(film):
        change = result.per_cent(film[rows])
        for own, part in zip(ends, (change.real, change.imag), strict=True):
            known = part[np.isfinite(part)]
            own[:] = known.min(initial=own[0]), known.max(initial=own[1])
    return ends[0] + 1j * ends[1] if images.is_complex(result) else ends[0]


def _telling_frames(result: Result, step: int) -> Indices:
    """Return of each `step` frames the one that changes most, so that no brief event is lost."""
    sizes = np.nan_to_num(result.change_sizes, nan=-1.0)
    sizes[result.frame] = np.inf
    sizes = np.pad(sizes, (0, -len(sizes) % step), constant_values=-np.inf)
    return np.arange(0, len(sizes), step) + sizes.reshape(-1, step).argmax(axis=1)


def _draw_blank(result: Result, shown: images.Map, point: Array) -> tuple[Canvas, Indices]:
    """Draw a white body with its colour bar. Return each pixel's cluster too, or -1."""
    mesh = result.mesh
    white = np.broadcast_to(rgb(WHITE), (len(mesh.cells), 3))
    if mesh.dim == 2:
        canvas = Canvas(5.9, 4.85)
        views = [images.paint_section(canvas, Box(0.65, 0.35, 4, 4), mesh, white, None)]
    else:
        canvas, views = Canvas(10.2, 3.35), []
        for k, axis in enumerate((2, 1, 0)):
            box = Box(0.65 + 2.95 * k, 0.6, 2.25, 2.25)
            views.append(images.paint_section(canvas, box, mesh, white, (axis, point[axis])))
    images.add_legend(canvas, shown)
    cells = np.max([view.pixel_cells() for view in views], axis=0)
    return canvas, np.append(result.clusters.labels, -1)[cells]


def _runs(pixels: Indices) -> Indices:
    """Return the first pixel, the one past the last and the value of each run but those of -1."""
    values = pixels.ravel()
    starts = np.append(0, np.flatnonzero(np.diff(values)) + 1)
    runs = np.column_stack([starts, np.append(starts[1:], len(values)), values[starts]])
    return runs[runs[:, 2] >= 0]


def _palette(scale: Scale) -> Array:
    """Return red, green, blue and opacity for each byte."""
    shares = np.append(np.linspace(0, 1, _COLOURS), np.nan)
    colours = Scale(0, 0.5, 1, scale.colour_map).colours(shares)
    return np.pad(colours, ((0, 0), (0, 1)), constant_values=255)
