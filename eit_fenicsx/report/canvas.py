"""A picture to draw on. Places are in inches from the top left, and sizes in points.

Pillow draws it. Matplotlib would take longer to load, and to lay out its axes, than a small
reconstruction takes.
"""

import struct
import zlib
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from eit_fenicsx.arrays import Array
from eit_fenicsx.report.style import DPI, INK, WHITE

_MARGIN = 0.1  # inches
_POINT = DPI / 72  # pixels
_FINER = 3  # lines are drawn so much finer and then averaged, which smooths their edges
_ROUND_ENDS = 1.5  # points; the ends of thinner lines cannot be seen
_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float

    def place(self, shares: ArrayLike) -> Array:
        """Return the places (..., 2) that lie shares (..., 2) of the way across and up the box."""
        bottom_left = np.array([self.left, self.top + self.height])
        return bottom_left + np.asarray(shares) * [self.width, -self.height]


@cache
def _font_folder() -> Path:
    """Find the fonts that come with Matplotlib, if possible without importing it."""
    package = find_spec("matplotlib")
    data = Path(package.origin).with_name("mpl-data") if package and package.origin else None
    if data is None or not data.is_dir():  # some Linux distributions move it
        import matplotlib

        data = Path(matplotlib.get_data_path())
    return data / "fonts" / "ttf"


@cache
def _font(size: float, bold: bool) -> ImageFont.FreeTypeFont:
    path = _font_folder() / ("DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf")
    return ImageFont.truetype(path, size * _POINT, layout_engine=ImageFont.Layout.BASIC)


def _pixel(place: ArrayLike) -> tuple[int, int]:
    x, y = np.rint(np.asarray(place) * DPI)
    return int(x), int(y)


@lru_cache(maxsize=64)  # the pictures of one body share its outline and its electrodes
def _line_mask(pixels: bytes, corners: int, size: tuple[int, int], width: float) -> Image.Image:
    """Return how far lines cover each pixel. `pixels` holds an array (lines, corners, 2)."""
    fine = _FINER * np.frombuffer(pixels).reshape(-1, 2)
    mask = Image.new("L", (_FINER * size[0], _FINER * size[1]))
    pen, thickness = ImageDraw.Draw(mask), max(round(width * _POINT * _FINER), 1)
    for line in fine.reshape(-1, 2 * corners).tolist():
        pen.line(line, 255, thickness)
    if width >= _ROUND_ENDS:
        for corner in set(map(tuple, fine.tolist())):
            pen.circle(corner, (thickness - 1) / 2, 255)
    return mask.reduce(_FINER)


def _png_chunk(kind: bytes, content: bytes) -> bytes:
    length, checksum = (
        struct.pack(">I", len(content)),
        struct.pack(">I", zlib.crc32(kind + content)),
    )
    return length + kind + content + checksum


class Canvas:
    """A white picture of `width` by `height` inches."""

    def __init__(self, width: float, height: float) -> None:
        self.width, self.height = width, height
        self.image = Image.new("RGB", _pixel((width, height)), WHITE)

    def write(
        self,
        place: ArrayLike,
        text: str,
        size: float,
        colour: str = INK,
        anchor: str = "mm",
        bold: bool = False,
    ) -> None:
        """Write a line. `anchor` is Pillow's: left, middle or right; then top, middle or bottom."""
        line = " ".join(text.splitlines())
        ImageDraw.Draw(self.image).text(_pixel(place), line, colour, _font(size, bold), anchor)

    def write_title(self, place: tuple[float, float], text: str, size: float) -> None:
        """Write a line around `place`, smaller than `size` if it would not fit."""
        room = 2 * DPI * (min(place[0], self.width - place[0]) - _MARGIN)
        self.write(place, text, size * min(1, room / max(_font(size, False).getlength(text), 1)))

    def write_upwards(self, place: ArrayLike, text: str, size: float) -> None:
        """Write a line that runs upwards, with its middle at `place`."""
        font = _font(size, False)
        length, height = int(font.getlength(text)) + 4, sum(font.getmetrics())
        mask = Image.new("L", (length, height))
        ImageDraw.Draw(mask).text((length // 2, height // 2), text, 255, font, "mm")
        x, y = _pixel(place)
        corner = x - height // 2, y - length // 2
        self.image.paste(INK, corner, mask.transpose(Image.Transpose.ROTATE_90))

    def rule(self, start: ArrayLike, end: ArrayLike, colour: str) -> None:
        """Draw a sharp line one pixel wide, level or upright."""
        ImageDraw.Draw(self.image).line([_pixel(start), _pixel(end)], colour)

    def stroke(self, lines: Array, colour: str, width: float) -> None:
        """Draw smooth lines (lines, corners, 2). A line with one corner is a dot."""
        if not len(lines):
            return
        pixels, room = lines.astype(float) * DPI, width * _POINT + 1
        low = np.floor(pixels.min(axis=(0, 1)) - room).astype(int)
        size = np.ceil(pixels.max(axis=(0, 1)) + room).astype(int) - low
        mask = _line_mask((pixels - low).tobytes(), lines.shape[1], tuple(size), width)
        self.image.paste(colour, low.tolist(), mask)

    def fill(self, polygons: Array, colour: str) -> None:
        """Fill polygons (polygons, corners, 2)."""
        pen = ImageDraw.Draw(self.image)
        for polygon in (polygons * DPI).reshape(len(polygons), 2 * polygons.shape[1]).tolist():
            pen.polygon(polygon, colour, colour)

    def show(self, box: Box, pixels: Array) -> None:
        """Fill a box with colours (rows, columns, 3) from 0 to 255, the first row at the bottom."""
        picture = Image.fromarray(pixels[::-1].astype(np.uint8))
        width, height = (max(count, 1) for count in _pixel((box.width, box.height)))
        picture = picture.resize((width, height), Image.Resampling.BILINEAR)
        self.image.paste(picture, _pixel((box.left, box.top)))

    def paste(self, place: ArrayLike, other: "Canvas") -> None:
        """Copy another canvas, with its top left corner at `place`."""
        self.image.paste(other.image, _pixel(place))

    def png(self) -> bytes:
        """Return the picture as PNG, with unfiltered rows.

        Pillow tries every filter on every row, which doubles the time and saves no space here.
        """
        width, height = self.image.size
        rows = self.image.tobytes("raw", "RGB", 3 * width + 1)  # a zero follows each row
        header = struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0)  # 8 bits each of RGB
        pixels = zlib.compress(b"\0" + rows[:-1], level=1)  # a zero before a row: no filter
        chunks = (b"IHDR", header), (b"IDAT", pixels), (b"IEND", b"")
        return _PNG_SIGNATURE + b"".join(_png_chunk(*chunk) for chunk in chunks)

    def savefig(self, path: Path, /, *, dpi: float = DPI) -> None:
        """Write the picture in the format that the suffix names. `dpi` sets the size of a PDF."""
        if path.suffix.lower() == ".png":
            path.write_bytes(self.png())
        else:
            self.image.save(path, dpi=(dpi, dpi))
