"""A page for each file in demos/, and the gallery of them under demos/README.md. No demo is run."""

import ast
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.errors import ExtensionError

SHARED_CODE = "common"  # it has a page, but is no demo


def description(demo: Path) -> str:
    docstring = ast.get_docstring(ast.parse(demo.read_text(encoding="utf-8")))
    if not docstring:
        raise ExtensionError(f"{demo} needs a docstring, which is its text in the gallery")
    return docstring


def picture(demo: Path) -> str:
    """Return Markdown for the image named after the demo, or else after a word of its name."""
    for name in (demo.stem, *demo.stem.split("_")):
        if (demo.parents[1] / f"docs/images/{name}.png").exists():
            return f"![What {demo.name} finds](/docs/images/{name}.png)"
    return ""


def page(demo: Path) -> str:
    return f"""# {demo.name}

{description(demo)}

{picture(demo)}

## Source

{{download}}`Download {demo.name} <{demo.name}>`

```{{literalinclude}} {demo.name}
:language: python
```
"""


def card(demo: Path) -> str:
    summary = description(demo).partition("\n\n")[0]
    return f"```{{container}} card\n[{demo.name}]({demo.name})\n\n{picture(demo)}\n\n{summary}\n```"


def gallery(folder: Path) -> str:
    demos = [demo for demo in folder.glob("*.py") if demo.stem != SHARED_CODE]
    demos.sort(key=lambda demo: (not picture(demo), demo.name))
    cards = "\n".join(map(card, demos))
    return f"""
````{{container}} gallery
{cards}
````

```{{toctree}}
:hidden:
:glob:

*
```
"""


def write_pages(app: Sphinx, name: str, source: list[str]) -> None:
    file = Path(app.env.doc2path(name))
    if name == "demos/README":
        source[0] += gallery(file.parent)
    elif file.suffix == ".py":
        source[0] = page(file)


def setup(app: Sphinx) -> None:
    app.connect("source-read", write_pages)
