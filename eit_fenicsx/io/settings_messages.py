"""Messages for faults in a problem file."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import (
    ValidationError,
)
from pydantic_core import ErrorDetails

from eit_fenicsx.errors import did_you_mean, shorten
from eit_fenicsx.io.text import UNDECODED

type Location = Sequence[str | int]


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


def _dotted(key: str) -> list[str | int]:
    return [part.strip("\"' \t") for part in key.split(".")]


def validation_message(error: ValidationError, mapping: Mapping[str, Any], text: str) -> str:
    """Return "line: [section] key: cause" for the first fault."""
    found = [(_location(details, mapping), details) for details in error.errors()]
    # A union fails once for each member. The most specific failure says the most.
    rivals = [item for item in found if item[0][: len(found[0][0])] == found[0][0]]
    location, details = max(rivals, key=lambda item: (len(item[0]), not _mismatch(item[1])))
    line = key_line(text, location)
    parts = [line and f"line {line}", _place(location, mapping), _cause(details)]
    return ": ".join(str(part) for part in parts if part)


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


def _cause(details: ErrorDetails) -> str:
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
        return (
            f"{shorten(value)} is not a choice. {did_you_mean(value, choices)}"
            if choices
            else message
        )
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
    ("^```", "Remove the lines with backticks."),
    (r"^\s*(;|//|%)", "Start a comment with #."),
)


def syntax_message(error: Exception, text: str) -> str:
    """Return "line: cause" for text that is not TOML, with the likely fix."""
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
