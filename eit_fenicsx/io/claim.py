"""Folders that a later run resumes from, if its settings are the same."""

import json
from pathlib import Path
from typing import Any

from eit_fenicsx.errors import InputError
from eit_fenicsx.files import output_directory, plain, write_json


def claim(folder: Path, version: int, settings: dict[str, Any]) -> None:
    """Note the settings in a new folder, or check that a used one has the same. Rank 0.

    A folder of an older format is marked with `version`, as its new parts will be written in that.
    """
    path, settings = output_directory(folder) / "settings.json", plain(settings)
    if not path.exists():
        write_json(path, {"format": version, "settings": settings})
        return
    found, before = _read(path)
    if found > version:
        raise InputError(f"{path}: has format {found}, but this release reads {version}. Upgrade.")
    if difference := _difference(before, settings):
        raise InputError(
            f"{path}: this folder holds a run with other settings: {difference}. "
            "Repeat that command, or choose another --out."
        )
    if found < version:
        write_json(path, {"format": version, "settings": settings})


def stored_settings(folder: Path) -> dict[str, Any] | None:
    """Return the settings that a folder was claimed with, if it was. Rank 0."""
    path = folder / "settings.json"
    return _read(path)[1] if path.exists() else None


def _read(path: Path) -> tuple[int, dict[str, Any]]:
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        return int(stored["format"]), dict(stored["settings"])
    except (ValueError, KeyError, TypeError, OverflowError):
        raise InputError(f"{path}: is damaged, or is not ours. Choose another --out.") from None


def _difference(before: Any, now: Any, key: str = "") -> str:
    """Describe the first setting that differs, or return "" if none does."""
    if not (isinstance(before, dict) and isinstance(now, dict)):
        return "" if before == now else f"{key} was {before}, and is now {now}"
    for name in before | now:
        if difference := _difference(before.get(name), now.get(name), name):
            return difference
    return ""
