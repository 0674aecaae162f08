"""The command `study complexity`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from eit_fenicsx.cli import options
from eit_fenicsx.cli.console import Stopwatch, print_table, say
from eit_fenicsx.cli.folder import Output
from eit_fenicsx.errors import InputError
from eit_fenicsx.files import write_json
from eit_fenicsx.parallel import WORLD, on_root
from eit_fenicsx.studies.runs import FORMAT, Run, read_run, read_runs, run_file, run_name

_STAGES = "assemble", "factor", "solve", "jacobian", "series", "inverse"


def complexity(
    sizes: Annotated[
        list[int] | None,
        typer.Option(
            "--size",
            help="1 to 9: about 5, 24, 32, 160, 230, 1100, 1700, 8400 or 13000 thousand nodes, "
            "and 7 times as many for degree 2. May be repeated. By default 1 to 5.",
        ),
    ] = None,
    methods: options.Methods = None,
    repeats: Annotated[
        int, typer.Option(min=1, help="Runs of each method; the fastest counts.")
    ] = 1,
    seed: options.Seed = 0,
    degree: options.Degree = 1,
    solver: options.Solver = None,
    petsc: options.Petsc = "",
    out: options.Out = Path("results/complexity"),
) -> None:
    """Cost against mesh size. Runs on other rank counts in the same folder join a scaling plot."""
    clock = Stopwatch()
    from eit_fenicsx.inverse.methods import method_name
    from eit_fenicsx.io.summary import describe_body
    from eit_fenicsx.studies import complexity as study

    sizes = sorted(set(sizes or range(1, 6)))
    if sizes[0] < 1 or sizes[-1] > len(study.SIZES):
        raise InputError(f"--size: the sizes run from 1 to {len(study.SIZES)}")
    names = list(dict.fromkeys(map(method_name, methods or ["1", "3", "resummed", "1,1,1"])))
    solving = options.solver_options(solver, petsc)
    output = Output(out, "study complexity")
    on_root(lambda: read_runs(out))  # refuses a bad folder before the work

    clock("simulation", "Simulating the data")
    data = study.simulated_data(seed)

    run: Run = {"format": FORMAT, "ranks": WORLD.size, "solver": solving.kind}
    run |= {"degree": degree} if degree > 1 else {}
    path = run_file(out, run)
    earlier: list[Any] = on_root(lambda: read_run(path)["sizes"] if path.exists() else [])
    by_nodes = {size["nodes"]: size for size in earlier}
    for size in sizes:
        clock("meshes", f"Size {size}")
        body = study.sized_body(size, degree)
        costs: dict[str, Any] = {}
        for name in names * repeats:
            clock("reconstruction", f"  {body.node_count:,} nodes, method {name}")
            cost = study.measure(body, name, data, solving)
            if name not in costs or cost["seconds"] < costs[name]["seconds"]:
                costs[name] = cost
        costs = by_nodes.get(body.node_count, {}).get("methods", {}) | costs
        by_nodes[body.node_count] = describe_body(body) | {"methods": costs}
        run["sizes"] = [by_nodes[nodes] for nodes in sorted(by_nodes)]
        run["exponents"] = study.exponents(run["sizes"])
        on_root(lambda: write_json(path, run))
        del body

    clock("output", "Drawing")
    runs = on_root(lambda: _draw(out, run))
    settings = {
        "sizes": sizes,
        "methods": names,
        "repeats": repeats,
        "seed": seed,
        "degree": degree,
        "solver": solving.kind,
    }
    content = {"sizes": run["sizes"], "exponents": run["exponents"], "runs": runs}
    output.summarise(settings, clock, **content)
    _print(run)
    say(f"Wrote the plots and summary.json into {out}")


def _draw(out: Path, run: Run) -> list[Run]:
    from eit_fenicsx.report.studies import draw_complexity, draw_rank_scaling
    from eit_fenicsx.report.style import save_figure

    save_figure(draw_complexity(run), out / f"complexity-{run_name(run)}-{run['ranks']}.png")
    runs, method = read_runs(out), next(iter(run["exponents"]))
    curves: dict[str, dict[int, float]] = {}
    for other in runs:
        for size in other["sizes"]:
            if method in size["methods"]:
                curve = curves.setdefault(f"{size['nodes']:,} nodes, {run_name(other)}", {})
                curve[other["ranks"]] = size["methods"][method]["seconds"]
    if curves := {label: curve for label, curve in curves.items() if len(curve) > 1}:
        save_figure(draw_rank_scaling(curves, f"Method {method}"), out / "ranks.png")
    return runs


def _print(run: Run) -> None:
    def stages(values: dict[str, float]) -> list[str]:
        return [f"{values[stage]:.2f}" if stage in values else "" for stage in _STAGES]

    rows = [
        [
            f"{size['nodes']:,}",
            name,
            f"{cost['seconds']:.2f}",
            *stages(cost["stage_seconds"]),
            cost["factorizations"],
            cost["block_solves"],
            max(cost["peak_memory_mib"]),
        ]
        for size in run["sizes"]
        for name, cost in size["methods"].items()
    ]
    header = ["Nodes", "Method", "total", *_STAGES, "Factors", "Solves", "MiB a rank"]
    print_table(f"Seconds from scratch on {run['ranks']} rank(s)", header, rows)
    if len(run["sizes"]) > 1:
        rows = [
            [name, f"{fit['total']:.2f}", *stages(fit)] for name, fit in run["exponents"].items()
        ]
        print_table("Exponents of time against nodes", ["Method", "total", *_STAGES], rows)
