"""A user's problem: a body, a protocol or data, and settings."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from mpi4py import MPI

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError, did_you_mean
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.imaging.settings import Settings
from eit_fenicsx.io.claim import fingerprint
from eit_fenicsx.io.data.arrays import naming
from eit_fenicsx.io.data.protocols import build_protocol
from eit_fenicsx.io.data.reading import read_recording
from eit_fenicsx.io.data.sections import DataSection, ProtocolSection
from eit_fenicsx.io.mesh.sections import ElectrodeSection, MeshSection, build_mesh
from eit_fenicsx.io.settings import parse_settings, read_settings
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.parallel import WORLD, on_root


class ProblemFile(Settings):
    """A whole problem file."""

    format: Literal[1] = 1
    mesh: MeshSection
    electrodes: ElectrodeSection | None = None
    protocol: ProtocolSection | None = None
    data: DataSection | None = None


class Problem:
    """What `forward`, `simulate`, `check` and `reconstruct` work on.

    Args:
        mesh: The body with its electrodes. Only rank 0's is used.
        data: Measurements, or just a protocol for `forward` and `simulate`.
        refine: How often to halve all edges, in parallel.
        comm: The ranks to use.
        sections: Sections of a problem file as dictionaries: `model`, `prior`, `noise`,
            `simulation`, `reconstruction` and `solver`.
    """

    def __init__(
        self,
        mesh: Mesh | None,
        data: Measurements | Protocol | None = None,
        *,
        refine: int = 0,
        comm: MPI.Intracomm = WORLD,
        **sections: Mapping[str, Any],
    ) -> None:
        self._mesh, self._data, self.refine, self.comm = mesh, data, refine, comm
        self._file: ProblemFile | None = None
        self.source = "problem"
        self.settings = parse_settings(sections, Settings, Path(), self.source)

    @classmethod
    def read(cls, path: Path | str, comm: MPI.Intracomm = WORLD) -> Self:
        """Read a problem file. The mesh and the data are read when needed, by rank 0. Collective."""
        file = on_root(lambda: read_settings(Path(path), ProblemFile), comm)
        problem = cls(None, refine=file.mesh.refine, comm=comm)
        problem.settings = problem._file = file
        problem.source = str(path)
        return problem

    def error(self, place: str, cause: str) -> InputError:
        return InputError(f"{self.source}: {place}: {cause}")

    @cached_property
    def mesh(self) -> Mesh:
        """The mesh before refinement."""
        if self._file is not None:
            return build_mesh(self._file.mesh, self._file.electrodes, self.source)
        if self._mesh is None:
            raise self.error("mesh", "rank 0 needs a mesh")
        return self._mesh

    @cached_property
    def recording(self) -> Measurements:
        """The measurements as they were recorded, gaps and all."""
        if self._file is not None and self._file.data is not None:
            return read_recording(self._file.data, self._file.protocol, self.mesh.electrode_count)
        if not isinstance(self._data, Measurements):
            raise self.error("[data]", "is missing. It names the file of voltages.")
        self._check_electrodes(self._data.protocol)
        return self._data

    @cached_property
    def measurements(self) -> Measurements:
        """The usable part of the recording."""
        section, recording = self._file and self._file.data, self.recording
        with naming(self.data_source):
            return recording.usable(section.dead_electrodes if section else ())

    @property
    def has_data(self) -> bool:
        return isinstance(self._data, Measurements) or bool(self._file and self._file.data)

    def identity(self) -> dict[str, Any]:
        """Return what a checkpoint must share with this problem, apart from the mesh's cells."""
        data, protocol = self.measurements, self.measurements.protocol
        arrays = [
            data.voltages,
            protocol.currents,
            protocol.measurements,
            protocol.pattern,
            protocol.channel,
        ]
        arrays += [] if data.reference is None else [data.reference]
        return self.settings.model_dump(
            include={"model", "prior", "noise"}, exclude_defaults=True
        ) | {
            "refine": self.refine,
            "magnitudes": data.magnitudes,
            "the data's fingerprint": fingerprint(*arrays),
            "the body's size": [
                f"{size:.9g}" for size in (*np.ptp(self.mesh.points, axis=0), self.mesh.thickness)
            ],
        }

    @property
    def data_source(self) -> str:
        """What messages about the data call them."""
        return str(self._file.data.files[0]) if self._file and self._file.data else "data"

    @property
    def says_magnitudes(self) -> bool:
        """Whether the instrument records no signs, as far as is known without reading a file."""
        if isinstance(self._data, Measurements):
            return self._data.magnitudes
        return bool(self._file and self._file.data and self._file.data.magnitudes)

    @cached_property
    def protocol(self) -> Protocol:
        """The protocol to compute voltages for: that of [protocol], or else that of the data."""
        if isinstance(self._data, Protocol):
            return self._check_electrodes(self._data)
        file = self._file
        if file and file.protocol and (file.protocol.has_patterns or not file.data):
            count = self.mesh.electrode_count
            with naming(self.source):
                return build_protocol(file.protocol, count)
        if self._data is None and not (file and file.data):
            raise self.error("[protocol]", 'is missing. It may be as short as drive = "adjacent".')
        return self.recording.protocol

    def _check_electrodes(self, protocol: Protocol) -> Protocol:
        if protocol.electrode_count != self.mesh.electrode_count:
            cause = f"is for {protocol.electrode_count} electrodes, but the mesh has {self.mesh.electrode_count}"
            raise self.error("protocol", cause)
        return protocol

    def by_region(
        self, value: Any, regions: Indices, place: str, default: float | None = None
    ) -> Array:
        """Return a setting's value for each of `regions`, from one number or a table of them."""
        if not isinstance(value, dict):
            return np.full(len(regions), value)
        tags, which = np.unique(regions, return_inverse=True)
        known = {str(tag): tag for tag in tags}
        known |= {name.lower(): tag for tag, name in self.mesh.region_names.items() if tag in tags}
        table = {}
        for key, item in value.items():
            if key.lower() not in known:
                raise self.error(
                    place, f"the mesh has no region '{key}'. {did_you_mean(key, known)}"
                )
            if known[key.lower()] in table:
                raise self.error(place, f"region '{key}' is given twice")
            table[known[key.lower()]] = item
        if default is None and (missing := [str(tag) for tag in tags if tag not in table]):
            raise self.error(place, f"there is no value for region {', '.join(missing)}")
        return np.array([table.get(tag, default) for tag in tags])[which]

    def by_electrode(self, value: Any, place: str) -> Array:
        """Return a setting's value for each electrode, from one number or a list of them."""
        count = self.mesh.electrode_count
        if isinstance(value, list) and len(value) != count:
            raise self.error(place, f"has {len(value)} values, but there are {count} electrodes")
        return np.broadcast_to(value, count)
