"""The draws of a study on disk: a line of JSON each, in a file for each writer."""

import json
import uuid
from pathlib import Path
from typing import Any

from eit_fenicsx.errors import InputError

type Record = dict[str, Any]
"""The keys `case`, `draw` and `methods`; the last maps a method to its indicators."""


class Records:
    """Lines are only ever appended, so a killed run can spoil no more than its last line."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._own = folder / f"draws-{uuid.uuid4().hex[:12]}.jsonl"
        self._read: dict[Path, int] = {}
        self._records: dict[tuple[str, int], Record] = {}

    def append(self, record: Record) -> None:
        with self._own.open("a", encoding="utf-8") as file:
            file.write(json.dumps(record) + "\n")

    def all(self) -> dict[tuple[str, int], Record]:
        """Return every writer's records by case and draw. Only new lines are read."""
        for path in sorted(self.folder.glob("draws-*.jsonl")):
            with path.open("rb") as file:
                file.seek(self._read.get(path, 0))
                while (line := file.readline()).endswith(b"\n"):
                    try:
                        record = json.loads(line)
                        self._records.setdefault((record["case"], record["draw"]), record)
                    except (ValueError, KeyError, TypeError):
                        raise InputError(
                            f"{path}: the line at byte {file.tell() - len(line)} is damaged. "
                            "Delete it, and its draw is computed again."
                        ) from None
                    self._read[path] = file.tell()
        return self._records
