"""The code in the README and the docs runs, and their links lead somewhere."""

import ast
import re
import shlex
import shutil
import tomllib

import pytest
from running import ROOT, program, python

import eit_fenicsx as eit

PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
PAGES["demos/README.md"] = ROOT / "demos/README.md"


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[name].read_text(), re.DOTALL)


def run_python(name, folder, ranks=1):
    (folder / "page.py").write_text("\n".join(blocks(name, "python")))
    return python("page.py", cwd=folder, ranks=ranks)[0]


def test_the_tutorial_and_the_page_on_outputs(tmp_path):
    for command in blocks("tutorial.md", "sh"):
        program(*shlex.split(command)[1:], cwd=tmp_path)
    written = tomllib.loads((tmp_path / "tank.toml").read_text())
    for name, section in tomllib.loads(blocks("tutorial.md", "toml")[0]).items():
        assert section.items() <= written[name].items()
    assert run_python("tutorial.md", tmp_path) == "()\n"
    run_python("outputs.md", tmp_path)


def test_the_page_on_labelling(tmp_path, public_data):
    shutil.copytree(public_data / "kit4", tmp_path / "kit4")
    assert run_python("labelling.md", tmp_path) == "[1 2 0]\n"


@pytest.mark.parametrize(
    "name",
    [
        n
        for n in PAGES
        if blocks(n, "python") and n not in ("tutorial.md", "outputs.md", "labelling.md")
    ],
)
@pytest.mark.slow
def test_python_runs_on_two_ranks(name, tmp_path):
    run_python(name, tmp_path, ranks=2)


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "toml")])
def test_toml_is_valid(name):
    for block in blocks(name, "toml"):
        sections = {"mesh": None} | tomllib.loads(block)
        assert eit.Problem(**sections).settings.model_fields_set


def test_every_public_name_is_documented():
    text = PAGES["api.md"].read_text()
    assert [name for name in eit.__all__ if not re.search(rf"[`.]{name}\b", text)] == []


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    page = PAGES[name]
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_imports_follow_the_layers():
    table = PAGES["architecture.md"].read_text().partition("## Layers")[2].partition("## MPI")[0]
    rows = [row.split("|")[1] for row in table.splitlines() if row[:3] == "| `"]
    levels = {
        tuple(part.strip("/").split("/")): number
        for number, row in enumerate(rows)
        for part in re.findall(r"`([\w/]+)`", row)
    }

    def level(names):
        """A folder inside a package, such as problem/sections, may be a layer of its own."""
        return levels[max((key for key in levels if tuple(names[: len(key)]) == key), key=len)]

    for file in (ROOT / "eit_fenicsx").rglob("[a-z]*.py"):
        own = level(file.relative_to(ROOT / "eit_fenicsx").with_suffix("").parts)
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("eit_fenicsx."):
                for alias in node.names:
                    imported = [*node.module.split(".")[1:], alias.name]
                    assert level(imported) <= own, (file, node.module)
