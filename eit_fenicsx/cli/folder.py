"""The output folder of the command that is running."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eit_fenicsx.cli.console import Stopwatch, say
from eit_fenicsx.parallel import root_only

if TYPE_CHECKING:
    from eit_fenicsx.io.run_folder import RunFolder

HELD = ExitStack()
"""Closed when the command ends."""


class Output:
    """Creates a folder and holds it until the command ends. All methods are collective."""

    def __init__(
        self, path: Path, command: str, inputs: Callable[[], Iterable[Path]] = list
    ) -> None:
        from eit_fenicsx.io import run_folder

        self.path, self.command = path, command
        self._held: RunFolder | None = root_only(
            lambda: HELD.enter_context(run_folder.RunFolder(path, command, inputs()))
        )

    def summarise(self, settings: dict[str, Any], clock: Stopwatch, **content: Any) -> None:
        """End the command: write its summary, and name what earlier runs left."""
        from eit_fenicsx.io.summary import write_summary

        held = self._held
        if held and "problem" in settings:
            content["computed_voltages"] = held.computed_voltages()
        path = held.summary if held else self.path  # only rank 0 writes
        write_summary(path, self.command, settings, clock.timings(), **content)
        for line in held.remarks() if held else ():
            say(line)
