"""An output folder while a run writes it: no other run does, and no earlier one mixes with it."""

import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self

from eit_fenicsx import files, leases
from eit_fenicsx.errors import InputError
from eit_fenicsx.io import own_files

_PREFIX = ".running-"
_BRIEF = "write"
"""The label of `eit.write`, which is waited for: it computes nothing."""
_BRIEF_SECONDS = 300.0
_YIELD_SECONDS = 4.0
"""Of two runs that start together, the later has so long to see the other and give way."""


class RunFolder:
    """A context in which one process holds `folder` for a command. Rank 0.

    An earlier run's files stay whole until the first new one is, and then go together.
    The caller has spared the `inputs`. Without `has_summary` it is `eit.write` that holds it.
    """

    def __init__(
        self, folder: Path, command: str, inputs: Iterable[Path] = (), has_summary: bool = True
    ) -> None:
        self.folder, self.command, self._inputs = folder, command, list(inputs)
        self._has_summary = has_summary
        self._written: set[str] = set()
        self._removed: list[str] | None = None

    def __enter__(self) -> Self:
        self._acquire()
        for unfinished in self.folder.glob(files.PARTIAL):  # of a killed run
            with suppress(OSError):
                unfinished.unlink()
        self.summary = self.folder / own_files.summary_name(self.command, self.folder)
        self._vouched = own_files.computed_voltages(self.folder)
        self._key = self.folder.resolve()
        files.guards[self._key] = self._before_replacing
        return self

    def __exit__(self, *details: object) -> None:
        del files.guards[self._key]
        self._lease.release()

    def _acquire(self) -> None:
        label = self.command.replace(" ", "-") if self._has_summary else _BRIEF
        deadline = time.monotonic() + _BRIEF_SECONDS
        while True:
            with files.writing(files.output_directory(self.folder)):
                self._lease = leases.Lease(self.folder, _PREFIX + label)
            if not (rival := self._rival()):
                return
            self._lease.release()
            command = rival.label.removeprefix(_PREFIX).replace("-", " ")
            if command != _BRIEF or time.monotonic() > deadline:
                raise InputError(
                    f"{self.folder}: another run is writing into this folder ({command}, process "
                    f"{rival.pid} on {rival.host}). Wait for it, or choose another --out."
                )
            time.sleep(0.2)

    def _rival(self) -> leases.Holder | None:
        """Return a live holder. Each run makes its lease before it looks, so two never pass."""
        own, deadline = self._lease, time.monotonic() + _YIELD_SECONDS
        others = [h for h in leases.holders(self.folder, _PREFIX) if h.path.name != own.path.name]
        while rival := leases.first_alive(others):
            if rival.since < own.since or time.monotonic() > deadline:
                break
            time.sleep(0.05)
        return rival

    def _before_replacing(self, name: str) -> None:
        if not self._lease.path.exists():
            self._recover()
        is_output = name == self.summary.name or name in own_files.ALWAYS.get(self.command, ())
        if is_output and self._removed is None:
            self._removed = own_files.remove_earlier(self.command, self.folder, self._inputs, name)
            if self._has_summary:
                own_files.make_way_for(self.summary, self.command)
        self._written.add(name)

    def _recover(self) -> None:
        """Go on without a mark only if the folder was deleted before this run had written to it."""
        self._lease.release()
        if self._written or set(self.folder.glob("*")) - set(self.folder.glob(files.PARTIAL)):
            raise InputError(
                f"{self.folder}: this run has lost the folder, so it writes no more. Either that "
                "was deleted, or another run took it over while this one was suspended."
            )
        self._acquire()

    def computed_voltages(self) -> dict[str, dict[str, str]]:
        """Return the summary's record of the folder's voltages that commands computed."""
        return self._vouched | own_files.stamps(self.command, self.folder)

    def remarks(self) -> list[str]:
        """Return sentences on what earlier runs had left, once all is written."""
        lists = {
            "removed what an earlier run left": sorted(set(self._removed or ()) - self._written),
            "kept, but not from this run": own_files.left_over(
                self.command, self.folder, self._written, self._inputs
            ),
        }
        return [f"{self.folder}: {what}: {', '.join(some)}" for what, some in lists.items() if some]
