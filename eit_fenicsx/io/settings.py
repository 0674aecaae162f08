"""Problem files: TOML, checked by pydantic, with messages that name the line and the key."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from eit_fenicsx import limits
from eit_fenicsx.errors import InputError, did_you_mean
from eit_fenicsx.io.text import UNDECODED, read_text, shorten

type Location = Sequence[str | int]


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
    return (info.context or {}).get("base", Path()) / path


FilePath = Annotated[Path, BeforeValidator(_resolve)]
"""A path relative to the problem file. The reader of the file checks that it exists."""


class Section(BaseModel):
    """The base of every section of a problem file, and of the whole file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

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
            choice.casefold(): choice
            for part in parts
            if get_origin(part) is Literal
            for choice in get_args(part)
            if isinstance(choice, str)
        }
        value = _spelled(value, choices)
        if isinstance(value, str) and choices and not {str, Path, int, float} & set(parts):
            if value not in choices.values():
                advice = did_you_mean(value, choices.values())
                raise ValueError(f"{shorten(value)} is not a choice. {advice}")
        result = handler(value)
        if _boolean_became_number(value, result):
            raise ValueError("should be a number, not true or false")
        return result


def read_settings[Model: BaseModel](path: Path, model: type[Model]) -> Model:
    """Read a TOML file into `model`."""
    path = Path(path)
    text = read_text(path, limits.PROBLEM_FILE_BYTES)
    # Text copied from a web page or a word processor brings these along.
    text = re.sub(r"(?m)^[ \t\u00a0\u200b]+|[ \t\u00a0\u200b]+(?:=[ \t\u00a0]*|$)?", _plain, text)
    try:
        mapping = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {_syntax_message(error, text)}") from None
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


def key_line(text: str, location: Location) -> int | None:
    """Return the line of TOML `text` that sets a key such as ("mesh", "radius"), from 1.

    For a key that is not there, return the line of the nearest table that would hold it.
    """
    best, depth = None, 0
    table: list[str | int] = []
    repeats: dict[str, int] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.match(r"\s*(\[\[?)([\w.\"' -]+)\]\]?\s*(#|$)", line):
            table = _dotted(heading[2])
            if heading[1] == "[[":
                repeats[heading[2]] = repeats.get(heading[2], -1) + 1
                table.append(repeats[heading[2]])
            keys = table
        elif assignment := re.match(r"([\w.\"' \t-]+)=", line):
            keys = table + _dotted(assignment[1])
        else:
            continue
        if len(keys) > depth and keys == list(location[: len(keys)]):
            best, depth = number, len(keys)
    return best


def _plain(match: re.Match[str]) -> str:
    bare = match.start() == 0 or match.string[match.start() - 1] == "\n"
    last = match.string[match.end() : match.end() + 1] in "\n"
    return re.sub("[\u00a0\u200b]", " ", match[0]) if bare or last or "=" in match[0] else match[0]


def _dotted(key: str) -> list[str | int]:
    return [part.strip("\"' \t") for part in key.split(".")]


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
    return choices.get(value.strip().casefold(), value) if isinstance(value, str) else value


def _boolean_became_number(given: Any, result: Any) -> bool:
    if isinstance(given, Mapping) and isinstance(result, Mapping):
        given, result = list(given.values()), list(result.values())
    if isinstance(given, list | tuple) and isinstance(result, list | tuple):
        return any(map(_boolean_became_number, given, result))
    return isinstance(given, bool) and not isinstance(result, bool)


def _validate[Model: BaseModel](
    mapping: Mapping[str, Any], model: type[Model], base: Path, source: str, text: str
) -> Model:
    try:
        return model.model_validate(mapping, context={"base": Path(base)})
    except ValidationError as error:
        found = [(_location(details, mapping), details) for details in error.errors()]
    # A union fails once for each member. The most specific failure says the most.
    rivals = [item for item in found if item[0][: len(found[0][0])] == found[0][0]]
    location, details = max(rivals, key=lambda item: (len(item[0]), not _mismatch(item[1])))
    line = key_line(text, location)
    parts = [source, line and f"line {line}", _place(location, mapping), _cause(details, model)]
    raise InputError(": ".join(str(part) for part in parts if part))


def _mismatch(details: ErrorDetails) -> bool:
    return details["type"].endswith(("_type", "_parsing")) or details["type"] == "literal_error"


def _location(details: ErrorDetails, value: Any) -> list[str | int]:
    """Return the user's keys that lead to an error, without pydantic's names of union members."""
    location: list[str | int] = []
    for step in details["loc"]:
        if isinstance(value, Mapping):
            present = step in value
        else:
            present = isinstance(value, list | tuple) and step in range(len(value))
        if present:
            location.append(step)
            value = value[step]
    if details["type"] == "missing":
        location.append(details["loc"][-1])
    if details["type"] == "unknown_key":
        location.append(details["ctx"]["key"])
    return location


def _place(location: Location, mapping: Any) -> str:
    words = [f"item {step + 1}" if isinstance(step, int) else step for step in location]
    if words and (
        (len(words) > 1 and isinstance(location[1], str)) or _is_table(mapping, words[0])
    ):
        words[0] = f"[{words[0]}]"
    return " ".join(words)


def _is_table(mapping: Any, key: str) -> bool:
    value = mapping.get(key)
    return isinstance(value[0] if isinstance(value, list) and value else value, Mapping)


def _cause(details: ErrorDetails, model: type[BaseModel]) -> str:
    kind, value = details["type"], details["input"]
    if kind == "missing":
        return "is required but missing"
    if kind in ("value_error", "assertion_error", "unknown_key"):
        return re.sub("^(Value error|Assertion failed), ", "", details["msg"])
    if kind in ("model_type", "model_attributes_type"):
        return "should be one section, with its name in single brackets and its keys below"
    message = re.sub(r"^Input |valid |, unable to .*| after validation.*", "", details["msg"])
    message = message.replace("tuple", "list").replace("Tuple", "List")
    message = f"{message[:1].lower()}{message[1:]}, but is {shorten(value)}"
    if kind == "literal_error" and isinstance(value, str):
        choices = re.findall("'([^']*)'", details["ctx"]["expected"])
        return f"{message}. {did_you_mean(value, choices)}" if choices else message
    if kind.endswith("_parsing") and re.match(r"\s*[-+−]?\d", str(value)):
        return f"{message}. Write a number with a decimal point and without a unit."
    return message


_SYNTAX_ADVICE = (
    ("[“”„‘’«»]", 'Replace the curly quotes with straight ones (").'),
    ("[−–—]", "Replace the dash with a plain minus sign (-)."),
    ("[\u00a0\u202f\u200b]", "Replace the non-breaking or invisible space with a plain one."),
    (UNDECODED, "Save the file as UTF-8."),
    (r"=\s*[-+]?\d+,\d", "Write a decimal point, not a comma; a list needs [brackets]."),
    (r'"[^"]*\\', "Write a path with / or in single quotes."),
    (r"=\s*(True|TRUE|False|FALSE|[Yy]es|[Nn]o)\b", "Write true or false, in lower case."),
    (r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "A decimal point needs a digit on each side."),
    (r"=\s*[-+]?[\d.]+(e[-+]?\d+)?\s*(?![eE][-+\d])[^\W\d]", "Write the number without a unit."),
    (r"=\s*(?!true|false)[^\W\d]", "Put text in double quotes."),
    (r"^\s*\w+\s*:", "Write key = value."),
    (r"^\s*(;|//|%)", "Start a comment with #."),
)


def _syntax_message(error: Exception, text: str) -> str:
    if isinstance(error, RecursionError):
        return "brackets are nested too deeply"
    cause, _, position = str(error).partition(" (at ")
    lines = text.split("\n")
    found = re.match(r"line (\d+)", position)
    if not found:
        return f"not valid TOML: {cause}" + (" at the end of the file" if position else "")
    line = lines[int(found[1]) - 1]
    code = line.partition("#")[0][:500]
    advice = next((fix for pattern, fix in _SYNTAX_ADVICE if re.search(pattern, code)), "")
    if cause.startswith(("Cannot overwrite", "Cannot declare")):
        advice = "A key or section may appear only once."
    shown = shorten(line.strip(), 60)
    return f"line {found[1]}: {shown} is not valid TOML: {cause}. {advice}".rstrip()
