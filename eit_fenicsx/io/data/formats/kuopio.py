"""The tanks of the University of Eastern Finland: arrays of currents, channels and voltages."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data import matching
from eit_fenicsx.io.data.arrays import lookup, numeric
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import (
    balanced,
)
from eit_fenicsx.measurement.protocol import Protocol


@dataclass(frozen=True)
class Kuopio:
    """A data set, with each way in which it names the currents, the channels and the voltages."""

    spellings: tuple[tuple[str, str, str], ...]

    def recognises(self, file: DataFile) -> bool:
        return self._names(file) is not None

    def read(self, file: DataFile) -> Measurements:
        if (names := self._names(file)) is None:
            needed = ", ".join(self.spellings[0])
            raise InputError(f"the format {file.data.format} needs the variables {needed}")
        currents, weights, values = (
            numeric(lookup(file.variables, name), name)
            for name in (names[0], names[1], file.variable or names[2])
        )
        currents, weights = (m.reshape(len(np.atleast_1d(m)), -1) for m in (currents, weights))
        electrodes = file.count_electrodes(len(currents))
        patterns, channels = currents.shape[1], weights.shape[1]
        limits.check_count(patterns * channels, limits.DATA_PER_FRAME, "data in a frame")
        protocol = Protocol.from_matrices(
            file.to_amperes(balanced(currents, electrodes, "current pattern"), "mA"),
            balanced(weights, electrodes, "channel"),
        )
        if values.shape == (channels, patterns):
            values = values.T.ravel()
        found = matching.as_frames(file, file.to_volts(values), [protocol])
        return matching.with_own_protocol(file, found)

    def _names(self, file: DataFile) -> tuple[str, str, str] | None:
        return next((names for names in self.spellings if set(names) <= set(file.variables)), None)


KIT4 = Kuopio((("CurrentPattern", "MeasPattern", "Uel"),))
KTC2023 = Kuopio((("Inj", "Mpat", "Uel"), ("Injref", "Mpat", "Uelref")))
