"""The command `study scaling`."""

from pathlib import Path
from typing import Any

from eit_fenicsx.cli import options
from eit_fenicsx.cli.console import Stopwatch, print_table, say
from eit_fenicsx.cli.folder import Output
from eit_fenicsx.parallel import on_root
from eit_fenicsx.studies import cases as paper


def scaling(
    cases: options.Cases = None,
    seed: options.Seed = 0,
    methods: options.Methods = None,
    out: options.Out = Path("results/scaling"),
) -> None:
    """Experiment 2: convergence as one target and the prior shrink. By default C1 and C5."""
    clock = Stopwatch()
    from eit_fenicsx.studies import scaling as study
    from eit_fenicsx.studies.experiment import paper_experiments
    from eit_fenicsx.studies.trials import trial_names

    chosen = list(dict.fromkeys(map(paper.find_case, cases or ["C1", "C5"])))
    names = trial_names(methods)
    output = Output(out, "study scaling")
    clock("meshes", "Preparing the meshes and models")
    experiments = paper_experiments(case.level for case in chosen)

    def work() -> dict[str, Any]:
        from eit_fenicsx.report.studies import draw_scaling
        from eit_fenicsx.report.style import save_figure

        results = {}
        for case in chosen:
            clock("reconstruction", f"Case {case.name} at {len(study.SCALES)} scales")
            results[case.name] = study.scaling(experiments[case.level], case, names, seed)
        clock("output", "Drawing")
        save_figure(draw_scaling(study.SCALES, results), out / "scaling.png")
        return results

    results = on_root(work)
    settings = {"cases": list(results), "methods": names, "seed": seed}
    output.summarise(settings, clock, scales=study.SCALES, cases=results)
    print_table(
        "Fitted slopes, (over this range of scales)",
        ["Case", "Method", "Res", "Err"],
        [
            [case, name, _slope(values["res_fit"]), _slope(values["err_fit"])]
            for case, by_method in results.items()
            for name, values in by_method.items()
        ],
    )
    say(f"Wrote scaling.png and summary.json into {out}")


def _slope(fit: dict[str, Any]) -> str:
    if fit["range"] is None:
        return "no range"
    return f"{fit['slope']:.2f} ({fit['range'][0]:.2g} to {fit['range'][1]:.2g})"
