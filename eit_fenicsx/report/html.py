"""What all pages share. Each extends base.html.jinja, and needs no other file and no network."""

import base64
from collections.abc import Iterator
from contextlib import suppress
from pickle import UnpicklingError
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from jinja2.bccache import Bucket, BytecodeCache

from eit_fenicsx.errors import InputError
from eit_fenicsx.files import cache_directory, replacing
from eit_fenicsx.findings import listed
from eit_fenicsx.report.canvas import Canvas
from eit_fenicsx.report.charts import Chart, lay_out

_LONGEST_LIST = 64


def readable(value: Any, digits: int = 4) -> str:
    """Return a number, a list or any other JSON-like value as short text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    match value:
        case None:
            return "none"
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:.{digits}g}".replace("-", "−") if value == value else "unknown"
        case complex():
            sign = "−" if value.imag < 0 else "+"
            return f"{readable(value.real, digits)} {sign} {readable(abs(value.imag), digits)}i"
        case {"real": float(real), "imag": float(imag)} if len(value) == 2:
            return readable(complex(real, imag), digits)
        case dict():
            return "{" + ", ".join(f"{k}: {readable(v, digits)}" for k, v in value.items()) + "}"
        case list() | tuple():
            items = [readable(item, digits) for item in value[:_LONGEST_LIST]]
            rest = [f"… ({len(value)} in all)"] if len(value) > _LONGEST_LIST else []
            return "[" + ", ".join(items + rest) + "]"
    return str(value)


def flattened(table: dict[str, Any], digits: int, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield the rows for the macro `listing`. Nested keys are joined by dots."""
    for key, value in table.items():
        if isinstance(value, dict) and value and set(value) != {"real", "imag"}:
            yield from flattened(value, digits, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", readable(value, digits)


def picture(figure: Canvas | Chart, text: str) -> dict[str, Any]:
    """Return a figure for the macros `picture` and `pictures`. `text` says what it shows."""
    if isinstance(figure, Chart):
        return lay_out(figure) | {"text": text}
    (width, height), content = figure.image.size, base64.b64encode(figure.png()).decode()
    return {"png": content, "text": text, "width": width, "height": height}


def _span(values: np.ndarray) -> str:
    values = values.real[np.isfinite(values)]
    if not len(values):
        return "unknown"
    low, high = float(values.min()), float(values.max())
    digits = 3 if high - low > 0.05 * abs(high) else 5
    return " to ".join(dict.fromkeys(readable(end, digits) for end in (low, high)))


class _CompiledTemplates(BytecodeCache):
    """Compiling a page takes longer than filling it. A cache that fails must not stop a run."""

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(InputError, OSError, EOFError, UnpicklingError):
            bucket.bytecode_from_string((cache_directory("pages") / bucket.key).read_bytes())

    def dump_bytecode(self, bucket: Bucket) -> None:
        with (
            suppress(InputError, OSError),
            replacing(cache_directory("pages") / bucket.key) as path,
        ):
            path.write_bytes(bucket.bytecode_to_string())


def render(template: str, **values: Any) -> str:
    """Return the page of a template in this folder. All text in `values` is escaped."""
    environment = Environment(
        loader=PackageLoader(__package__, ""),
        bytecode_cache=_CompiledTemplates(),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"readable": readable, "span": _span, "listed": listed}
    return environment.get_template(template).render(values)
