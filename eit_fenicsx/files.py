"""Safe writing, and the place of the cache."""

import errno
import json
import os
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.launchers import on_host

PARTIAL = f".*.{'[0-9a-f]' * 8}.partial*"
"""The glob of the files that `replacing` has not finished."""

guards: dict[Path, Callable[[str], None]] = {}
"""By resolved folder: what `replacing` calls with a file's name, just before it takes it."""

_COMPILER_BYTES = 2**20


class WriteError(InputError, OSError):
    """A file that cannot be written. The message names it."""


@contextmanager
def writing(place: object) -> Iterator[None]:
    """Turn the system's refusal, as of a full disk, into one line that names `place`."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        cause = error.strerror or str(error)
        named = WriteError(f"{place}: cannot be written: {cause}")
        named.strerror = cause
        raise named from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name with the same suffix, which becomes `path` on success."""
    temporary = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}.partial{path.suffix}")
    try:
        with writing(path):
            yield temporary
            with temporary.open("rb") as written:
                os.fsync(written.fileno())
            if guard := guards.get(path.parent.resolve()):
                guard(path.name)
            temporary.replace(path)
    finally:
        with suppress(OSError):  # which would hide why it could not be written
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, all or nothing."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def plain(value: Any) -> Any:
    """Return `value` in types that strict JSON holds; NaN and infinity become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return {"real": plain(value.real), "imag": plain(value.imag)}
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def write_json(path: Path, content: Any) -> None:
    """Write strict JSON, all or nothing."""
    write_text(path, json.dumps(plain(content), indent=2, ensure_ascii=False) + "\n")


def _writable(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder


def output_directory(path: Path) -> Path:
    """Create `path` and check that it can be written, before any work is spent."""
    try:
        return _writable(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write into this folder: {error.strerror}") from None


@contextmanager
def caching(folder: Path) -> Iterator[None]:
    """Turn a failure to write or to load code in a cache folder into one line."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or str(error)
        with suppress(OSError, AttributeError):  # only Linux has the flag
            if not error.strerror and os.statvfs(folder).f_flag & os.ST_NOEXEC:
                cause = "it is mounted noexec, so compiled code cannot run there"
        raise InputError(
            f"{folder}: the cache cannot be used: {cause}{on_host()}. "
            "Set EIT_FENICSX_CACHE to another folder."
        ) from None


def check_room_to_compile(folder: Path) -> None:
    """Raise the system's error if there is too little room. Only writing reveals a quota."""
    with tempfile.TemporaryFile(dir=folder) as file:
        file.write(os.urandom(_COMPILER_BYTES))
        file.flush()
        os.fsync(file.fileno())


def cache_directory(name: str) -> Path:
    """Return a writable cache folder.

    It lies in `$EIT_FENICSX_CACHE`, else in the user's cache, else (as in a container with a
    read-only home) in a private folder of the temporary directory.
    """
    if chosen := os.environ.get("EIT_FENICSX_CACHE"):
        with caching(Path(chosen) / name):
            return _writable(Path(chosen) / name)
    with suppress(OSError, RuntimeError):
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        return _writable(Path(home) / "eit_fenicsx" / name)
    private = Path(tempfile.gettempdir()) / f"eit_fenicsx-{os.getuid()}"
    with caching(private):
        private.mkdir(mode=0o700, exist_ok=True)
        # Compiled code is loaded from here, so it must not be another user's.
        if private.lstat().st_uid != os.getuid():
            raise PermissionError(errno.EPERM, "it belongs to another user")
        return _writable(private / name)
