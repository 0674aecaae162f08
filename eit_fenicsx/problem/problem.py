"""A user's problem: a body, a protocol or data, and settings."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from mpi4py import MPI

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices, fingerprint
from eit_fenicsx.errors import InputError, did_you_mean, naming
from eit_fenicsx.forward.options import SolverOptions
from eit_fenicsx.geometry.anisotropy import tensor
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.io.companions import mesh_companions
from eit_fenicsx.io.data.members import members
from eit_fenicsx.io.data.protocols import build_protocol
from eit_fenicsx.io.data.reading import read_recording
from eit_fenicsx.io.mesh.building import build_mesh, spacing_notes
from eit_fenicsx.io.settings import parse_settings, read_settings
from eit_fenicsx.io.shape_modes import read_shape_modes
from eit_fenicsx.io.units import METRES
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.parallel import WORLD, on_root
from eit_fenicsx.problem.given_data import with_protocol, with_section
from eit_fenicsx.problem.sections.imaging import SolverSection
from eit_fenicsx.problem.sections.whole import FileSections, Sections
from eit_fenicsx.team import enlist


class Problem:
    """What `predict`, `simulate`, `check` and `reconstruct` work on.

    Each argument is a section of a problem file, as a dictionary. Files are read when needed, and
    on several ranks by rank 0, which shares the work on a dense mesh with the others.

    Args:
        mesh: The section, or a `Mesh`.
        data: The section, or `Measurements`.
        protocol: The section, or a `Protocol`.
        refine: For a `Mesh`, how often to halve all edges.
        degree: That of the elements, in place of the mesh's own.
        comm: The ranks to use.
        sections: Any of `electrodes`, `model`, `prior`, `noise`, `simulation`, `reconstruction`,
            `segmentation` and `solver`.
    """

    def __init__(
        self,
        mesh: Mesh | Mapping[str, Any] | None,
        data: Measurements | Mapping[str, Any] | None = None,
        *,
        protocol: Protocol | Mapping[str, Any] | None = None,
        refine: int = 0,
        degree: int | None = None,
        comm: MPI.Intracomm = WORLD,
        **sections: Mapping[str, Any],
    ) -> None:
        limits.check_refinement(refine)
        limits.check_degree(degree)
        if degree and isinstance(mesh, Mesh):
            mesh = replace(mesh, degree=degree)
        elif degree and isinstance(mesh, Mapping):
            mesh = {**mesh, "degree": degree}
        self._mesh = mesh if isinstance(mesh, Mesh) else None
        self._data = data if isinstance(data, Measurements) else None
        self._protocol = protocol if isinstance(protocol, Protocol) else None
        given: dict[str, Any] = {"mesh": mesh, "data": data, "protocol": protocol}
        objects = Mesh | Measurements | Protocol | None
        sections |= {name: item for name, item in given.items() if not isinstance(item, objects)}
        self.source, self.comm, self._refine = "problem", comm, refine
        self._is_as_released = False
        self._file: Path | None = None
        self._settings = parse_settings(sections, Sections, Path(), self.source)
        if self._protocol and self.settings.data:
            raise self.error("protocol", "a file of data needs the protocol as a section")

    def __repr__(self) -> str:
        sections = sorted(self.settings.model_fields_set)
        objects = [type(item).__name__ for item in (self._mesh, self._protocol, self._data) if item]
        return f"<Problem: {', '.join([*(f'[{name}]' for name in sections), *objects])}>"

    @classmethod
    def read(cls, path: Path | str, comm: MPI.Intracomm = WORLD) -> Self:
        """Read a problem file. Collective."""
        enlist(comm)
        problem = cls(None, comm=comm)
        problem._settings = on_root(lambda: read_settings(Path(path), FileSections), comm)
        problem.source, problem._file = str(path), Path(path)
        return problem

    def with_solver(self, options: SolverOptions) -> Self:
        """Return this problem with other choices under [solver]. What has been read is shared."""
        problem = copy(self)
        solver = SolverSection(**asdict(options))
        problem._settings = self.settings.model_copy(update={"solver": solver})
        return problem

    def as_released(self) -> Self:
        """Return this problem as a checkpoint of format 1 has it, unless it asks for degree 2."""
        problem = copy(self)
        if not (self.settings.mesh and self.settings.mesh.degree == 2):
            problem._is_as_released = True
            vars(problem).pop("mesh", None)
        return problem

    @property
    def settings(self) -> Sections:
        """The sections, which never change."""
        return self._settings

    @property
    def refine(self) -> int:
        """How often all edges of `mesh` are halved."""
        return self._refine + (self.settings.mesh.refine if self.settings.mesh else 0)

    def error(self, place: str, cause: str) -> InputError:
        return InputError(f"{self.source}: {place}: {cause}")

    @cached_property
    def mesh(self) -> Mesh:
        """The mesh before refinement."""
        if self.settings.mesh:
            sections = self.settings.mesh, self.settings.electrodes
            return build_mesh(*sections, self.source, self._is_as_released)
        if self._mesh is None:
            raise self.error("[mesh]", "is missing")
        if self.settings.electrodes:
            raise self.error("[electrodes]", "does not apply to a Mesh, which holds its own")
        return self._mesh

    @cached_property
    def shape_fields(self) -> Array | None:
        """The shape model of [prior] at the mesh's nodes, (modes, nodes, dim), if there is one."""
        if (path := self.settings.prior.shape_modes) is None:
            return None
        unit = METRES[self.settings.mesh.unit or "m"] if self.settings.mesh else 1.0
        return read_shape_modes(path, self.mesh, unit)

    @cached_property
    def recording(self) -> Measurements:
        """The measurements as they were recorded, gaps and all."""
        if section := self.settings.data:
            return read_recording(section, self.settings.protocol, self.mesh.electrode_count)
        if self._data is None:
            raise self.error("[data]", "is missing. It names the file of voltages.")
        self._check_electrodes(self._data.protocol)
        if self._protocol:
            return with_protocol(self._data, self._check_electrodes(self._protocol))
        if self.settings.protocol:
            with naming(f"{self.source}: data"):
                return with_section(self._data, self.settings.protocol)
        return self._data

    @cached_property
    def measurements(self) -> Measurements:
        """The usable part of the recording, with notes on what was assumed."""
        settings, recording = self.settings, self.recording
        with naming(self.data_source):
            usable = recording.usable(settings.data.dead_electrodes if settings.data else ())
        if settings.mesh and settings.electrodes:
            notes = spacing_notes(self.mesh, settings.mesh, settings.electrodes)
            return replace(usable, notes=(*usable.notes, *notes)) if notes else usable
        return usable

    @property
    def has_data(self) -> bool:
        """Whether the problem has measurements."""
        return bool(self._data or self.settings.data)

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
        settings = self.settings.model_dump(
            include={"model", "prior", "noise"}, exclude_defaults=True
        )
        if self.shape_fields is not None:
            settings["prior"]["shape_modes"] = fingerprint(self.shape_fields)
        if not self._is_as_released:
            settings["degree"] = self.mesh.degree
        return settings | {
            "refine": self.refine,
            "magnitudes": data.magnitudes,
            "the data's fingerprint": fingerprint(*arrays),
            "the body's size": [
                f"{size:.9g}" for size in (*np.ptp(self.mesh.points, axis=0), self.mesh.thickness)
            ],
        }

    def input_files(self) -> list[Path]:
        """Return every file that the problem reads, whether or not it exists yet.

        These are the problem file, the files that it names, the members of its folders and globs,
        and the files to which its mesh file refers. No data are read.
        """
        named = list(_paths_in(self.settings.model_dump()))
        if self.settings.mesh and self.settings.mesh.file:
            named += mesh_companions(self.settings.mesh.file)
        files = [self._file] if self._file else []
        for path in named:
            with suppress(InputError):  # A folder or a glob may have no members yet.
                files += members(path)
        return list(dict.fromkeys(files))

    @property
    def data_source(self) -> str:
        """What messages about the data call them."""
        return str(self.settings.data.files[0]) if self.settings.data else "data"

    @property
    def says_magnitudes(self) -> bool:
        """Whether the instrument records no signs, as far as is known without reading a file."""
        data = self._data or self.settings.data
        return bool(data and data.magnitudes)

    @cached_property
    def protocol(self) -> Protocol:
        """The protocol to compute voltages for: that of [protocol], or else that of the data."""
        if self._protocol:
            return self._check_electrodes(self._protocol)
        section = self.settings.protocol
        if section and (section.has_patterns or not self.has_data):
            count = self.mesh.electrode_count
            with naming(self.source):
                return build_protocol(section, count)
        if not self.has_data:
            raise self.error("[protocol]", 'is missing. It may be as short as drive = "adjacent".')
        return self.recording.protocol

    def _check_electrodes(self, protocol: Protocol) -> Protocol:
        if protocol.electrode_count != self.mesh.electrode_count:
            counts = protocol.electrode_count, self.mesh.electrode_count
            raise self.error(
                "protocol", "is for {} electrodes, but the mesh has {}".format(*counts)
            )
        return protocol

    def by_region(
        self, value: Any, regions: Indices, place: str, default: Array | float | None = None
    ) -> Array:
        """Return a setting's value for each of `regions`, from one number or a table of them."""
        if not isinstance(value, dict):
            return np.full((len(regions), *np.shape(value)), value)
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

    def anisotropy(self, value: Any, regions: Indices, place: str) -> Array | None:
        """Return the tensor of each of `regions`, from one tensor or a table of them."""
        if value is None:
            return None
        dim, name = self.mesh.dim, f"{self.source}: {place}"
        if isinstance(value, dict):
            value = {key: tensor(item, dim, f"{name}: {key}") for key, item in value.items()}
        else:
            value = tensor(value, dim, name)
        return self.by_region(value, regions, place, np.eye(dim))

    def by_electrode(self, value: Any, place: str) -> Array:
        """Return a setting's value for each electrode, from one number or a list of them."""
        count = self.mesh.electrode_count
        if isinstance(value, str):
            if self.mesh.contact_impedance is None:
                raise self.error(place, "the mesh's file states none for these electrodes")
            return self.mesh.contact_impedance
        if isinstance(value, list) and len(value) != count:
            raise self.error(place, f"has {len(value)} values, but there are {count} electrodes")
        return np.broadcast_to(value, count)


def _paths_in(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths_in(item)
