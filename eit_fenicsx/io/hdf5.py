"""HDF5 files on a disk that may fill up, and may have no file locks."""

import errno
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from eit_fenicsx.files import replacing


class Lockless(io.FileIO):
    """An open file that also serves as its path. HDF5 takes no lock on it.

    It is for libraries that hand their argument to h5py.
    """

    def __fspath__(self) -> str:
        return os.fspath(self.name)


def reading_hdf5(path: Path) -> h5py.File:
    """Open a file. Only a lock that another process really holds is an obstacle."""
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "unable to lock" not in str(error) or error.errno == errno.EAGAIN:
            raise
    return h5py.File(path, "r", locking=False)


class _Spilling:
    """A file that goes on in memory once a write has failed, and keeps that `failure`.

    HDF5 cannot close a file after a failed write, and crashes at exit. So it must never see one.
    """

    def __init__(self, file: io.RawIOBase) -> None:
        self._file: Any = file
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def write(self, content: Any) -> None:
        rest = memoryview(content).cast("B")
        while rest:
            rest = rest[self._change("write", rest) :]

    def truncate(self, size: int) -> None:
        self._change("truncate", size)

    def _change(self, method: str, argument: Any) -> int:
        try:
            return getattr(self._file, method)(argument)
        except OSError as error:
            place = self._file.tell()
            self._file.seek(0)
            self._file, self.failure = io.BytesIO(self._file.read()), error
            self._file.seek(place)
            return getattr(self._file, method)(argument)


@contextmanager
def writing_hdf5(path: Path, **options: Any) -> Iterator[h5py.File]:
    """Yield an empty file, which becomes `path` on success. The `options` are h5py's."""
    with replacing(path) as temporary, temporary.open("w+b", buffering=0) as raw:
        target = _Spilling(raw)
        with h5py.File(target, "w", **options) as file:
            yield file
        if target.failure:
            raise target.failure
