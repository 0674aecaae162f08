"""The command `example`: one of the paper's cases, from simulation to pictures."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import typer

from eit_fenicsx import limits
from eit_fenicsx.cli import options
from eit_fenicsx.cli.console import Stopwatch, print_table, say
from eit_fenicsx.cli.folder import Output
from eit_fenicsx.parallel import on_root, root_only
from eit_fenicsx.studies import cases


def example(
    case: Annotated[str, typer.Option(help="C1 to C6.")] = "C5",
    target: Annotated[
        Literal["prior", "blocks"], typer.Option(help="A draw from the prior, or four boxes.")
    ] = "prior",
    seed: options.Seed = 0,
    methods: options.Methods = None,
    level: Annotated[
        Literal["coarse", "dense"], typer.Option(help="The mesh to reconstruct on.")
    ] = "coarse",
    refine: options.Refine = 0,
    refine_simulation: Annotated[
        int,
        typer.Option(
            min=0, max=limits.REFINEMENTS, help="The same for the mesh that makes the data."
        ),
    ] = 0,
    degree: options.Degree = 1,
    solver: options.Solver = None,
    petsc: options.Petsc = "",
    checkpoint: options.UseCheckpoint = False,
    out: options.Out = Path("results/example"),
) -> None:
    """Simulate and reconstruct one of the paper's cases."""
    clock = Stopwatch()
    from eit_fenicsx.geometry.body import Body
    from eit_fenicsx.io.summary import describe_body, describe_cost
    from eit_fenicsx.studies import experiment as paper
    from eit_fenicsx.studies.trials import Trials, trial_names

    chosen, names = cases.find_case(case), trial_names(methods)
    solving = options.solver_options(solver, petsc)
    settings = {
        "case": chosen.name,
        "target": target,
        "seed": seed,
        "level": level,
        "refine": refine,
        "refine_simulation": refine_simulation,
    }
    settings |= {"degree": degree} if degree > 1 else {}  # format 1's checkpoints have no such key
    output = Output(out, "example")
    store = options.open_checkpoint(checkpoint, out, settings)

    clock("meshes", "Preparing the meshes; they are generated on first use")
    mesh, clusters = root_only(lambda: paper.paper_mesh(level)) or (None, None)
    if store:
        body = store.body(mesh, clusters, refine, solving.kind, degree=degree)
    else:
        body = Body(mesh, clusters, refine=refine, degree=degree)
    simulator = model = paper.paper_model(body, smooth=True, solver=solving)
    is_one_model = chosen.level == level == "coarse" and refine_simulation == refine
    if not is_one_model:
        true_body = paper.paper_body(chosen.level, refine=refine_simulation, degree=degree)
        simulator = paper.paper_model(true_body, smooth=chosen.level == "coarse", solver=solving)
    experiment = paper.Experiment(simulator, model)
    meshes = {"simulation": describe_body(simulator.body), "reconstruction": describe_body(body)}
    for name, sizes in meshes.items():
        counts = [f"{count:,} {what}" for what, count in sizes.items() if what != "degree"]
        say(f"           {name}: {', '.join(counts)}, degree {degree}")

    def work() -> dict[str, Any]:
        from eit_fenicsx.studies.pictures import write_pictures

        clock("simulation", f"Simulating case {chosen.name}")
        make = experiment.target if target == "prior" else experiment.blocks
        truth = make(chosen.truth, paper.generator(seed, paper.TARGETS, 0))
        draw = experiment.measure(chosen, truth, seed)
        if simulator is not model:
            simulator.close()
        trials, journal = Trials(experiment, chosen), store.journal() if store else None
        if journal:
            say(f"           resuming after: {'; '.join(journal)}")
        clock("reconstruction", "Preparing the base point")
        deviations = trials.inversion().base.inverse.deviations
        scores = trials.run(
            draw, names, journal, lambda name: clock("reconstruction", f"Method {name}")
        )
        clock("output", "Drawing")
        write_pictures(out, experiment, truth, scores, deviations)
        setup = model.system.setup_cost
        return {
            name: score.indicators()
            | describe_cost(score.estimate.cost + setup if name != "0" else score.estimate.cost)
            | {key: getattr(score.estimate, key) for key in ("outcome", "warnings", "diverged")}
            for name, score in scores.items()
        }

    results = on_root(work)
    model.close()
    settings |= {"degree": degree, "methods": names, "solver": solving.kind, "petsc": solving.petsc}
    output.summarise(settings, clock, meshes=meshes, methods=results)
    _print(results, cases.PUBLISHED_EXAMPLES[target] if chosen.name == "C5" else {})
    say(f"Wrote slices.png, sections.png, summary.json and fields for ParaView into {out}")


def _print(results: dict[str, Any], published: dict[str, tuple[float, float]]) -> None:
    def row(name: str, values: dict[str, Any]) -> list[object]:
        logarithms = [f"{np.log10(values[key]):.2f}" for key in ("res_rel", "err", "err_rel")]
        if name in published:
            res, err = published[name]
            logarithms[0] += f" ({res:.2f})"
            logarithms[2] += f" ({err - published['0'][1]:.2f})"
        counts = values["factorizations"], values["block_solves"]
        return [name, *logarithms, f"{values['seconds']:.2f}", *counts]

    note = "; in brackets, the paper's for its own target" if published else ""
    print_table(
        f"Indicators as log10{note}. Method 0 is the initial guess.",
        ["Method", "Res_rel", "Err", "Err_rel", "Seconds", "Factorisations", "Block solves"],
        [row(name, values) for name, values in results.items()],
    )
    for name, values in results.items():
        if values["outcome"]:
            say(f"{name}: {values['outcome']}")
        for warning in values["warnings"]:
            say(f"warning: {name}: {warning}")
