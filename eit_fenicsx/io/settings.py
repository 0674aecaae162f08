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
        lines = enumerate(text.split("\n"), 1)
        number = next((n for n, line in lines if UNDECODED in line.partition(" #")[0]
                       and not line.lstrip().startswith("#")), 1)  # fmt: skip
        raise InputError(f"{path}: line {number}: the text is not UTF-8. Save the file as UTF-8.")
    return _validate(mapping, model, path.parent, str(path), text)


def parse_settings[Model: BaseModel](
    mapping: Mapping[str, Any], model: type[Model], base: Path, source: str
) -> Model:
    """Check Python values as a file's. Paths start from `base`; messages start with `source`."""
    return _validate(mapping, model, base, source, "")


def _plain(match: re.Match[str]) -> str:
    bare = match.start() == 0 or match.string[match.start() - 1] == "\n"
    last = match.string[match.end() : match.end() + 1] in "\n"
    return re.sub("[\u00a0\u200b]", " ", match[0]) if bare or last or "=" in match[0] else match[0]


def _validate[Model: BaseModel](
    mapping: Mapping[str, Any], model: type[Model], base: Path, source: str, text: str
) -> Model:
    try:
        return model.model_validate(mapping, context={"base": Path(base)})
    except ValidationError as error:
        raise InputError(f"{source}: {validation_message(error, mapping, text)}") from None
