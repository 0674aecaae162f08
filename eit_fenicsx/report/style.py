"""What all figures share: their colours, their resolution and how they are saved."""

from pathlib import Path
from typing import Protocol

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.files import replacing

INK, MUTED, FAINT, WHITE = "#1f2933", "#616e7c", "#d9dee4", "#ffffff"
BLUE, RED, YELLOW, GREEN = "#2166ac", "#c0392b", "#f5c211", "#1a9850"
DPI = 150


class Saveable(Protocol):
    """A `Canvas`, or a figure of Matplotlib."""

    def savefig(self, path: Path, /, *, dpi: float) -> None: ...


def rgb(colour: str) -> Array:
    """Return the red, green and blue of "#rrggbb", each from 0 to 255."""
    return np.frombuffer(bytes.fromhex(colour[1:]), np.uint8)


def save_figure(figure: Saveable, path: str | Path) -> Path:
    """Write a figure, all or nothing, in the format that the suffix names (.png or .pdf)."""
    path = Path(path)
    if path.suffix.lower() not in (".png", ".pdf"):
        raise InputError(f"{path}: the name must end in a figure format: .png or .pdf")
    try:
        with replacing(path) as temporary:
            figure.savefig(temporary, dpi=DPI)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    return path
