"""The paper's numerical set-up: its models, priors, noise and indicators."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI
from scipy import linalg, sparse
from scipy.spatial import KDTree

from eit_fenicsx.arrays import Array
from eit_fenicsx.estimation.calibration import calibrate
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.forward.options import SolverOptions
from eit_fenicsx.geometry.alignment import aligned
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.clustering import make_clusters
from eit_fenicsx.geometry.clusters import Clusters
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.geometry.perturbed_ball import ELECTRODES, electrode_midpoints, perturbed_ball
from eit_fenicsx.inverse.estimate import Estimate
from eit_fenicsx.inverse.likelihood import Likelihood
from eit_fenicsx.inverse.prior import IndependentPrior, JointPrior, Prior, SmoothPrior
from eit_fenicsx.inverse.total_variation import TotalVariation
from eit_fenicsx.measurement.noise import Noise
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.parallel import WORLD, root_only
from eit_fenicsx.parametrization.conductivity import LogConductivity
from eit_fenicsx.parametrization.contacts import ConstantContacts, SmoothContacts
from eit_fenicsx.studies import cases
from eit_fenicsx.studies.cases import Case, Level, Statistics

BASIS = linalg.helmert(ELECTRODES).T
"""The paper's B: an orthonormal basis of the currents that sum to zero."""

PROTOCOL = Protocol.from_matrices(BASIS, BASIS)
"""The paper's data Υ, as a vector. Its Euclidean norm is the matrix's Frobenius norm."""

_PHYSICAL_CURRENTS = (np.eye(ELECTRODES) - np.eye(ELECTRODES, k=-1))[:, :-1]

# Streams of random numbers, so that no training draw is ever a test draw.
TARGETS, NOISE, TRAINING, LAYOUTS = range(4)


def generator(seed: int, stream: int, draw: int) -> np.random.Generator:
    """Each draw has its own numbers, whichever rank computes it."""
    return np.random.default_rng([seed, stream, draw])


def paper_mesh(level: Level) -> tuple[Mesh, Clusters]:
    """Return the perturbed ball at one of the paper's levels."""
    surface, interior, count = cases.LEVELS[level]
    mesh = perturbed_ball(surface, interior)
    return mesh, make_clusters(mesh, count)


def paper_body(level: Level, comm: MPI.Intracomm = WORLD, refine: int = 0, degree: int = 1) -> Body:
    """Return that mesh, spread over the ranks. Collective."""
    mesh, clusters = root_only(lambda: paper_mesh(level), comm) or (None, None)
    return Body(mesh, clusters, refine=refine, degree=degree, comm=comm)


def paper_model(
    body: Body, smooth: bool, solver: SolverOptions | None = None, midpoints: Array | None = None
) -> ForwardModel:
    """Return the paper's model with smooth or constant contacts. Collective."""
    conductance = np.exp(cases.LOG_CONDUCTANCE)
    midpoints = electrode_midpoints() if midpoints is None else midpoints
    contacts = (
        SmoothContacts(body, conductance=conductance, midpoints=midpoints)
        if smooth
        else ConstantContacts(body, conductance=conductance)
    )
    return ForwardModel(
        body, LogConductivity(body, np.exp(cases.LOG_CONDUCTIVITY)), contacts, solver
    )


def paper_prior(model: ForwardModel, statistics: Statistics, position_deviation: float) -> Prior:
    """Return Γ_prior for a model with either kind of contact."""
    contacts = np.full(model.parametrization.contacts.size, position_deviation)
    contacts[:ELECTRODES] = statistics.strength_deviation
    centres = model.body.clusters.centres
    smooth = SmoothPrior(centres, statistics.deviation, statistics.correlation_length)
    return JointPrior(smooth, IndependentPrior(contacts))


def paper_noise(homogeneous: Array, percent: tuple[float, float]) -> Noise:
    """Return the noise of Υ, given the values at the initial guess and (δ₁, δ₂) in per cent.

    The noise is independent on the potentials that currents between neighbours cause.
    """
    physical = Protocol.from_matrices(_PHYSICAL_CURRENTS, np.eye(ELECTRODES) - 1 / ELECTRODES)
    noise = Noise.proportional(physical.voltages(homogeneous), percent[0] / 100, percent[1] / 100)
    return noise.mapped(np.kron((np.linalg.pinv(_PHYSICAL_CURRENTS) @ BASIS).T, BASIS.T))


@dataclass(frozen=True, eq=False)
class Draw:
    """A target on the simulation's mesh, and its noisy data."""

    target: Array
    data: Array


class Experiment:
    """A model that simulates and one that reconstructs, which may be the same.

    Its methods run on rank 0, inside `on_root`.
    """

    def __init__(self, simulator: ForwardModel, model: ForwardModel) -> None:
        self.simulator, self.model = simulator, model
        self._priors: dict[tuple[float, ...], Prior] = {}
        self._noises: dict[tuple[float, float], Noise] = {}
        self._reference_points: dict[tuple[float, float], Array] = {}

    @cached_property
    def homogeneous(self) -> Array:
        """The simulator's values for the homogeneous body."""
        return self.simulator.at().values

    @cached_property
    def guess(self) -> Array:
        """The reconstructing model's values at the initial guess."""
        return self.model.at().values

    def target(self, truth: Statistics, numbers: np.random.Generator) -> Array:
        """Draw a target from the prior. Its contacts sit at the electrodes' midpoints."""
        key = truth.strength_deviation, truth.deviation, truth.correlation_length
        if key not in self._priors:
            self._priors[key] = paper_prior(self.simulator, truth, 0.0)
        return self._priors[key].sample(numbers)[0]

    def noise(self, truth: Statistics) -> Noise:
        if truth.noise_percent not in self._noises:
            self._noises[truth.noise_percent] = paper_noise(self.homogeneous, truth.noise_percent)
        return self._noises[truth.noise_percent]

    def blocks(self, truth: Statistics, numbers: np.random.Generator) -> Array:
        """Return a target of four overlapping boxes, with contacts from the prior."""
        target, centres = self.target(truth, numbers), self.simulator.body.clusters.centres
        target[: len(centres)] = sum(
            value * ((centres > low) & (centres < high)).all(axis=1)
            for low, high, value in cases.BLOCKS
        )
        return target

    def measure(self, case: Case, target: Array, seed: int, draw: int = 0) -> Draw:
        noise = self.noise(case.truth).sample(generator(seed, NOISE, draw))
        return Draw(target, PROTOCOL.voltages(self.simulator.at(target).values) + noise)

    def draw(self, case: Case, seed: int, draw: int = 0) -> Draw:
        return self.measure(
            case, self.target(case.truth, generator(seed, TARGETS, draw)), seed, draw
        )

    def likelihood(self, case: Case) -> Likelihood:
        """Return the noise model that the reconstruction assumes."""
        return Likelihood(PROTOCOL, paper_noise(self.guess, case.assumed.noise_percent))

    @cached_property
    def variation(self) -> TotalVariation:
        return TotalVariation.of_body(self.model.body)

    def calibrated(self, likelihood: Likelihood, data: Array, contact_spread: float) -> Estimate:
        """Fit a homogeneous conductivity and the contact strengths, as a base point."""
        clusters = np.arange(len(self.model.body.clusters))
        strengths = len(clusters) + np.arange(ELECTRODES)
        together = clusters, strengths
        return calibrate(
            self.model, likelihood, data, together, strengths, each_deviation=contact_spread
        )

    def reference_point(self, case: Case) -> Array:
        """Return the base point calibrated on the simulator's homogeneous body."""
        key = case.assumed.noise_percent
        if key not in self._reference_points:
            data = PROTOCOL.voltages(self.homogeneous)
            fit = self.calibrated(self.likelihood(case), data, contact_spread=1.0)
            self._reference_points[key] = fit.parameters
        return self._reference_points[key]

    @cached_property
    def overlap(self) -> sparse.coo_array:
        """The volume that each simulation cluster shares with each reconstruction cluster."""
        return self._overlap_with(self.model.body.mesh.cell_centres, self.model.body.clusters)

    def _overlap_with(self, cell_centres: Array, clusters: Clusters) -> sparse.coo_array:
        fine = self.simulator.body
        nearest = KDTree(cell_centres).query(fine.mesh.cell_centres)[1]
        where = fine.clusters.labels, clusters.labels[nearest]
        return sparse.csr_array((fine.mesh.cell_volumes, where)).tocoo()

    def projected(self, target: Array) -> Array:
        """Return the reconstruction's parameters that mimic a target: means over the clusters."""
        overlap, clusters = self.overlap, len(self.model.body.clusters)
        sums = np.bincount(overlap.col, overlap.data * target[overlap.row], clusters)
        parameters = np.zeros(self.model.size)
        parameters[:clusters] = sums / np.bincount(overlap.col, overlap.data, clusters)
        strengths = self.simulator.parametrization.split(target)[1][:ELECTRODES]
        parameters[clusters : clusters + ELECTRODES] = strengths
        return parameters

    def error(
        self,
        parameters: Array,
        target: Array,
        mesh: Mesh | None = None,
        clusters: Clusters | None = None,
    ) -> float:
        """Return Err: the L² distance of the log-conductivities, on the simulation's mesh.

        If the model's cells lie as in `mesh`, that is first aligned with the true electrodes.
        It may have `clusters` of its own.
        """
        overlap, true = self.overlap, self.simulator.body.mesh.electrode_centres
        if mesh is not None:
            centres = aligned(mesh.cell_centres, mesh.electrode_centres, true)
            overlap = self._overlap_with(centres, clusters or self.model.body.clusters)
        difference = parameters[overlap.col] - target[overlap.row]
        return float(np.sqrt(overlap.data @ difference**2))


def paper_experiments(
    levels: Iterable[Level], comm: MPI.Intracomm = WORLD
) -> dict[Level, Experiment]:
    """Return the experiment for each level of simulation. They share one model. Collective."""
    model = paper_model(paper_body("coarse", comm), smooth=True)
    return {
        level: Experiment(
            model if level == "coarse" else paper_model(paper_body(level, comm), smooth=False),
            model,
        )
        for level in sorted(set(levels))
    }
