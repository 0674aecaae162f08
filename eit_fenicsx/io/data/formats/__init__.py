"""The formats of files of voltages. To add one, write a module like these and give it a row."""

from typing import Protocol

from eit_fenicsx.errors import naming
from eit_fenicsx.io.data.formats import (
    channel_list,
    eidors,
    four_point,
    goe_mf,
    kuopio,
    named_array,
    text_array,
)
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.measurement.data import Measurements


class Reader(Protocol):
    def recognises(self, file: DataFile) -> bool:
        """Say whether a file is in this format."""

    def read(self, file: DataFile) -> Measurements:
        """Return all its frames."""


READERS: dict[str, Reader] = {
    "goe-mf": goe_mf,
    "four-point": four_point,
    "channel-list": channel_list,
    "text-array": text_array,
    "kit4": kuopio.KIT4,
    "ktc2023": kuopio.KTC2023,
    "eidors": eidors,
    "named-array": named_array,
}
"""Tried in this order. [data] format can choose those whose names its section lists."""


def read_file(file: DataFile) -> Measurements:
    """Return all frames of a file in any format."""
    with naming(file.path):
        # "table", "numpy" and "matlab" say only how to open the file, not what it holds.
        chosen = READERS.get(file.data.format or "")
        reader = chosen or next(each for each in READERS.values() if each.recognises(file))
        return reader.read(file)
