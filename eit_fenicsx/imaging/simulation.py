"""Voltages of a known body: exact ones, and noisy ones with inclusions."""

import numpy as np

from eit_fenicsx.arrays import Array, Mask
from eit_fenicsx.estimation.given import GivenNoise
from eit_fenicsx.estimation.unknowns import Background, contact_field
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.geometry.sampling import locate
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.parallel import on_root, root_only
from eit_fenicsx.parametrization.conductivity import LogConductivity
from eit_fenicsx.problem.problem import Problem
from eit_fenicsx.problem.sections.imaging import Inclusion
from eit_fenicsx.team import enlist

_CELLS_OVER_INCLUSION = 10  # the ratio of volumes up to which one cell stands for an inclusion


def predict(problem: Problem) -> Array:
    """Return the noise-free voltages (data,) of the problem's background. Collective."""
    enlist(problem.comm)
    protocol = on_root(lambda: problem.protocol, problem.comm)
    return _voltages(problem, protocol, simulated=False)[0]


def simulate(problem: Problem, seed: int | None = None) -> Measurements:
    """Measure the body of [simulation], and as the reference the same without its inclusions.

    Both frames get noise. Collective.
    """
    enlist(problem.comm)
    section = problem.settings.simulation
    protocol, magnitudes = on_root(
        lambda: (problem.protocol, problem.says_magnitudes), problem.comm
    )
    frames = _voltages(problem, protocol, simulated=True)
    white = np.random.default_rng(section.seed if seed is None else seed).normal(
        size=(2, *frames.shape)
    )
    noise = white[0] + 1j * white[1] if np.iscomplexobj(frames) else white[0]
    frames = frames + np.sqrt(GivenNoise(**section.noise.model_dump()).variances(frames[0])) * noise
    reference, voltages = np.abs(frames) if magnitudes else frames
    return Measurements(protocol, voltages, reference, magnitudes)


def _setting(
    problem: Problem, key: str, simulated: bool, is_needed: bool = True
) -> tuple[object, str]:
    for name in ("simulation", "model") if simulated else ("model", "simulation"):
        if (value := getattr(getattr(problem.settings, name), key)) is not None:
            return value, f"[{name}] {key}"
    if key == "contact_impedance" and problem.mesh.contact_impedance is not None:
        return "file", f"[model] {key}"
    if is_needed:
        raise problem.error(f"[model] {key}", "is needed to compute voltages")
    return None, f"[model] {key}"


def cell_conductivities(problem: Problem, simulated: bool = True) -> Array:
    """Return each cell's conductivity (2, cells) without, and with, the inclusions. Rank 0."""
    mesh, (value, place) = problem.mesh, _setting(problem, "conductivity", simulated)
    plain = changed = problem.by_region(value, mesh.regions, place)
    for number, inclusion in enumerate(
        problem.settings.simulation.inclusions if simulated else (), 1
    ):
        place = f"[simulation] inclusion {number}"
        if {len(inclusion.centre), len(inclusion.lengths or inclusion.centre)} != {mesh.dim}:
            raise problem.error(place, f"needs {mesh.dim} coordinates, like the body")
        offsets = mesh.cell_centres - inclusion.centre
        if inclusion.lengths:
            inside = (2 * np.abs(offsets) < inclusion.lengths).all(axis=1)
        else:
            inside = np.linalg.norm(offsets, axis=1) < (inclusion.radius or 0)
        if not inside.any():
            inside = _holding_cell(mesh, inclusion)
        if not inside.any():
            raise problem.error(
                place, "holds no cell's centre: it is outside the body, or too small"
            )
        changed = np.where(inside, inclusion.conductivity, changed)
    return np.array([plain, changed])


def _holding_cell(mesh: Mesh, inclusion: Inclusion) -> Mask:
    """Mark the cell round an inclusion that falls between the centres, unless it is far larger."""
    extent = inclusion.lengths or [2 * (inclusion.radius or 0)] * mesh.dim
    is_alike = mesh.cell_volumes < _CELLS_OVER_INCLUSION * np.prod(extent) * mesh.thickness
    return is_alike & (np.arange(len(mesh.cells)) == locate(mesh, inclusion.centre))


def _voltages(problem: Problem, protocol: Protocol, simulated: bool) -> Array:
    """Return a row of voltages of the background and, if `simulated`, one with the inclusions."""

    def materials() -> tuple[Array, Array, Array, Array | None]:
        mesh, cells = problem.mesh, cell_conductivities(problem, simulated)
        kinds, labels = np.unique(np.vstack([cells, mesh.regions]), axis=1, return_inverse=True)
        values, regions = kinds[:2], kinds[2].real.astype(int)
        given, place = _setting(problem, "anisotropy", simulated, is_needed=False)
        impedance = problem.by_electrode(*_setting(problem, "contact_impedance", simulated))
        impedance = Background(values[0], impedance).floored(mesh).impedance
        return labels, values, impedance, problem.anisotropy(given, regions, place)

    found = root_only(materials, problem.comm)
    values, impedance, anisotropy = problem.comm.bcast(found and found[1:])
    refine = problem.refine + simulated * problem.settings.simulation.refine
    mesh, labels = (problem.mesh, found[0]) if found else (None, None)
    body = Body(mesh, labels, refine=refine, anisotropy=anisotropy, comm=problem.comm)
    contacts = contact_field(body, impedance, problem.settings.model.contacts == "smooth")
    model = ForwardModel(
        body, LogConductivity(body, values[0]), contacts, problem.settings.solver.options()
    )
    fields = [LogConductivity(body, row) for row in values[: 1 + simulated]]
    frames = np.array([model.with_fields(field, contacts).voltages(protocol) for field in fields])
    model.close()
    return frames
