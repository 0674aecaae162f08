"""The command that writes a problem file: for a simulated tank, or for a user's data."""

import json
import os
from importlib import resources
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from eit_fenicsx import limits
from eit_fenicsx.cli.console import say
from eit_fenicsx.errors import InputError
from eit_fenicsx.files import output_directory, write_text
from eit_fenicsx.parallel import on_root

if TYPE_CHECKING:
    from eit_fenicsx.io.data.survey import Survey

_MESHES = {
    "disk": 'shape = "disk"\nradius = 0.14\nthickness = 0.07      # the depth of the liquid',
    "cylinder": 'shape = "cylinder"\nradius = 0.1\nheight = 0.15',
}
_INCLUSIONS = {
    "disk": """refine = 1            # measure on a finer mesh than the one that images
inclusions = [
    { centre = [0.06, 0.03], radius = 0.03, conductivity = 0.05 },
    { centre = [-0.04, -0.06], radius = 0.025, conductivity = 0.8 },
]""",
    "cylinder": """inclusions = [
    { centre = [0.04, 0.02, 0.09], radius = 0.03, conductivity = 0.05 },
]""",
}
_SIMULATED = {
    "purpose": """\
# As it stands it images a simulated tank: run simulate, check and reconstruct on it.
# For your own tank, edit the first four sections and delete [simulation].""",
    "protocol": """\
[protocol]            # not needed if the data file holds its own
drive = "adjacent"    # or "skip", "opposite", "trigonometric"
measure = "adjacent"  # or "skip", "potentials"
amplitude = 1e-3      # amperes""",
    "data": """\
file = "results/simulate/voltages.csv"
reference = "results/simulate/reference.csv"  # leave out for an absolute image""",
}
_SIMULATION = "\n[simulation]\nconductivity = 0.2\ncontact_impedance = 1e-3\n"
_ELECTRODES = 16
"""The tanks' number. More electrodes are made narrower, so that they fit."""


def init(
    file: Annotated[
        Path, typer.Argument(metavar="PROBLEM.toml", help="The problem file to write.")
    ] = Path("problem.toml"),
    shape: Annotated[
        Literal["disk", "cylinder"], typer.Option(help="The tank to start from.")
    ] = "disk",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to put it in.")
    ] = None,
    source: Annotated[
        Path | None,
        typer.Option(
            "--from", metavar="FILE", help="Your data: a file, a folder or a quoted glob."
        ),
    ] = None,
    electrodes: Annotated[
        int | None,
        typer.Option(min=4, max=limits.ELECTRODES, help="Their number, if the data do not say."),
    ] = None,
    variable: Annotated[
        str | None, typer.Option(help="The array or the sheet, if the data have several.")
    ] = None,
) -> None:
    """Write a problem file to start from."""
    path = out / file.name if out else file

    def write() -> list[str]:
        if os.path.lexists(path):
            raise InputError(f"{path}: already exists, and is left as it is. Choose another name.")
        if source is None:
            parts = _SIMULATED | {"simulation": f"{_SIMULATION}{_INCLUSIONS[shape]}\n"}
            count = electrodes or _ELECTRODES
            lines = ["Edit it, or try it as it is with simulate, check and reconstruct."]
        else:
            from eit_fenicsx.io.data.survey import survey

            found = survey(source, electrodes, variable)
            parts, count = _for_data(found, source, path), found.recording.protocol.electrode_count
            lines = [_contents(found), *found.recording.notes]
            lines.append("Put your body's sizes into it, then run check and reconstruct.")
        template = resources.files("eit_fenicsx.cli").joinpath("template.toml").read_text("utf-8")
        body = {"mesh": _MESHES[shape], "electrodes": _electrodes(shape, count)}
        output_directory(path.parent)
        write_text(path, Template(template.rstrip("\n")).substitute(parts | body))
        return lines

    say(f"Wrote {path}. " + "\n".join(on_root(write)))


def _electrodes(shape: str, count: int) -> str:
    narrowing = min(1, _ELECTRODES / count)
    if shape == "disk":
        return f"count = {count}\nwidth = {0.025 * narrowing:.2g}"
    if count % 2:
        raise InputError(f"--shape cylinder has two equal rings, but there are {count} electrodes")
    ring = f"count = {count // 2}".ljust(22)
    return f"{ring}# in each ring\nwidth = {0.02 * narrowing:.2g}\nz = [0.05, 0.1]"


def _contents(found: "Survey") -> str:
    from eit_fenicsx.io.data import sweeps

    recording = found.recording
    frames, data = recording.voltages.shape
    text = (
        f"The data ({found.format}) have {frames} frame{'s' * (frames > 1)} of {data} values, "
        f"from {recording.protocol.electrode_count} electrodes"
    )
    if len(hertz := sweeps.frequencies_of(recording)):
        text += f", at {sweeps.named(hertz)}"
    if recording.frame_rate:
        rate = f"{recording.frame_rate:.4g}"
        text += f", {rate} frame{'s' * (rate != '1')} a second"
    return text + (". Their protocol is a guess." if found.protocol else ".")


def _for_data(found: "Survey", source: Path, path: Path) -> dict[str, str]:
    """Return the parts of the template that describe a user's data."""
    from eit_fenicsx.io.data import sweeps

    recording = found.recording
    # Links are resolved first, since ".." leads out of the real folder.
    name = os.path.relpath(source.parent.resolve() / source.name, path.parent.resolve())
    name = str(source) if source.is_absolute() else name
    if not name.isprintable() or "\\" in name or name != name.strip():
        raise InputError(f"{name!r}: a problem file cannot hold this name. Rename the file.")
    data = _keys({"file": f"./{name}" if name[0] == "~" else name} | found.data)
    hertz = sweeps.frequencies_of(recording)
    is_film = len(recording.voltages) > max(len(hertz), 1)
    if len(hertz) > 1:
        choice = f"frequency = {hertz[0]:.7g}  # of {sweeps.named(hertz)}"
        data.append(choice if is_film else f"# {choice}; unset, each gives an image")
        data.append(f"# reference_frequency = {hertz[-1]:.7g}  # for a difference between two")
    if is_film:
        first = f"reference_frames = {recording.frame_numbers[0]}"
        data.append(f'{first}  # or "1-10", or "all"; leave out for absolute images')
    else:
        data.append('# reference = "..."   # the file of the state that a difference starts from')
    if is_film and not recording.frame_rate:
        data.append("# frame_rate = 10     # frames a second; the data do not say")
    protocol = ["# The data hold their own protocol."]
    if found.protocol:
        protocol = ["[protocol]            # a guess: the data do not say", *_keys(found.protocol)]
        protocol.append("# amplitude = 1e-3    # amperes")
    purpose = (
        f"# {_contents(found)}\n"
        "# They do not say what the body is like: edit [mesh] and [electrodes], then run check."
    )
    lines = {"protocol": "\n".join(protocol), "data": "\n".join(data)}
    return lines | {"purpose": purpose, "simulation": ""}


def _keys(values: dict[str, Any]) -> list[str]:
    """Return lines of TOML, which spells strings, numbers and booleans as JSON does."""
    return [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in values.items()]
