"""Problem files: TOML, checked by pydantic, with messages that name the line and the key."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import (
    BaseModel,
    ValidationError,
)

from eit_fenicsx import limits
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data.formats import check_format
from eit_fenicsx.io.settings_messages import syntax_message, validation_message
from eit_fenicsx.io.text import UNDECODED, read_text


def read_settings[Model: BaseModel](path: Path, model: type[Model]) -> Model:
    """Read a TOML file into `model`."""
    path = Path(path)
    text = read_text(path, limits.PROBLEM_FILE_BYTES)
    # Text copied from a web page or a word processor brings these along.
    text = re.sub(r"(?m)^[ \t\u00a0\u200b]+|[ \t\u00a0\u200b]+(?:=[ \t\u00a0]*|$)?", _plain, text)
    try:
        mapping = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {syntax_message(error, text)}") from None
    if UNDECODED in str(mapping):
        number = _first_undecoded_line(text)
        raise InputError(f"{path}: line {number}: the text is not UTF-8. Save the file as UTF-8.")
    return _validate(mapping, model, path.parent, str(path), text)


def parse_settings[Model: BaseModel](
    mapping: Mapping[str, Any], model: type[Model], base: Path, source: str
) -> Model:
    """Check Python values as a file's. Paths start from `base`; messages start with `source`."""
    return _validate(mapping, model, base, source, "")


def _first_undecoded_line(text: str) -> int:
    """Return the first line, from 1, with a byte that is not UTF-8 outside a comment."""
    for number, line in enumerate(text.split("\n"), 1):
        is_comment = line.lstrip().startswith("#")
        if not is_comment and UNDECODED in line.partition(" #")[0]:
            return number
    return 1


def _plain(match: re.Match[str]) -> str:
    """Make a run of spaces plain where it cannot be part of a value."""
    starts_line = match.start() == 0 or match.string[match.start() - 1] == "\n"
    ends_line = match.string[match.end() : match.end() + 1] in ("\n", "")
    if not (starts_line or ends_line or "=" in match[0]):
        return match[0]
    return re.sub("[\u00a0\u200b]", " ", match[0])


def _validate[Model: BaseModel](
    mapping: Mapping[str, Any], model: type[Model], base: Path, source: str, text: str
) -> Model:
    context = {"base": Path(base), "check_format": check_format}
    try:
        return model.model_validate(mapping, context=context)
    except ValidationError as error:
        raise InputError(f"{source}: {validation_message(error, mapping, text)}") from None
