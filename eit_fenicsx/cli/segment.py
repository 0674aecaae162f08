"""The command `segment`."""

from dataclasses import asdict
from typing import Annotated

import typer

from eit_fenicsx.cli import options
from eit_fenicsx.cli.console import Stopwatch, print_table, say
from eit_fenicsx.cli.problems import File, Out, _open, _summarise
from eit_fenicsx.cli.verdict import print_verdict
from eit_fenicsx.parallel import on_root


def segment(
    file: File,
    grid: Annotated[
        int | None,
        typer.Option(min=1, help="Pixels or voxels a side in labels.npz. By default 256, or 48."),
    ] = None,
    solver: options.Solver = None,
    petsc: options.Petsc = "",
    out: Out = None,
) -> None:
    """Label resistive and conductive objects, and write report.html, labels.csv and more."""
    clock = Stopwatch()
    from eit_fenicsx.geometry.sampling import grid_axes
    from eit_fenicsx.imaging.segmenting import Segmenting
    from eit_fenicsx.io.summary import describe_body, describe_whole_cost
    from eit_fenicsx.outputs import write_files

    problem, folder, output = _open("segment", file, out, solver, petsc)
    clock("meshes", "Reading the body and the data")
    if grid:
        on_root(lambda: grid_axes(problem.mesh, grid))  # refuses a bad size before the work
    segmenting = Segmenting(problem, clock)
    found = segmenting.run()
    clock("output", "Writing")
    on_root(lambda: write_files(found, folder, grid))
    _summarise(
        problem,
        output,
        clock,
        verdict=found.verdict,
        findings=[asdict(finding) for finding in found.findings],
        notes=found.notes,
        mesh=describe_body(segmenting.body),
        frame=found.frame_number,
        objects=[asdict(item) for item in found.objects],
        reference_conductivity=found.reference_conductivity,
        background_conductivity=found.background_conductivity,
        misfit=found.misfit,
        cost=describe_whole_cost(segmenting.model.ledger.total),
    )

    print_verdict(found.verdict, found.findings, found.notes)
    say(f"Background: {found.background_conductivity:.4g} S/m")
    say(f"The misfit is {found.misfit:.3g} times the expected error")
    rows = [
        (item.kind, ", ".join(f"{x:z.3g}" for x in item.centre), f"{item.share:.1%}")
        for item in found.objects
    ]
    if rows:
        print_table("Objects", ["Kind", "Centre (m)", "Share of the body"], rows)
    else:
        say("No object was found.")
    say(f"Open {folder / 'report.html'}")
