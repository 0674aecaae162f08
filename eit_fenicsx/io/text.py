"""Text files in the encodings and line endings that editors and spreadsheets use."""

import codecs
import re
from pathlib import Path

from eit_fenicsx import limits
from eit_fenicsx.errors import InputError

UNDECODED = "\ufffd"
"""Stands for a byte of an unknown code page. Harmless in comments and titles."""

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DOCUMENTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf", b"%PDF")
_SAMPLE = 4096
"""How much of a file's start decides whether it is text, and in which encoding."""


def read_text(path: Path, limit: int, encoding: str | None = None) -> str:
    """Return the text of a file of at most `limit` bytes, with "\\n" ending its lines.

    A byte-order mark decides the encoding, else `encoding` does. Without both, a code page is
    not guessed: bytes that are not UTF-8 become `UNDECODED`.
    """
    limits.check_file(path, limit)
    text = _decode(path.read_bytes(), path, encoding)
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if re.search(r"[\x01-\x06]", text[:_SAMPLE]):
        raise InputError(f"{path}: is a binary file, not text")
    # Fixed-width exports pad their cells with NUL.
    text = text.replace("\x00", " ")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def looks_like_text(start: bytes) -> bool:
    """Tell text in any encoding from binary numbers, by the first bytes of a file."""
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    text = start.decode(marked or _unmarked_utf16(start) or "utf-8", errors="replace")
    return len(re.findall(r"[ -~\s]", text)) > 0.75 * len(text)


def _decode(content: bytes, path: Path, encoding: str | None) -> str:
    if content.startswith(_DOCUMENTS):
        raise InputError(f"{path}: is a workbook, document or archive. Save it as CSV or text.")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    encoding = encoding or _unmarked_utf16(content[:_SAMPLE])
    try:
        return content.decode(encoding) if encoding else content.decode(errors="replace")
    except UnicodeError as error:
        raise InputError(f"{path}: is not valid {encoding} text: {error}") from None
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: the encoding '{encoding}' is unknown. Examples: utf-8, cp1252, shift_jis."
        ) from None


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    # Latin letters in UTF-16 have a zero in every other byte, and always on the same side.
    one_side_is_mostly_zero = max(even, odd) > len(start) / 4
    the_other_is_hardly_ever = min(even, odd) < len(start) / 50
    if one_side_is_mostly_zero and the_other_is_hardly_ever:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
