"""Print the dependencies in pyproject.toml, for installing them apart from the package."""

import argparse
import tomllib
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--test", action="store_true", help="add the tools for tests and docs")
parser.add_argument("--site", action="store_true", help="leave out the DOLFINx wheel")
options = parser.parse_args()

with (Path(__file__).resolve().parents[1] / "pyproject.toml").open("rb") as file:
    project = tomllib.load(file)["project"]

extras = project["optional-dependencies"]
extra = extras["docs"] + extras["test"] if options.test else []
for requirement in project["dependencies"] + extra:
    if not (options.site and requirement.startswith("dolfinx-solver")):
        print(requirement)
