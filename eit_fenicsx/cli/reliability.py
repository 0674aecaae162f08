"""The commands `study verdicts`, `shapes` and `ball`: images when things go wrong."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from eit_fenicsx.cli import options
from eit_fenicsx.cli.console import Stopwatch, print_table, progress, say
from eit_fenicsx.cli.folder import Output
from eit_fenicsx.inverse.progress import report_progress
from eit_fenicsx.parallel import WORLD, wait_for_all


def verdicts(
    samples: Annotated[
        int, typer.Option(min=1, help="How many clean problems, and how many faulty ones.")
    ] = 210,
    seed: options.Seed = 0,
    out: options.Out = Path("results/verdicts"),
) -> None:
    """How often the verdict of `reconstruct` is right, on clean and on faulty problems."""
    clock = Stopwatch()
    from eit_fenicsx.studies.verdicts import CLEAN, tally, trial

    output = Output(out, "study verdicts")
    clock("draws", f"Imaging {samples} clean problems and {samples} faulty ones")
    pairs = _shared_out(
        "Pairs of problems", samples, lambda pair: [trial(seed, 2 * pair + k) for k in (0, 1)]
    )
    trials = [one for pair in pairs for one in pair]
    names = dict.fromkeys(one.mishap for one in trials)
    table = {name: tally([one for one in trials if one.mishap == name]) for name in names}
    table["all faulty"] = tally([one for one in trials if one.mishap != CLEAN])
    output.summarise(
        {"samples": samples, "seed": seed},
        clock,
        mishaps=table,
        trials=list(map(asdict, trials)),
    )
    _print("Verdicts", "Mishap", table, out)


def shapes(
    samples: Annotated[int, typer.Option(min=1, help="How many bodies.")] = 60,
    seed: options.Seed = 0,
    out: options.Out = Path("results/shapes"),
) -> None:
    """Images of 2D bodies that are described as a disk, with and without estimating the shape."""
    clock = Stopwatch()
    from eit_fenicsx.studies.shapes import tally, trial

    output = Output(out, "study shapes")
    clock("draws", f"Imaging {samples} bodies in three ways")
    trials = _shared_out("Bodies", samples, lambda number: trial(seed, number))
    kinds = dict.fromkeys(one.kind for one in trials)
    table = {kind: tally([one for one in trials if one.kind == kind]) for kind in kinds}
    table["all"] = tally(trials)
    settings, rows = {"samples": samples, "seed": seed}, list(map(asdict, trials))
    output.summarise(settings, clock, kinds=table, trials=rows)
    _print("Median errors", "Body", table, out)


def ball(
    cases: Annotated[
        list[str] | None,
        typer.Option("--case", help="One of C1 to C6. May be repeated. By default C5."),
    ] = None,
    samples: Annotated[int, typer.Option(min=1, help="Draws of each case.")] = 200,
    paper_priors: Annotated[
        bool, typer.Option("--paper-priors", help="Give the paper's noise, priors and contacts.")
    ] = False,
    seed: options.Seed = 0,
    out: options.Out = Path("results/ball"),
) -> None:
    """The paper's body, imaged as a round ball with misplaced electrodes."""
    clock = Stopwatch()
    from eit_fenicsx.studies.cases import find_case
    from eit_fenicsx.studies.statistics import Groups
    from eit_fenicsx.studies.trials import Trials
    from eit_fenicsx.studies.wrong_ball import DRAWS_PER_LAYOUT, layout_errors, summarise

    chosen = list(dict.fromkeys(map(find_case, cases or ["C5"])))
    output = Output(out, "study ball")
    clock("meshes", "Preparing the meshes and models")
    experiments, draws = Groups(chosen, 1).experiments, {}
    layouts = [
        range(samples)[k : k + DRAWS_PER_LAYOUT] for k in range(0, samples, DRAWS_PER_LAYOUT)
    ]
    for case in chosen:
        clock("draws", f"Imaging {samples} draws of {case.name} in three ways")
        trials = Trials(experiments[case.level], case)
        parts = _shared_out(
            "Layouts",
            len(layouts),
            lambda k, own=trials: layout_errors(own, seed, k, layouts[k], paper_priors),
        )
        draws[case.name] = [errors for part in parts for errors in part]
    table = {name: summarise(own) for name, own in draws.items()}
    rows = {name: list(map(asdict, own)) for name, own in draws.items()}
    settings = {
        "cases": list(draws),
        "samples": samples,
        "seed": seed,
        "paper_priors": paper_priors,
    }
    output.summarise(settings, clock, cases=table, draws=rows)
    _print("log10 of the mean Err", "Case", table, out)


def _shared_out[R](label: str, count: int, compute: Callable[..., R]) -> list[R]:
    """Return `compute(k)` for k below `count`. Each rank takes some, alone. Collective."""
    report_progress(None)  # the bar stands for the stages of all these runs
    own, done = range(WORLD.rank, count, WORLD.size), {}
    with progress(f"{label} on rank 0", len(own)) as report:
        for number in own:
            done[number] = compute(number)
            report(len(done))
    wait_for_all(WORLD)
    everyone = {number: one for part in WORLD.allgather(done) for number, one in part.items()}
    return [everyone[number] for number in range(count)]


def _print(title: str, first: str, table: dict[str, dict[str, Any]], out: Path) -> None:
    keys = next(iter(table.values()))
    print_table(
        title,
        [first, *(key.replace("_", " ").capitalize() for key in keys)],
        [
            [name, *("-" if value is None else f"{value:.3g}" for value in row.values())]
            for name, row in table.items()
        ],
    )
    say(f"Wrote summary.json into {out}")
