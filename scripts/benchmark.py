"""Time eit_fenicsx beside pyGIMLi, pyEIT and a plain scikit-fem version, on one thread.

Run it on an idle machine. docs/performance.md says what is timed and how the programs differ.
"""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
from pathlib import Path

PROJECT_PYTHON = Path(__file__).resolve().parent.parent / ".venv/bin/python"
try:
    import eit_fenicsx  # noqa: F401
except ImportError:
    if Path(sys.prefix) == PROJECT_PYTHON.parent.parent or not PROJECT_PYTHON.exists():
        sys.exit("error: eit_fenicsx is not installed. Run scripts/setup.sh first.")
    os.execv(PROJECT_PYTHON, [PROJECT_PYTHON, *sys.argv])

import numpy as np
from benchmarks import accuracy
from scipy.spatial import KDTree

from eit_fenicsx.files import cache_directory, output_directory, write_json
from eit_fenicsx.geometry.perturbed_ball import electrode_midpoints
from eit_fenicsx.io.summary import versions
from eit_fenicsx.launch import THREAD_VARIABLES
from eit_fenicsx.parallel import abort_on_failure
from eit_fenicsx.studies import experiment as paper
from eit_fenicsx.studies.cases import CASES

FORMAT = 1
PEERS = "pygimli==1.6.*", "pyeit==1.2.4"
PROGRAMS = Path(__file__).with_name("benchmarks")
ROWS = [(k, k + 1, m, (m + 1) % 24) for k in range(24) for m in range(k + 2, 24 - (k == 0))]
"""The 252 independent four-point data between neighbours in the electrodes' numbering."""


def peers_python() -> Path:
    """Return the interpreter of the peers' own environment, which is made on first use."""
    folder = cache_directory("benchmark-peers")
    python, stamp = folder / "bin/python", folder / "installed"
    if not stamp.exists() or stamp.read_text() != str(PEERS):
        print(f"Installing {' and '.join(PEERS)} into {folder}", flush=True)
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS], check=True)
        stamp.write_text(str(PEERS))
    return python


def write_inputs(level: str, path: Path) -> dict[str, int]:
    body = paper.paper_body(level)
    mesh, model = body.mesh, paper.paper_model(body, smooth=False)
    experiment, case = paper.Experiment(model, model), CASES["C5"]
    surface = np.unique(mesh.facets)
    np.savez(
        path,
        **{
            name: getattr(mesh, name)
            for name in ("points", "cells", "facets", "facet_electrodes", "in_contact")
        },
        clusters=body.clusters.labels,
        centres=body.clusters.centres,
        electrode_nodes=surface[KDTree(mesh.points[surface]).query(electrode_midpoints())[1]],
        rows=ROWS,
        basis=paper.BASIS,
        covariance=experiment.likelihood(case).noise.covariance,
        data=experiment.draw(case, seed=0).data,
    )
    return {"nodes": body.node_count, "cells": body.cell_count, "clusters": len(body.clusters)}


def run(python: Path | str, program: str, task: str, inputs: Path) -> dict:
    output = inputs.with_suffix(".json")
    env = os.environ | dict.fromkeys((*THREAD_VARIABLES, "BERT_NUM_THREADS"), "1")
    core = {min(os.sched_getaffinity(0))}  # holds a program to one thread, whatever it asks for
    command = [python, PROGRAMS / f"{program}.py", task, inputs, output]
    subprocess.run(
        command,
        env=env,
        check=True,
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, core),
    )
    return json.loads(output.read_text())


def run_task(python: Path | str, program: str, task: str, inputs: Path) -> dict:
    result = run(python, program, task, inputs)
    print(
        f"  {program:13} {task:15} {result['seconds']:8.4f} s {result['peak_mib']:6.0f} MiB",
        flush=True,
    )
    return result


def paper_tasks(peers: Path, scratch: Path) -> dict:
    """Time the same tasks on the same meshes, the paper's two."""
    content: dict = {"meshes": {}, "runs": {}, "ratios": {}, "answer_differences": {}}
    for level in "coarse", "dense":
        inputs = scratch / f"{level}.npz"
        content["meshes"][level] = write_inputs(level, inputs)
        print(level, content["meshes"][level], flush=True)
        tasks = "clustered", "per_cell", "reconstruction", "frames"
        runs = {task: run_task(sys.executable, "ours", task, inputs) for task in tasks}
        runs["pygimli"] = run_task(peers, "with_pygimli", "per_cell", inputs)
        runs["skfem"] = run_task(sys.executable, "with_skfem", "reconstruction", inputs)
        pairs = {
            "clustered": ("pygimli", "clustered"),
            "per_cell": ("pygimli", "per_cell"),
            "skfem": ("skfem", "reconstruction"),
        }
        if level == "coarse":
            runs["pyeit"] = run_task(peers, "with_pyeit", "per_cell", inputs)
            pairs["pyeit"] = "pyeit", "per_cell"
        answers = {name: np.array(result.pop("answer")) for name, result in runs.items()}
        ratios = {
            name: runs[peer]["seconds"] / runs[own]["seconds"]
            for name, (peer, own) in pairs.items()
        }
        ratios["per_cell_memory"] = runs["pygimli"]["peak_mib"] / runs["per_cell"]["peak_mib"]
        ratios["third_order_frame_in_block_solves"] = (
            runs["frames"]["seconds"] / runs["frames"]["block_solve"]
        )
        for name, ratio in ratios.items():
            content["ratios"].setdefault(name, {})[level] = ratio
        content["runs"][level] = runs
        content["answer_differences"][level] = {
            peer: np.linalg.norm(answers[peer] - answers[own]) / np.linalg.norm(answers[own])
            for peer, own in pairs.values()
        }
    return content


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--json", type=Path, required=True, metavar="FILE", help="where to write the figures"
    )
    parser.add_argument(
        "--peers", type=Path, metavar="PYTHON", help="an interpreter that has pyGIMLi and pyEIT"
    )
    parser.add_argument(
        "--only",
        choices=("tasks", "accuracy"),
        help="run one part: the tasks on the paper's meshes, or the times to reach given errors",
    )
    parser.add_argument(
        "--cap",
        type=float,
        default=30.0,
        metavar="SECONDS",
        help="for accuracy, try no finer mesh after one that took longer (default: %(default)s)",
    )
    arguments = parser.parse_args()
    output_directory(arguments.json.parent)
    peers = arguments.peers or peers_python()

    def run_on_tank(program: str, task: str, inputs: Path) -> dict:
        return run(peers if program == "tank_pygimli" else sys.executable, program, task, inputs)

    content = {}
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.only != "accuracy":
            content |= paper_tasks(peers, Path(scratch))
        if arguments.only != "tasks":
            content["accuracy"] = accuracy.compare(run_on_tank, Path(scratch), arguments.cap)
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    machine = {"processor": processor[1] if processor else platform.machine(), "peers": PEERS}
    write_json(arguments.json, {"format": FORMAT, "versions": versions(), **machine, **content})
    if "ratios" in content:
        differences = {"answer_differences": content["answer_differences"]}
        for name, by_level in (content["ratios"] | differences).items():
            print(name, json.dumps(by_level))
    if "accuracy" in content:
        accuracy.print_summary(content["accuracy"])


if __name__ == "__main__":
    with abort_on_failure():
        main()
