"""What all sections share: paths, choices in any letter case, and advice on unknown keys."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin
from unicodedata import normalize

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)
from pydantic_core import PydanticCustomError

from eit_fenicsx.errors import did_you_mean, shorten


def _resolve(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or not str(value).strip():
        raise ValueError("should be a file name in quotes")
    if re.search(r"[\x00-\x1f]", str(value)):
        raise ValueError(
            f"{shorten(value)} holds a control character, as a backslash between double quotes "
            "starts an escape. Write the path with / or in single quotes."
        )
    name = value.strip().replace("\\", "/") if isinstance(value, str) else value
    try:
        path = Path(name).expanduser()
    except RuntimeError:
        path = Path(name)
    base: Path = (info.context or {}).get("base", Path())
    # macOS spells accents as separate characters, in file names or in the text typed there.
    spellings = [base / path, *(base / normalize(form, str(path)) for form in ("NFC", "NFD"))]
    return next(filter(os.path.exists, spellings), spellings[1])


FilePath = Annotated[Path, BeforeValidator(_resolve)]
"""A path relative to the problem file. The reader of the file checks that it exists."""


class Section(BaseModel):
    """The base of every section of a problem file, and of the whole file."""

    # Deferred, a section's validator is built once, as part of the whole file's.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        for key in values if isinstance(values, Mapping) else ():
            if key in fields:
                continue
            homes = [
                f"[{name}]"
                for name, field in fields.items()
                for part in _parts(field.annotation)
                if isinstance(part, type) and issubclass(part, Section) and key in part.model_fields
            ]
            advice = did_you_mean(str(key), fields)
            if homes and not isinstance(values[key], Mapping):
                advice = f"It belongs under {' or '.join(homes)}."
            kind = "section" if isinstance(values[key], Mapping) else "key"
            context = {"key": str(key), "kind": kind, "advice": advice}
            raise PydanticCustomError("unknown_key", "unknown {kind}. {advice}", context)
        return values

    @field_validator("*", mode="wrap")
    @classmethod
    def _check_value(
        cls, value: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> Any:
        parts = list(_parts(cls.model_fields[info.field_name or ""].annotation))
        choices = {
            _folded(choice): choice
            for part in parts
            if get_origin(part) is Literal
            for choice in get_args(part)
            if isinstance(choice, str)
        }
        value = _spelled(value, choices)
        closed = choices and not any(part in (str, Path, int, float) for part in parts)
        if closed and isinstance(value, str) and value not in choices.values():
            advice = did_you_mean(value, choices.values())
            raise ValueError(f"{shorten(value)} is not a choice. {advice}")
        result = handler(value)
        if _boolean_became_number(value, result):
            raise ValueError("should be a number, not true or false")
        return result


def _parts(annotation: Any) -> Iterator[Any]:
    """Yield a type and all the types inside it."""
    annotation = getattr(annotation, "__value__", annotation)
    yield annotation
    if get_origin(annotation) is Annotated:
        yield from _parts(get_args(annotation)[0])
    elif get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from _parts(argument)


def _spelled(value: Any, choices: dict[str, str]) -> Any:
    """Return `value` with choices in their own letter case, and arrays as lists."""
    if isinstance(value, np.ndarray | np.generic):
        return _spelled(value.tolist(), choices)
    if isinstance(value, list | tuple) and choices:
        return [_spelled(item, choices) for item in value]
    return choices.get(_folded(value), value) if isinstance(value, str) else value


def _folded(word: str) -> str:
    return normalize("NFKC", word).strip().casefold()


def _boolean_became_number(given: Any, result: Any) -> bool:
    if isinstance(given, Mapping) and isinstance(result, Mapping):
        given, result = list(given.values()), list(result.values())
    if isinstance(given, list | tuple) and isinstance(result, list | tuple):
        return any(map(_boolean_became_number, given, result))
    return isinstance(given, bool) and not isinstance(result, bool)
