"""The commands `study statistics` and `study coverage`, which share draws out over the ranks."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from eit_fenicsx.arrays import Array, fingerprint
from eit_fenicsx.cli import options
from eit_fenicsx.cli.console import Stopwatch, print_table, progress, say
from eit_fenicsx.cli.folder import Output
from eit_fenicsx.files import output_directory
from eit_fenicsx.parallel import on_root
from eit_fenicsx.studies import cases as paper

RECORD_FORMAT = 1

Samples = Annotated[int, typer.Option(min=1, max=1_000_000, help="Draws of each case.")]
GroupSize = Annotated[int, typer.Option(min=1, help="Ranks that work on one draw together.")]


def statistics(
    cases: options.Cases = None,
    samples: Samples = 1000,
    seed: options.Seed = 0,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            help="As for example, and with +calibrated, +error-model or +fixed. May be repeated. "
            "By default the paper's five and resummed.",
        ),
    ] = None,
    ranks_per_sample: GroupSize = 1,
    training: Annotated[
        int, typer.Option(min=2, max=100_000, help="Draws that train a new error model.")
    ] = 1000,
    error_models: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Where error models are saved and reused; by default --out."
        ),
    ] = None,
    out: options.Out = Path("results/statistics"),
) -> None:
    """Experiment 1: compare the methods on many draws. The same command resumes a stopped run."""
    clock = Stopwatch()
    from eit_fenicsx.io.claim import claim
    from eit_fenicsx.studies import statistics as study
    from eit_fenicsx.studies.records import Records
    from eit_fenicsx.studies.training import provide_error_model
    from eit_fenicsx.studies.trials import Trials, trial_names, uses_dense_model

    chosen = sorted(
        {paper.find_case(name) for name in cases or paper.CASES}, key=lambda case: case.name
    )
    names = trial_names(methods, can_train=True)
    settings = {
        "cases": [case.name for case in chosen],
        "methods": names,
        "samples": samples,
        "seed": seed,
    }
    dense = list(filter(uses_dense_model, names))
    if dense:
        settings["training"] = training
    output = Output(out, "study statistics")
    on_root(lambda: claim(out / "draws", RECORD_FORMAT, settings))

    clock("meshes", "Preparing the meshes and models")
    groups = study.Groups(chosen, ranks_per_sample)

    def train(compute: Callable[[int], Array]) -> list[Array]:
        clock("training", "Training an error model")
        with progress("Training draws", training) as report:
            return groups.map(compute, training, report)

    trained = {}
    if dense:
        folder = on_root(lambda: output_directory(error_models or out))
        for case in chosen:
            experiment = groups.experiments[case.level]
            trained[case.name] = provide_error_model(experiment, case, folder, seed, train)
        used = {
            f"the error model of {name}": fingerprint(model.errors)
            for name, model in trained.items()
        }
        on_root(lambda: claim(out / "draws" / "error-models", RECORD_FORMAT, used))
    trials = {
        case.name: Trials(groups.experiments[case.level], case, trained.get(case.name))
        for case in chosen
    }

    records, total = Records(out / "draws"), samples * len(chosen)
    done = on_root(lambda: len(records.all()))
    clock("draws", f"Computing {total - done} of {total} draws in {groups.count} group(s) of ranks")
    with progress("Draws", total, done) as report:
        study.run_draws(groups, trials, records, names, samples, seed, report)

    def conclude() -> dict[str, Any]:
        from eit_fenicsx.report.studies import draw_distributions
        from eit_fenicsx.report.style import save_figure

        values = {case: study.indicators(records.all().values(), case) for case in trials}
        save_figure(draw_distributions(values), out / "distributions.png")
        return {case: study.summarise(by_method) for case, by_method in values.items()}

    clock("output", "Drawing")
    table = on_root(conclude)
    output.summarise(settings, clock, cases=table, uses_dense_model=dense)
    _print(
        table,
        "kept",
        "The 80% of draws with the smallest initial residual, (the paper's values)",
        dense,
    )
    _print(table, "all", "All draws", dense)
    say(f"Wrote distributions.png and summary.json into {out}")


def _print(table: dict[str, Any], subset: str, title: str, dense: list[str]) -> None:
    rows = []
    for case, methods in table.items():
        errors = dict(zip(("0", *paper.PAPER_METHODS), paper.PUBLISHED_ERRORS[case], strict=True))
        residuals = dict(zip(paper.PAPER_METHODS, paper.PUBLISHED_RESIDUALS[case], strict=True))
        for name, both in methods.items():
            values, guess = both[subset], methods["0"][subset]
            error, relative_error = values["err_mean"], values["err_mean"] / guess["err_mean"]
            numbers = values["res_rel_mean"], values["res_rel_median"], error, relative_error
            cells = [f"{value:.2f}" for value in np.log10(numbers)]
            if subset == "kept" and name in errors:
                cells[0] += f" ({residuals.get(name, 0):.2f})"
                cells[2] += f" ({errors[name]:.2f})"
                cells[3] += f" ({errors[name] - errors['0']:.2f})"
            label = f"{name} *" if name in dense else name
            rows.append([case, label, *cells, values["worse_than_guess"], values["diverged"]])
    header = ["Case", "Method", "Mean Res_rel", "Median Res_rel", "Mean Err", "Err / Err(0)"]
    print_table(f"{title}; as log10", [*header, "Worse than guess", "Diverged"], rows)
    if dense:
        say("* uses the dense model, in training")


def coverage(
    samples: Samples = 300,
    seed: options.Seed = 0,
    method: Annotated[
        str, typer.Option(help="The method that the intervals centre on.")
    ] = "resummed",
    ranks_per_sample: GroupSize = 1,
    out: options.Out = Path("results/coverage"),
) -> None:
    """How often the 95% intervals hold the truth, on C1's data with their own noise level."""
    clock = Stopwatch()
    from eit_fenicsx.inverse.methods import method_name
    from eit_fenicsx.studies.coverage import LEVEL, TRUE_MODEL, covered
    from eit_fenicsx.studies.statistics import Groups
    from eit_fenicsx.studies.trials import Trials

    name = method_name(method)
    output = Output(out, "study coverage")
    clock("meshes", "Preparing the mesh and the model")
    groups = Groups([TRUE_MODEL], ranks_per_sample)
    trials = Trials(groups.experiments[TRUE_MODEL.level], TRUE_MODEL)
    clock("draws", f"Computing {samples} draws")
    with progress("Draws", samples) as report:
        draws = groups.map(lambda k: covered(trials, name, seed, k), samples, report)
    shares = {key: np.array([draw[key] for draw in draws]) for key in draws[0]}
    result = {
        key: {"covered": values.mean(), "standard_error": values.std() / np.sqrt(samples)}
        for key, values in shares.items()
    }
    settings = {"samples": samples, "seed": seed, "method": name, "level": LEVEL}
    output.summarise(settings, clock, coverage=result)
    print_table(
        f"Share of {LEVEL:.0%} intervals that hold the truth",
        ["Parameters", "Covered", "Standard error"],
        [
            [key, f"{row['covered']:.1%}", f"{row['standard_error']:.1%}"]
            for key, row in result.items()
        ],
    )
