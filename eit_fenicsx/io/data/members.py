"""The files that a folder or a glob stands for."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from eit_fenicsx import limits
from eit_fenicsx.errors import InputError

_NOT_DATA = re.compile(
    r"readme.*|.*\.(toml|setup|md|json|ini|db|html|pdf|png|jpe?g|py|m|msh|vtu)", re.IGNORECASE
)
"""What lies beside the frames in a folder. Sciospec's settings end in .setUp."""


def members(path: Path, notes: list[str] | None = None) -> list[Path]:
    """Return the files of a folder or a glob in the order of their numbers, or else `path`.

    Of a folder, the files with the most common ending are taken.
    """
    if os.path.isdir(path):  # noqa: PTH112  Unlike Path's, it never raises.
        return _of_one_kind(path, _files(path, path, "*"), [] if notes is None else notes)
    if os.path.lexists(path) or not re.search(r"[*?\[]", str(path)):
        return [path]
    # The folder of the problem file may itself have brackets in its name.
    base = next(filter(os.path.isdir, path.parents), Path())
    pattern = str(path.relative_to(base))
    if found := _files(path, base, pattern):
        return found
    if re.search(r"[*?]", pattern):
        raise InputError(f"{path}: no file matches this pattern")
    return [path]


def _files(path: Path, base: Path, pattern: str) -> list[Path]:
    try:
        found = list(islice(base.glob(pattern), limits.DATA_FILES + 1))
        limits.check_count(len(found), limits.DATA_FILES, "files")
        # Hidden files, and those that Excel keeps while it has one open, are no data.
        return _sorted(f for f in found if not f.name.startswith((".", "~$")) and not f.is_dir())
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be listed: {error}") from None


def _sorted(files: Iterable[Path]) -> list[Path]:
    def key(file: Path) -> tuple[list[str | int], Path]:
        pieces = re.split(r"([0-9]+)", str(file.with_suffix("")).casefold())
        return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], file

    return sorted(files, key=key)


def _ending(file: Path) -> str:
    """Return the suffix, with a number, as in "frame.007", counting as none."""
    return file.suffix.lower().rstrip(".0123456789")


def _of_one_kind(folder: Path, files: list[Path], notes: list[str]) -> list[Path]:
    files = [file for file in files if not _NOT_DATA.fullmatch(file.name)]
    if not files:
        raise InputError(f"{folder}: the folder holds no files of data")
    (ending, count), *others = Counter(map(_ending, files)).most_common()
    if others and others[0][1] == count:
        raise InputError(
            f"{folder}: holds as many '{ending}' as '{others[0][0]}' files. "
            f'Choose with a pattern such as "{folder.name}/*{ending}".'
        )
    if others:
        notes.append(f"Of the folder {folder.name}, only the {count} '{ending}' files are read.")
    return [file for file in files if _ending(file) == ending]
