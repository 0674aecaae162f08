"""Checkpoints by adios4dolfinx: written on any number of ranks, and read on any other.

A checkpoint folder holds `settings.json`, `body.bp` (the distributed mesh with its electrode tags
and clusters) and `LABEL-N.bp` (the finished steps of a frame or a stage). Each part is written
under a temporary name, flushed and renamed, so whatever has its proper name is whole.

`settings.json` names the newest format in the folder. Each `LABEL-N.bp` is read in its own.
"""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from mpi4py import MPI  # isort: skip  # must load before DOLFINx

import dolfinx

from eit_fenicsx.arrays import fingerprint
from eit_fenicsx.errors import InputError
from eit_fenicsx.files import writing
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.clusters import Clusters
from eit_fenicsx.geometry.distributed import DistributedMesh
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.inverse.estimate import Estimate, Journal
from eit_fenicsx.io.claim import claim, stored_settings
from eit_fenicsx.io.journal_arrays import FORMAT, from_arrays, to_arrays
from eit_fenicsx.parallel import WORLD, on_root

_DIGITS = 9  # of a state's number, so that names sort as numbers do


def _adios() -> ModuleType:
    try:
        import adios4dolfinx
        from adios2 import bindings

        if not bindings.is_built_with_mpi:
            raise ImportError("this ADIOS2 module is serial")
    except ImportError as error:
        raise InputError(
            f"--checkpoint: needs adios4dolfinx and an ADIOS2 module built with MPI ({error}). "
            "Run scripts/setup.sh --adios, or use the container."
        ) from None
    return adios4dolfinx


@contextmanager
def _writing(temporary: Path) -> Iterator[None]:
    """Name the folder if ADIOS2 cannot write a part, and leave none of that part."""
    try:
        with writing(temporary.parent):
            try:
                yield
            except (RuntimeError, ValueError) as error:
                is_full = (
                    "No space left" in str(error) or not shutil.disk_usage(temporary.parent).free
                )
                cause = "No space left on device" if is_full else " ".join(str(error).split())
                raise OSError(cause) from None
    except OSError:
        shutil.rmtree(temporary, ignore_errors=True)
        raise


def _publish(temporary: Path, path: Path) -> None:
    for file in temporary.iterdir():
        with writing(path), file.open("rb") as written:
            os.fsync(written.fileno())
    temporary.rename(path)


def began_without_degree(folder: Path) -> bool:
    """Tell whether a problem's checkpoint there began in format 1, when all were linear. Rank 0."""
    stored = stored_settings(folder)
    return stored is not None and "degree" not in stored


class Checkpoint:
    """A folder to resume from. Creating one is collective, and refuses other settings."""

    def __init__(self, folder: Path, settings: dict[str, Any], comm: MPI.Intracomm = WORLD) -> None:
        self.folder, self.comm, self._adios = folder, comm, _adios()
        on_root(lambda: self._open(settings), comm)

    def _open(self, settings: dict[str, Any]) -> None:
        claim(self.folder, FORMAT, settings)
        for unfinished in self.folder.glob("partial-*.bp"):
            shutil.rmtree(unfinished)

    def claim_mesh(self, mesh: Mesh, clusters: Clusters) -> None:
        """Note the mesh, or refuse it if the folder holds another. Rank 0."""
        digest = fingerprint(mesh.cells, mesh.facets, mesh.facet_electrodes, clusters.labels)
        claim(self.folder / "mesh", FORMAT, {"the mesh's fingerprint": digest})

    def body(
        self,
        mesh: Mesh | None,
        clusters: Clusters | None,
        refine: int,
        solver: str = "mumps",
        may_move: bool = False,
        **options: Any,
    ) -> Body:
        """Read the body, or else make and write it. Rank 0 gives the unrefined mesh. Collective.

        The `options` are those of a `Body`. The file holds the finest level alone, so for a solver
        that needs them all, or a body that `may_move`, the mesh is refined again.
        """
        path, options = self.folder / "body.bp", options | {"refine": refine, "comm": self.comm}

        def identity() -> bool:
            assert mesh is not None and clusters is not None
            self.claim_mesh(mesh, clusters)
            return path.exists()

        if on_root(identity, self.comm):
            needs_levels = refine and (may_move or solver in ("auto", "multigrid"))
            stored = None if needs_levels else self._read_mesh(path)
            if stored and not refine:
                stored = stored.numbered_as(mesh)
            return Body(mesh, clusters, distributed=stored, **options)
        body = Body(mesh, clusters, **options)
        temporary, local = self.folder / "partial-body.bp", body.distributed
        with _writing(temporary):
            self._adios.write_mesh(temporary, local.domain)
            self._adios.write_meshtags(
                temporary, local.domain, local.facet_tags, meshtag_name="electrodes"
            )
            self._adios.write_meshtags(
                temporary, local.domain, local.cluster_tags(), meshtag_name="clusters"
            )
        self.comm.Barrier()
        on_root(lambda: _publish(temporary, path), self.comm)
        return body

    def _read_mesh(self, path: Path) -> DistributedMesh:
        def read() -> DistributedMesh:
            domain = self._adios.read_mesh(path, self.comm, ghost_mode=dolfinx.mesh.GhostMode.none)
            facets = self._adios.read_meshtags(path, domain, "electrodes")
            cells = self._adios.read_meshtags(path, domain, "clusters")
            return DistributedMesh(domain, facets, cells.values.copy())

        return _explained(path, read)

    def _states(self, label: str) -> list[Path]:
        """The label's saved states, oldest first. Other labels may begin with this one."""
        return sorted(self.folder.glob(f"{label}-{'[0-9]' * _DIGITS}.bp"))

    def journal(self, label: str = "frame-1") -> Journal:
        """Return the steps finished so far under a label. Each further step is saved. Rank 0."""
        journal = Journal(lambda steps: self._save(label, steps))
        if states := self._states(label):
            journal.update(_explained(states[-1], lambda: self._load(states[-1])))
        return journal

    def _save(self, label: str, journal: Journal) -> None:
        older, temporary = self._states(label), self.folder / "partial-state.bp"
        with _writing(temporary):
            self._adios.write_attributes(temporary, MPI.COMM_SELF, "state", to_arrays(journal))
        number = int(older[-1].stem.rpartition("-")[2]) + 1 if older else 1
        _publish(temporary, self.folder / f"{label}-{number:0{_DIGITS}d}.bp")
        for path in older:
            shutil.rmtree(path)

    def _load(self, path: Path) -> dict[str, Estimate]:
        return from_arrays(self._adios.read_attributes(path, MPI.COMM_SELF, "state"))


def _explained[R](path: Path, read: Callable[[], R]) -> R:
    try:
        return read()
    except (RuntimeError, OSError, ValueError, KeyError, IndexError, TypeError):
        raise InputError(f"{path}: is damaged. Remove it to redo that part.") from None
