"""The files that each command writes: guarding a problem's input, and clearing earlier output."""

import hashlib
import json
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data.members import members, would_hold

SUMMARY = "summary.json"
_SUMMARIES = "summary*.json"
ALWAYS = {
    "check": ["body.png"],
    "forward": ["voltages.csv"],
    "simulate": ["voltages.csv", "reference.csv", "truth.vtu", "truth_electrodes.vtu"],
    "reconstruct": [
        "result.h5",
        "report.html",
        "image.png",
        "image.csv",
        "contacts.csv",
        "image.vtu",
        "image_electrodes.vtu",
    ],
    "segment": [
        "report.html",
        "labels.png",
        "labels.csv",
        "labels.npz",
        "labels.vtu",
        "labels_electrodes.vtu",
    ],
    "example": [
        "slices.png",
        "sections.png",
        "target.vtu",
        "target_electrodes.vtu",
        "reconstruction.vtu",
        "reconstruction_electrodes.vtu",
    ],
    "study statistics": ["distributions.png"],
    "study scaling": ["scaling.png"],
}
"""What each command writes in every run, beside its summary."""

_GATHERED = {"study complexity": ["run-*-[0-9]*.json", "complexity-*.png", "ranks.png"]}
"""The globs of what a command's runs add up to."""

_PRELIMINARY = "check", "forward", "simulate"
"""These leave summary.json to any other command's result."""

_FILM = ["frames.csv", "image_series.xdmf", "image_series.h5"]
_SERIES_MARKS = "image_series.xdmf", [b'<Grid Name="frame 1"', b"image_series.h5:/cells"]
_MARKS = {
    "frames.csv": ("frames.csv", [b"frame,", b",mean_conductivity", b",misfit"]),
    "grid.npz": ("grid.npz", [b"format.npy", b"reference_conductivity.npy"]),
    "image_series.xdmf": _SERIES_MARKS,
    "image_series.h5": _SERIES_MARKS,
}
"""For what only some reconstructions write: a file, and what it holds if the first is ours."""

_MARKED_BYTES = 4096  # at each end of a file; an archive lists its members at the end
_VOLTAGES = "voltages.csv", "reference.csv"
_SAME_RUN_SECONDS = 60.0


def optional_names(frames: int, grid: int | None) -> list[str]:
    """Return what a reconstruction may write beside `ALWAYS`."""
    return (_FILM if frames > 1 else []) + (["grid.npz"] if grid else [])


def _identities(paths: Iterable[Path]) -> Iterator[tuple[int, int]]:
    """Yield what each existing file is, under whatever name or link."""
    for path in paths:
        with suppress(OSError, ValueError):
            status = path.stat()
            yield status.st_dev, status.st_ino


def _among(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> list[str]:
    read = set(_identities(inputs))
    return [name for name in names if read.intersection(_identities([folder / name]))]


def spare_inputs(command: str, folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse to write `names` over input, unless that is this command's own unchanged voltages."""
    for name in _among(folder, names, inputs):
        if computed_voltages(folder).get(name, {}).get("command") != command:
            raise InputError(
                f"{folder / name}: the problem reads this file, and {command} would replace it. "
                "Write into another folder (--out)."
            )


def stay_out_of_data(
    command: str, folder: Path, names: Collection[str], settings: dict[str, Any]
) -> None:
    """Refuse to write `names` where a folder or a glob of [data] would find them in a later run."""
    data = settings.get("data") or {}
    for key in "file", "imaginary", "reference", "reference_imaginary":
        given = data.get(key) or []
        for source in map(Path, given if isinstance(given, list | tuple) else [given]):
            found = [name for name in names if would_hold(source, folder / name)]
            # Voltages may be computed in order to be read, unless they would join other data.
            if found and not (set(found) <= set(_VOLTAGES) and _holds_only(source, found)):
                raise InputError(
                    f"{folder / found[0]}: {command} would write this file among the data, as "
                    f'[data] {key} is "{source}". Write into another folder (--out).'
                )


def _holds_only(source: Path, names: Collection[str]) -> bool:
    with suppress(InputError):  # It has no members yet.
        return all(file.name in names for file in members(source))
    return True


def files_named_in(settings: Any) -> Iterator[Path]:
    """Yield the files that a result's settings may name, in which paths are plain text."""
    if isinstance(settings, str):
        with suppress(InputError):
            yield from members(Path(settings))
    elif isinstance(settings, dict | list):
        for item in settings.values() if isinstance(settings, dict) else settings:
            yield from files_named_in(item)


def _stamp(command: str, path: Path) -> dict[str, str]:
    with path.open("rb") as file:
        return {"command": command, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def stamps(command: str, folder: Path) -> dict[str, dict[str, str]]:
    """Return the command and the digest of each file of voltages that it has just written."""
    names = [name for name in _VOLTAGES if name in ALWAYS.get(command, ())]
    return {name: _stamp(command, folder / name) for name in names}


def computed_voltages(folder: Path) -> dict[str, dict[str, str]]:
    """Return the same for each file that a summary there shows to be still as we wrote it."""
    found = {}
    for name, record in product(_VOLTAGES, folder.glob(_SUMMARIES)):
        with suppress(OSError, ValueError, LookupError, TypeError):  # no file, or no such summary
            if stamp := _vouched(folder / name, record):
                found[name] = stamp
    return found


def _vouched(path: Path, record: Path) -> dict[str, str] | None:
    summary = json.loads(record.read_bytes())
    if "computed_voltages" in summary:
        stamp = summary["computed_voltages"][path.name]
        return stamp if stamp == _stamp(stamp["command"], path) else None
    # Earlier releases kept no digest, so the files' times must do.
    is_same_run = abs(record.stat().st_mtime - path.stat().st_mtime) < _SAME_RUN_SECONDS
    is_written = path.name in ALWAYS[summary["command"]]
    return _stamp(summary["command"], path) if is_same_run and is_written else None


def _holds(folder: Path, name: str, marks: list[bytes]) -> bool:
    if not (folder / name).is_file():
        return False
    with suppress(OSError), (folder / name).open("rb") as file:
        ends = file.read(_MARKED_BYTES)
        file.seek(max(file.seek(0, 2) - _MARKED_BYTES, 0))
        ends += file.read()
        return all(mark in ends for mark in marks)
    return False


def _second_summary(command: str) -> str:
    return f"summary-{command.removeprefix('study ')}.json"


def _summarised(folder: Path) -> str | None:
    """Return the command that wrote the folder's summary.json."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        command = json.loads((folder / SUMMARY).read_bytes())["command"]
        return command if re.fullmatch("[a-z ]{1,30}", command) else None
    return None


def summary_name(command: str, folder: Path) -> str:
    """Return the name that a command's summary gets in this folder."""
    is_taken = command in _PRELIMINARY and _summarised(folder) not in (None, *_PRELIMINARY)
    return _second_summary(command) if is_taken else SUMMARY


def make_way_for(summary: Path, command: str) -> None:
    """Remove the command's earlier summary. Another command's moves to a name of its own."""
    folder, earlier = summary.parent, _summarised(summary.parent)
    (folder / _second_summary(command)).unlink(missing_ok=True)
    if earlier == command:
        summary.unlink(missing_ok=True)
    elif earlier and summary.name == SUMMARY:
        summary.replace(folder / _second_summary(earlier))


def remove_earlier(command: str, folder: Path, inputs: Iterable[Path], first: str) -> list[str]:
    """Remove and return what an earlier run wrote, but for the file that is replaced `first`.

    Another command's files, and those that only have the names of optional ones, stay.
    """
    names, removed = [name for name in ALWAYS.get(command, ()) if name != first], []
    if command == "reconstruct":
        ours = {name for name in _MARKS if _holds(folder, *_MARKS[name])}
        names += ours.difference(_among(folder, ours, inputs))
    for name in names:
        with suppress(OSError):
            (folder / name).unlink()
            removed.append(name)
    return removed


def left_over(
    command: str, folder: Path, written: Collection[str], inputs: Iterable[Path]
) -> list[str]:
    """Return the files that have the names of any command's output, and are not new."""
    globs = {_SUMMARIES, *_MARKS}.union(
        *ALWAYS.values(), *(globs for other, globs in _GATHERED.items() if other != command)
    )
    names = {path.name for glob in globs for path in folder.glob(glob) if path.is_file()}
    return sorted(names.difference(written, _among(folder, names, inputs)))
