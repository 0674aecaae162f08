"""The API reference under docs/reference.md: each name in `eit_fenicsx.__all__`, by autodoc."""

import inspect
import re

from sphinx.application import Sphinx

import eit_fenicsx

NAPOLEON_PRIORITY = 500


def directive(name: str) -> str:
    value = getattr(eit_fenicsx, name)
    if inspect.isclass(value):
        return "autoclass"
    return "autofunction" if callable(value) else "autodata"


def rst(text: str) -> str:
    return f"```{{eval-rst}}\n.. currentmodule:: eit_fenicsx\n\n{text}\n```"


def list_names(app: Sphinx, page: str, source: list[str]) -> None:
    if page != "docs/reference":
        return
    classes = [name for name in eit_fenicsx.__all__ if directive(name) == "autoclass"]
    functions = [name for name in eit_fenicsx.__all__ if name not in classes]
    for title, names in {"Functions": functions, "Classes": classes}.items():
        source[0] += f"\n## {title}\n"
        for name in sorted(names):
            source[0] += f"\n### {name}\n\n{rst(f'.. {directive(name)}:: {name}')}\n"


def as_rst(paragraph: str) -> str:
    """Keep a docstring's plain text plain: an indented formula is a block, and |x| is a modulus."""
    if paragraph.startswith("    "):
        return f"::\n\n{paragraph}"
    return re.sub(r"(`[^`]*`)|[|*]", lambda found: found[1] or "\\" + found[0], paragraph)


def convert_docstring(
    app: Sphinx, kind: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    paragraphs = "\n".join(lines).split("\n\n")
    lines[:] = "\n\n".join(map(as_rst, paragraphs)).split("\n")
    if lines and kind in ("attribute", "data", "property"):
        lines[:0] = ["..", ""]  # or Napoleon takes the words before a colon for a type


def hide_factories(
    app: Sphinx, kind: str, name: str, value: object, options: object, signature: str, returns: str
) -> tuple[str, str] | None:
    """Sphinx cannot parse a dataclass's `<factory>`, and would print that signature raw."""
    return (signature.replace("<factory>", "..."), returns) if signature else None


def setup(app: Sphinx) -> None:
    app.connect("source-read", list_names)
    app.connect("autodoc-process-signature", hide_factories)
    app.connect("autodoc-process-docstring", convert_docstring, priority=NAPOLEON_PRIORITY - 1)
