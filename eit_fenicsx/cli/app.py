"""The command line: which commands there are."""

from typing import Annotated

import typer

from eit_fenicsx import __version__
from eit_fenicsx.cli import complexity, example, problems, reliability, scaling, segment, statistics
from eit_fenicsx.cli.folder import HELD
from eit_fenicsx.errors import InputError

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
study = typer.Typer(help="Run one of the experiments: on the paper's body, the verdict or shapes.")

app.command()(example.example)
for command in problems.COMMANDS:
    app.command()(command)
app.command()(segment.segment)
app.add_typer(study, name="study")
study.command()(statistics.statistics)
study.command()(scaling.scaling)
study.command()(statistics.coverage)
study.command()(complexity.complexity)
study.command()(reliability.verdicts)
study.command()(reliability.shapes)
study.command()(reliability.ball)


@app.callback(invoke_without_command=True)
def overview(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Electrical impedance tomography by series reversion. With no command, runs `example`."""
    if version:
        print(f"eit_fenicsx {__version__}")


def dispatch(arguments: list[str]) -> None:
    """Run a command. Bad arguments raise `InputError`."""
    if not arguments or (
        arguments[0].startswith("-") and arguments[0] not in ("-h", "--help", "--version")
    ):
        arguments = ["example", *arguments]
    try:
        with HELD:
            status = app(arguments, prog_name="eit-fenicsx", standalone_mode=False)
    except Exception as error:
        # Typer's versions differ in which package defines the usage errors.
        if not hasattr(error, "format_message"):
            raise
        raise InputError(f"{error.format_message()} See --help.") from None
    if status:  # Typer turns Ctrl-C into a status
        raise KeyboardInterrupt
