"""The files that a folder or a glob stands for."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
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
    if (base := _base_of_glob(path)) is None:
        return [path]
    pattern = str(path.relative_to(base))
    if found := _files(path, base, pattern):
        return found
    if re.search(r"[*?]", pattern):
        raise InputError(f"{path}: no file matches this pattern")
    return [path]


def would_hold(path: Path, file: Path) -> bool:
    """Say whether a folder or a glob would find a file, which need not exist yet."""
    file = Path(os.path.realpath(file.parent), file.name)
    if os.path.isdir(path):  # noqa: PTH112
        return file.parent == path.resolve() and not _NOT_DATA.fullmatch(file.name)
    if (base := _base_of_glob(path)) is None or not file.is_relative_to(base.resolve()):
        return False
    return _matches(file.relative_to(base.resolve()).parts, path.relative_to(base).parts)


def _matches(names: Sequence[str], patterns: Sequence[str]) -> bool:
    if not names or not patterns:
        return not names and not patterns
    if patterns[0] == "**":
        return _matches(names, patterns[1:]) or _matches(names[1:], patterns)
    return fnmatchcase(names[0], patterns[0]) and _matches(names[1:], patterns[1:])


def _base_of_glob(path: Path) -> Path | None:
    """Return the folder in which a glob starts, or None if the path is no glob."""
    if os.path.lexists(path) or not re.search(r"[*?\[]", str(path)):
        return None
    # The folder of the problem file may itself have brackets in its name.
    return next(filter(os.path.isdir, path.parents), Path())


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
