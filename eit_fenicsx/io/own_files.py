"""The files that each command writes: guarding a problem's input, and clearing earlier output."""

import hashlib
import json
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data.members import members, would_hold

SUMMARY = "summary.json"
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
}
"""What each command writes in every run, beside its summary."""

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


def computed_voltages(folder: Path, writer: str | None = None) -> dict[str, dict[str, str]]:
    """Return the command and the digest of each file of voltages that is still as we wrote it.

    The folder's summary vouches for them, but for those which `writer` has just written.
    """
    found = {}
    for name in _VOLTAGES:
        with suppress(OSError, ValueError, LookupError, TypeError):  # no file, or no such summary
            if writer and name in ALWAYS[writer]:
                found[name] = _stamp(writer, folder / name)
            elif stamp := _vouched(folder / name):
                found[name] = stamp
    return found


def _vouched(path: Path) -> dict[str, str] | None:
    record = path.with_name(SUMMARY)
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


def clear_earlier(
    command: str, folder: Path, written: Collection[str], inputs: Iterable[Path]
) -> list[str]:
    """Remove what only an earlier reconstruction wrote, and name other output that is not new.

    Another command's files, and those that only have the names of ours, are never removed.
    Return sentences for the user.
    """
    names = sorted({SUMMARY, *_MARKS}.union(*ALWAYS.values()).difference(written))
    names = [name for name in names if (folder / name).is_file()]
    read = _among(folder, names, inputs)
    names = [name for name in names if name not in read]
    ours = [name for name in names if name in _MARKS and _holds(folder, *_MARKS[name])]
    removed = []
    for name in ours if command == "reconstruct" else ():
        with suppress(OSError):
            (folder / name).unlink()
            removed.append(name)
    lists = {
        "removed what an earlier run left": removed,
        "kept, but not from this run": [name for name in names if name not in removed],
    }
    return [f"{folder}: {what}: {', '.join(some)}" for what, some in lists.items() if some]
