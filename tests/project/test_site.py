"""scripts/docs.sh, on a copy of the pages that has gained a demo, a public name and faults."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from running import ROOT

import eit_fenicsx as eit

DEMO = '"""A new demo.\n\nIts second paragraph.\n"""\n\nraise SystemExit("a demo must not run")\n'
FUNCTION = '''def novelty(x):
    """Return |x| * 2 for a `Mesh`, which is

        y = |x| + |x|.

    Args:
        x: A number such as |y|.
    """
'''
FAULTS = """
[a](no-such-page.md) [b](install.md#no-such-heading) [c](#no-such-section) ![d](no-such-image.png)
"""


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    root = tmp_path_factory.mktemp("a clone")
    for folder in ("docs", "demos", "eit_fenicsx", "scripts"):
        shutil.copytree(ROOT / folder, root / folder)
    for file in filter(os.path.isfile, ROOT.iterdir()):
        shutil.copy(file, root)
    (root / "scripts/setup.sh").write_text("#!/bin/sh\n")
    (root / ".venv").symlink_to(sys.prefix)

    def append(name, text):
        with (root / name).open("a", encoding="utf-8") as file:
            file.write(text)

    append("demos/new_tank.py", DEMO)
    shutil.copy(root / "docs/images/kit4.png", root / "docs/images/tank.png")
    append("eit_fenicsx/novel.py", FUNCTION)
    append("eit_fenicsx/__init__.pyi", "from .novel import novelty\n")
    append("docs/tutorial.md", FAULTS)
    append("docs/no-such-entry.md", "# Not in the sidebar\n")
    return root


@pytest.fixture(scope="module")
def build(clone):
    return subprocess.run(
        [clone / "scripts/docs.sh"],
        env=os.environ | {"PYTHONPATH": str(clone), "EIT_DATA": ""},
        capture_output=True,
        text=True,
    )


@pytest.fixture
def page(clone, build):
    return lambda name: (clone / f"build/site/{name}.html").read_text(encoding="utf-8")


def test_each_fault_fails_the_build_and_nothing_else_does(build):
    assert build.returncode == 1
    complaints = [line for line in build.stderr.splitlines() if re.search("WARNING|ERROR", line)]
    assert [line for line in complaints if "no-such-" not in line] == []
    named = set(re.findall(r"no-such-(\w+)", build.stderr))
    assert named == {"page", "heading", "section", "image", "entry"}


def test_the_reference_has_every_public_name(page):
    reference = page("docs/reference")
    for name in [*eit.__all__, "Result.sample", "novelty"]:
        assert f'id="eit_fenicsx.{name}"' in reference
    assert "&lt;factory&gt;" not in reference
    assert ">Type<" not in reference  # the start of a sentence that has a colon
    entry = reference.partition('id="eit_fenicsx.novelty"')[2].partition("</section>")[0]
    assert "Return |x| * 2" in entry
    assert "A number such as |y|." in entry
    assert 'href="#eit_fenicsx.Mesh"' in entry
    assert "<pre>" in entry


def test_the_gallery_has_every_demo(page, clone):
    gallery = page("demos/README").partition('class="gallery')[2].partition("</article>")[0]
    demos = {demo.stem for demo in clone.glob("demos/*.py")} - {"common"}
    assert set(re.findall(r'href="(\w+)\.html"', gallery)) == demos
    assert "A new demo." in gallery
    assert "_images/tank.png" in gallery
    for part in ("<p>Its second paragraph.</p>", "_images/tank.png", "a demo must not run"):
        assert part in page("demos/new_tank")


def test_no_page_loads_anything_from_the_network(page, clone):
    assert "<h1>eit_fenicsx" in page("index")
    for file in clone.glob("build/site/**/*.html"):
        html = file.read_text(encoding="utf-8")
        assert not re.search(r'<(script|link|img)[^>]* (src|href)="(https?:)?//', html), file
