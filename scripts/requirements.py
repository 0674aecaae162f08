"""Print the dependencies in pyproject.toml, for installing them apart from the package."""

import argparse
import tomllib
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--test", action="store_true", help="add the tools for tests and docs")
parser.add_argument("--site", action="store_true", help="leave out the DOLFINx wheel")
parser.add_argument(
    "--lowest", action="store_true", help="add the build's tools, and pin each lower bound"
)
options = parser.parse_args()

with (Path(__file__).resolve().parents[1] / "pyproject.toml").open("rb") as file:
    settings = tomllib.load(file)

extras = settings["project"]["optional-dependencies"]
requirements = settings["project"]["dependencies"]
if options.test:
    requirements += extras["docs"] + extras["test"]
if options.lowest:
    requirements += settings["build-system"]["requires"]
    requirements = [requirement.replace(">=", "==", 1) for requirement in requirements]
for requirement in requirements:
    if not (options.site and requirement.startswith("dolfinx-solver")):
        print(requirement)
