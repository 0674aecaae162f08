"""How the samples beside this file were made. It needs the release's code: see README.md."""

import ast
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

STOPPED = 9
ENVIRONMENT = dict(os.environ)  # from before MPI starts, whose variables would mislead a child

BODY = """format = 1
[mesh]
file = "disk.msh"
thickness = 0.05
refine = 1
[electrodes]
tags = [1, 2, 3, 4, 5, 6, 7, 8]
[protocol]
drive = "adjacent"
"""
PROBLEMS = {
    "estimated": """[data]
file = "voltages.csv"
reference = "reference.csv"
[model]
clusters = 40
[simulation]
conductivity = 0.3
contact_impedance = 0.01
inclusions = [{ centre = [0.04, 0.02], radius = 0.035, conductivity = 0.1 }]
[reconstruction]
methods = ["resummed", "map"]
grid = 12
""",
    "given": """[data]
file = "voltages.csv"
[model]
conductivity = 0.3
contact_impedance = 0.01
clusters = 40
[prior]
deviation = 0.5
correlation_length = 0.03
[noise]
of_largest = 5e-4
of_each = 2e-3
[reconstruction]
methods = ["resummed", "2,1", "map"]
""",
}


def run(command, stop_after=""):
    words = [sys.executable, __file__, "--run", stop_after, *command.split()]
    assert subprocess.run(words, env=ENVIRONMENT).returncode == (STOPPED if stop_after else 0)


def run_here(stop_after, arguments):
    """Run a command, and end it at once when it has saved the first frame's step `stop_after`."""
    from eit_fenicsx.launch import start_mpi

    start_mpi()
    from eit_fenicsx.cli.app import dispatch
    from eit_fenicsx.io.checkpoint import Checkpoint

    save = Checkpoint._save

    def save_and_stop(self, label, journal):
        save(self, label, journal)
        if label == "frame-1" and stop_after in journal:
            step = journal[stop_after]
            if "unfinished" not in stop_after or step.terms[2][0] == 2:
                os._exit(STOPPED)

    Checkpoint._save = save_and_stop
    dispatch(arguments)


def keep(source, target, *names):
    Path(target).mkdir(parents=True, exist_ok=True)
    for name in names:
        shutil.move(f"scratch/{source}/{name}", f"{target}/{name}")


def make_problems():
    import meshio

    from eit_fenicsx.geometry.electrodes import Ring
    from eit_fenicsx.geometry.shapes import disk

    mesh = disk(0.1, Ring(8, 0.035), size=0.04, electrode_size=0.04)
    tags = [mesh.facet_electrodes + 1, mesh.regions]
    meshio.Mesh(
        mesh.points,
        [("line", mesh.facets), ("triangle", mesh.cells)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
    ).write("disk.msh", "gmsh22", binary=False)
    for name, sections in PROBLEMS.items():
        Path(f"{name}.toml").write_text(BODY + sections)
    run("simulate estimated.toml --out scratch/simulate")
    keep("simulate", ".", "voltages.csv", "reference.csv")

    run("check estimated.toml --out scratch/check")
    keep("check", "check", "summary.json")
    run("reconstruct estimated.toml --out scratch/whole")
    names = "summary.json", "result.h5", "grid.npz", "image.csv", "contacts.csv"
    keep("whole", "reconstruct", *names)
    for name in PROBLEMS:
        command = f"reconstruct {name}.toml --checkpoint --out scratch/{name}"
        run(command, stop_after="map, unfinished")
        keep(name, name, "checkpoint")


def make_studies():
    example = "example --case C2 --method 1 --method 1,1"
    run(f"{example} --out scratch/example")
    keep("example", "example", "summary.json")
    run(f"{example} --checkpoint --out scratch/stopped", stop_after="1")
    keep("stopped/checkpoint", "example/checkpoint", "settings.json", "frame-1-000000001.bp")

    study = "study statistics --case C2 --samples 2 --training 3 --method 1 --method 1+error-model"
    run(f"{study} --out scratch/statistics")
    names = "summary.json", "draws", "error-model-coarse-0.6-0.6-0.3.npz"
    keep("statistics", "statistics", *names)
    (draws,) = Path("statistics/draws").glob("*.jsonl")
    first, second = draws.read_text().splitlines(keepends=True)
    draws.write_text(first + second[:40])

    run("study complexity --size 1 --size 3 --method 1 --out scratch/complexity")
    keep("complexity", "complexity", "run-mumps-1.json")


def parameters(function):
    return [
        [item.name, item.kind.name, item.default is not item.empty]
        for item in inspect.signature(function).parameters.values()
    ]


def make_public_names():
    import eit_fenicsx

    release = Path(eit_fenicsx.__file__).parent.parent
    demos = [file.read_text() for file in sorted(release.glob("demos/*.py"))]
    pages = [file.read_text() for file in [release / "README.md", *release.glob("docs/*.md")]]
    mentioned = set(re.findall(r"[.`](\w+)", " ".join(demos + pages)))
    places = [("eit_fenicsx", name) for name in eit_fenicsx.__all__]
    for node in ast.walk(ast.parse("\n".join(demos))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("eit_fenicsx"):
            places += [(node.module, alias.name) for alias in node.names]
    found = {}
    for module, name in places:
        item = getattr(import_module(module), name)
        is_error = inspect.isclass(item) and issubclass(item, Exception)
        found[f"{module}:{name}"] = parameters(item) if callable(item) and not is_error else None
        if module == "eit_fenicsx" and inspect.isclass(item) and not is_error:
            for member in sorted(mentioned.intersection(dir(item))):
                value = getattr(item, member)
                if not member.startswith("_"):
                    described = parameters(value) if callable(value) else None
                    found[f"{module}:{name}.{member}"] = described
    lines = [f" {json.dumps(place)}: {json.dumps(value)}" for place, value in found.items()]
    Path("public_names.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        run_here(sys.argv[2], sys.argv[3:])
    else:
        make_problems()
        make_studies()
        make_public_names()
        shutil.rmtree("scratch")
