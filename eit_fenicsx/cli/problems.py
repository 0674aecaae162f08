"""The commands that work on a problem file."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eit_fenicsx.cli import options
from eit_fenicsx.cli.console import Stopwatch, print_table, say
from eit_fenicsx.cli.folder import Output
from eit_fenicsx.cli.init import init
from eit_fenicsx.cli.verdict import print_verdict
from eit_fenicsx.parallel import on_root

if TYPE_CHECKING:
    from eit_fenicsx.problem.problem import Problem

File = Annotated[Path, typer.Argument(metavar="PROBLEM.toml", help="The problem file.")]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="By default results/COMMAND beside the problem file."),
]


def _open(
    command: str, file: Path, out: Path | None, solver: str | None, petsc: str
) -> tuple["Problem", Path, Output]:
    from eit_fenicsx.problem.problem import Problem

    problem = Problem.read(file)
    chosen = options.solver_options(solver, petsc, problem.settings.solver.options())
    folder = out or file.parent / "results" / command
    output = Output(folder, command, problem.input_files)
    on_root(lambda: _spare_inputs(command, problem, folder))
    return problem.with_solver(chosen), folder, output


def _spare_inputs(command: str, problem: "Problem", out: Path, more: Sequence[str] = ()) -> None:
    from eit_fenicsx.io.own_files import ALWAYS, SUMMARY, spare_inputs, stay_out_of_data

    names = [SUMMARY, *ALWAYS[command], *more]
    spare_inputs(command, out, names, problem.input_files())
    stay_out_of_data(command, out, names, problem.settings.model_dump(include={"data"}))


def _summarise(
    problem: "Problem", output: Output, clock: Stopwatch, seed: int | None = None, **content: Any
) -> None:
    settings = problem.settings.model_dump(exclude_defaults=True)
    output.summarise({"problem": problem.source, "seed": seed, **settings}, clock, **content)


def forward(
    file: File, solver: options.Solver = None, petsc: options.Petsc = "", out: Out = None
) -> None:
    """Compute the noise-free voltages of a known body."""
    clock = Stopwatch()
    from eit_fenicsx.imaging import simulation
    from eit_fenicsx.io.data.lists import write_voltages

    problem, folder, output = _open("forward", file, out, solver, petsc)
    clock("forward", "Meshing and solving")
    voltages = simulation.predict(problem)
    on_root(lambda: write_voltages(folder / "voltages.csv", problem.protocol, voltages))
    _summarise(problem, output, clock, data=len(voltages))
    say(f"Wrote {len(voltages)} voltages to {folder / 'voltages.csv'}")


def simulate(
    file: File,
    seed: Annotated[int | None, typer.Option(min=0, help="The seed of the noise.")] = None,
    solver: options.Solver = None,
    petsc: options.Petsc = "",
    out: Out = None,
) -> None:
    """Simulate noisy measurements of a body with inclusions, and a reference without them."""
    clock = Stopwatch()
    from eit_fenicsx.imaging import simulation
    from eit_fenicsx.io.data.lists import write_voltages
    from eit_fenicsx.io.fields import write_fields

    problem, folder, output = _open("simulate", file, out, solver, petsc)
    seed = problem.settings.simulation.seed if seed is None else seed
    clock("forward", "Meshing and solving")
    data = simulation.simulate(problem, seed)

    def write() -> None:
        assert data.reference is not None
        background, truth = simulation.cell_conductivities(problem)
        fields = {"conductivity": truth, "reference_conductivity": background}
        write_fields(folder / "truth.vtu", problem.mesh, fields)
        # These come last: without the summary, a later run would take them for measured ones.
        write_voltages(folder / "voltages.csv", data.protocol, data.voltages[0])
        write_voltages(folder / "reference.csv", data.protocol, data.reference)

    on_root(write)
    _summarise(problem, output, clock, seed, data=len(data.protocol))
    say(f"Wrote voltages.csv, reference.csv and truth.vtu into {folder}")


def check(
    file: File, solver: options.Solver = None, petsc: options.Petsc = "", out: Out = None
) -> None:
    """Draw the body, and look for faults in the data and in their description."""
    clock = Stopwatch()
    from eit_fenicsx.imaging import checking
    from eit_fenicsx.io.summary import describe_whole_cost
    from eit_fenicsx.report.body import draw_body
    from eit_fenicsx.report.style import save_figure

    problem, folder, output = _open("check", file, out, solver, petsc)

    def draw(suspects: list[int]) -> None:
        save_figure(
            draw_body(problem.mesh, [number - 1 for number in suspects]), folder / "body.png"
        )
        mesh = problem.mesh
        say(f"{folder / 'body.png'}: {len(mesh.cells):,} cells, {mesh.electrode_count} electrodes")

    clock("meshes", "Preparing the body")
    on_root(lambda: draw([]))  # first, as it helps most when the data cannot be read
    clock("check", "Testing the data" if problem.has_data else "Testing the mesh")
    found, *costs = checking.check_with_cost(problem)
    if problem.has_data:
        print_verdict(found.verdict, found.findings, found.notes)
        if found.suspect_electrodes:
            on_root(lambda: draw(list(found.suspect_electrodes)))
        rows = [
            ("Reciprocity error", found.reciprocity_error, "{:.2%}"),
            ("Misfit of the homogeneous fit", found.homogeneous_misfit, "{:.2%}"),
            ("Noise", found.noise, "{:.3%}"),
            ("Discretisation error", found.discretisation_error, "{:.3%}"),
            ("Conductivity", found.conductivity, "{:.4g} S/m"),
            ("Median contact impedance", found.contact_impedance, "{:.3g} Ohm m^2"),
            ("Suspect electrodes", ", ".join(map(str, found.suspect_electrodes)) or "none", "{}"),
        ]
        cells = [
            [name, "unknown" if value is None else form.format(value)] for name, value, form in rows
        ]
        print_table("Measured", ["Test", "Result"], cells)
    else:
        say(" ".join(["There is no [data] section, so only the body was checked.", *found.notes]))
    content: dict[str, Any] = asdict(found) | {"verdict": found.verdict, "warnings": found.warnings}
    _summarise(problem, output, clock, cost=describe_whole_cost(*costs), **content)


def reconstruct(
    file: File,
    methods: options.Methods = None,
    grid: Annotated[
        int | None, typer.Option(min=1, help="Also sample on so many pixels or voxels a side.")
    ] = None,
    solver: options.Solver = None,
    petsc: options.Petsc = "",
    checkpoint: options.UseCheckpoint = False,
    out: Out = None,
) -> None:
    """Image the conductivity, and write report.html, image.csv and more."""
    clock = Stopwatch()
    from eit_fenicsx.geometry.sampling import grid_axes
    from eit_fenicsx.imaging.reconstruction import Imaging
    from eit_fenicsx.inverse.methods import method_name
    from eit_fenicsx.io.own_files import optional_names
    from eit_fenicsx.io.summary import describe_body, describe_cost, describe_whole_cost
    from eit_fenicsx.outputs import write_files

    names = [method_name(method) for method in methods or ()]
    problem, folder, output = _open("reconstruct", file, out, solver, petsc)
    pixels = grid or problem.settings.reconstruction.grid
    clock("meshes", "Reading the body and the data")
    if checkpoint:
        from eit_fenicsx.io.checkpoint import began_without_degree

        is_old = on_root(lambda: began_without_degree(folder / "checkpoint"))
        problem = problem.as_released() if is_old else problem
    if pixels:
        on_root(lambda: grid_axes(problem.mesh, pixels, None))  # refuses a bad size before the work
    more = on_root(lambda: optional_names(len(problem.measurements.voltages), pixels))
    on_root(lambda: _spare_inputs("reconstruct", problem, folder, more))
    store = options.open_checkpoint(checkpoint, folder, on_root(problem.identity))
    imaging = Imaging(problem, names, store, clock)

    def work() -> dict[str, Any]:
        result = imaging.run()
        clock("output", "Writing")
        write_files(result, folder, pixels)
        print_verdict(result.verdict, result.findings or (), result.notes)
        return {
            "verdict": result.verdict,
            "findings": [asdict(finding) for finding in result.findings or ()],
            "notes": result.notes,
            "kind": "absolute" if result.reference is None else "difference",
            "frames": result.frame_count,
            "data": len(result.protocol),
            "estimates": result.estimates,
            "breathing": result.breathing and result.breathing.summary(),
            "methods": {
                name: describe_cost(imaging.costs[name])
                | {"misfit": image.misfit.max(), "notes": image.notes}
                for name, image in result.images.items()
            },
            "warnings": result.warnings,
            "cost": describe_whole_cost(*imaging.whole_cost()),
            "solver": imaging.finest.system.solver_kind,
        }

    content = imaging.on_root(work)
    _summarise(problem, output, clock, mesh=describe_body(imaging.body), **content)
    say(f"Background: {content['estimates']['background']['conductivity_S_per_m']:.4g} S/m")
    for name, values in content["methods"].items():
        worst = "is" if content["frames"] == 1 else "of the worst frame is"
        say(f"Method {name}: the misfit {worst} {values['misfit']:.3g} times the noise level")
    say(f"Open {folder / 'report.html'}")


COMMANDS = init, check, forward, simulate, reconstruct
