"""The formats of files of voltages. To add one, write a module like these and give it a row."""

from dataclasses import replace
from functools import cache
from importlib.metadata import entry_points
from typing import Protocol

from eit_fenicsx.errors import InputError, did_you_mean, naming, shorten
from eit_fenicsx.io.data import matching
from eit_fenicsx.io.data.formats import (
    channel_list,
    eidors,
    four_point,
    goe_mf,
    kuopio,
    named_array,
    sciospec,
    sheffield,
    swisstom,
    text_array,
)
from eit_fenicsx.io.data.source import CONTAINERS, DataFile
from eit_fenicsx.measurement.data import Measurements


class Reader(Protocol):
    def recognises(self, file: DataFile) -> bool:
        """Say whether a file is in this format."""

    def read(self, file: DataFile) -> Measurements:
        """Return all its frames. Those of one sweep over frequencies share their number."""


_DEVICES: dict[str, Reader] = {
    "sciospec": sciospec,
    "swisstom": swisstom,
    "goe-mf": goe_mf,
    "sheffield": sheffield,
}
READERS: dict[str, Reader] = {
    **_DEVICES,
    "four-point": four_point,
    "channel-list": channel_list,
    "text-array": text_array,
    "kit4": kuopio.KIT4,
    "ktc2023": kuopio.KTC2023,
    "eidors": eidors,
    "named-array": named_array,
}
"""Tried in this order, unless [data] format names one."""

_BUILT_IN = tuple(READERS.values())
_GENERAL = READERS.keys() - _DEVICES.keys()
"""Those that remain when [data] format says only how to open a file."""


def add_reader(name: str, reader: Reader) -> None:
    """Add a format of data files. It is tried first, and `[data] format` can name it.

    Args:
        name: A new name, or that of a format to replace.
        reader: A module or object with `recognises(file)`, which returns a bool, and
            `read(file)`, which returns `Measurements`. Both are given a `DataFile`.
    """
    if not all(callable(getattr(reader, method, None)) for method in ("recognises", "read")):
        raise InputError(f"the reader of '{name}' needs the functions recognises and read")
    others = {key: other for key, other in READERS.items() if key != name.lower()}
    READERS.clear()
    READERS.update({name.lower(): reader} | others)


@cache
def _add_installed_readers() -> None:
    """Add those of other packages, which is how the command line gets them."""
    for entry in entry_points(group="eit_fenicsx.readers"):
        try:
            add_reader(entry.name, entry.load())
        except Exception as error:
            raise InputError(f"the installed reader {entry.value} does not load: {error}") from None


def check_format(name: str) -> None:
    """Refuse a value of [data] format that is not known."""
    _add_installed_readers()
    if name not in (known := [*READERS, *CONTAINERS]):
        raise InputError(f"{shorten(name)} is not a choice. {did_you_mean(name, known)}")


def format_of(file: DataFile) -> str:
    """Return the name of a file's reader."""
    _add_installed_readers()
    if chosen := file.data.format:
        check_format(chosen)
        if chosen in READERS:
            return chosen
    names = [name for name in READERS if not chosen or name in _GENERAL]
    return next(name for name in names if READERS[name].recognises(file))


def _read_by_users(name: str, file: DataFile) -> Measurements:
    """Call a user's reader, and apply the keys that the built-in ones apply themselves."""
    try:
        found = READERS[name].read(file)
    except InputError:
        raise
    except Exception as error:  # Its code is not ours, and a damaged file may fail it in any way.
        raise InputError(f"the reader of '{name}' failed: {error!r}") from error
    if not isinstance(found, Measurements):
        raise InputError(f"the reader of '{name}' returned no Measurements")
    if file.data.unit:
        found = replace(found, voltages=file.to_volts(found.voltages.copy()))
    return matching.with_own_protocol(file, found)


def read_file(file: DataFile) -> Measurements:
    """Return all frames of a file in any format."""
    with naming(file.path):
        name = format_of(file)
        reader = READERS[name]
        found = reader.read(file) if reader in _BUILT_IN else _read_by_users(name, file)
        file.count_electrodes(found.protocol.electrode_count)
        return found
