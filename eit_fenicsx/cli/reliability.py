"""The command `study verdicts`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from eit_fenicsx.cli import options
from eit_fenicsx.cli.console import Stopwatch, print_table, progress, say
from eit_fenicsx.parallel import WORLD


def verdicts(
    samples: Annotated[
        int, typer.Option(min=1, help="How many clean problems, and how many faulty ones.")
    ] = 210,
    seed: options.Seed = 0,
    out: options.Out = Path("results/verdicts"),
) -> None:
    """How often the verdict of `reconstruct` is right, on clean and on faulty problems."""
    clock = Stopwatch()
    from eit_fenicsx.io.summary import write_summary
    from eit_fenicsx.studies.verdicts import CLEAN, Trial, tally, trial

    options.prepare(out)
    clock("draws", f"Imaging {samples} clean problems and {samples} faulty ones")
    own = range(WORLD.rank, samples, WORLD.size)
    done: dict[int, Trial] = {}
    with progress("Pairs of problems on rank 0", len(own)) as report:
        for count, pair in enumerate(own, 1):
            done |= {number: trial(seed, number) for number in (2 * pair, 2 * pair + 1)}
            report(count)
    everyone = {number: one for part in WORLD.allgather(done) for number, one in part.items()}
    trials = [everyone[number] for number in sorted(everyone)]
    names = dict.fromkeys(one.mishap for one in trials)
    table = {name: tally([one for one in trials if one.mishap == name]) for name in names}
    table["all faulty"] = tally([one for one in trials if one.mishap != CLEAN])
    write_summary(
        out,
        "study verdicts",
        {"samples": samples, "seed": seed},
        clock.timings(),
        mishaps=table,
        trials=list(map(asdict, trials)),
    )
    print_table(
        "Verdicts",
        ["Mishap", *(key.replace("_", " ").capitalize() for key in table[CLEAN])],
        [
            [name, *("-" if value is None else f"{value:.3g}" for value in row.values())]
            for name, row in table.items()
        ],
    )
    say(f"Wrote summary.json into {out}")
