"""What a terminal, or the command window of MATLAB or Octave, adds to numbers."""

import re
from pathlib import Path

from eit_fenicsx.errors import InputError

_FACTOR = re.compile(r"^[ \t]*(1[.,]0+[eE][-+]\d\d\d?) ?\*[ \t]*$", re.MULTILINE)
_NEXT_MATRIX = re.compile(r"\n.{0,80}[=*][ \t]*$|\n[ \t]*Columns? \d", re.MULTILINE)
_FIRST_ROW = re.compile(r"^[ \t]*[-+]?\d", re.MULTILINE)
_COLOUR = re.compile(r"\x1b\[[\d;]{0,20}m")
_OCTAVES_COMPLEX = re.compile(r"\(([-+.\de]{1,30}),([-+.\de]{1,30})\)")
_SPACED_COMPLEX = re.compile(r" ([-+]) {1,9}(?=[\d.]{1,30}(?:e[-+]?\d+)?[ij]\b)")


def without_display(path: Path, text: str) -> tuple[str, float]:
    """Return a text without colours or spaces in "1 + 2i", and its factor, as in "1.0e-03 *"."""
    if "\x1b" in text:
        text = _COLOUR.sub("", text)
    if "# type: complex" in text:
        text = _OCTAVES_COMPLEX.sub(r"\1+\2i", text).replace("+-", "-")
    if " + " in text or " - " in text:
        text = _SPACED_COMPLEX.sub(r"\1", text)
    if "*" not in text or not (found := _FACTOR.search(text)):
        return text, 1.0
    text = text[: found.start()] + text[found.end() :]
    first = row.start() if (row := _FIRST_ROW.search(text)) else len(text)
    if first < found.start() or _NEXT_MATRIX.search(text, first):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{path}: line {line}: the factor {found[1]} may hold for only some of the numbers. "
            "Save them with writematrix or save, not from the command window."
        )
    return text, float(found[1].replace(",", "."))
