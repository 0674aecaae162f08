# The public API. Type checkers read this file, and __init__.py imports each name on first use.
from .errors import InputError, SolverError, naming
from .estimation.breathing import Breathing
from .estimation.calibration import calibrate
from .files import output_directory, replacing
from .findings import Finding
from .forward.model import ForwardModel
from .forward.ranks import on_root, root_only
from .geometry.body import Body
from .geometry.clusters import Clusters
from .geometry.mesh import Mesh
from .imaging.checking import Checkup, check
from .imaging.live import LiveImage, LiveImager
from .imaging.reconstruction import reconstruct
from .imaging.segmenting import segment
from .imaging.simulation import predict, simulate
from .inverse.error_model import ErrorModel
from .inverse.estimate import Estimate
from .inverse.inversion import Inversion, Posterior
from .inverse.likelihood import Likelihood
from .inverse.prior import Prior, SmoothPrior
from .inverse.progress import report_progress
from .inverse.total_variation import TotalVariation
from .io.data.formats import add_reader
from .io.data.lists import write_voltages
from .io.data.source import DataFile
from .io.result_file import load
from .ledger import Cost
from .measurement.data import Measurements
from .measurement.noise import Noise
from .measurement.patterns import four_point_protocol, standard_protocol
from .measurement.protocol import Protocol
from .outputs import write
from .parallel import abort_on_failure
from .parametrization.conductivity import LogConductivity, PlainConductivity
from .parametrization.contacts import ConstantContacts, SmoothContacts
from .parametrization.displacement import Displacement
from .parametrization.field import Field, Known, WithPhase
from .problem.problem import Problem
from .result import Geometry, Image, Result
from .segmentation.objects import FoundObject, Segmentation
from .series import Series

__version__: str
__all__ = [
    "Body",
    "Breathing",
    "Checkup",
    "Clusters",
    "ConstantContacts",
    "Cost",
    "DataFile",
    "Displacement",
    "ErrorModel",
    "Estimate",
    "Field",
    "Finding",
    "ForwardModel",
    "FoundObject",
    "Geometry",
    "Image",
    "InputError",
    "Inversion",
    "Known",
    "Likelihood",
    "LiveImage",
    "LiveImager",
    "LogConductivity",
    "Measurements",
    "Mesh",
    "Noise",
    "PlainConductivity",
    "Posterior",
    "Prior",
    "Problem",
    "Protocol",
    "Result",
    "Segmentation",
    "Series",
    "SmoothContacts",
    "SmoothPrior",
    "SolverError",
    "TotalVariation",
    "WithPhase",
    "abort_on_failure",
    "add_reader",
    "calibrate",
    "check",
    "four_point_protocol",
    "load",
    "naming",
    "on_root",
    "output_directory",
    "predict",
    "reconstruct",
    "replacing",
    "report_progress",
    "root_only",
    "segment",
    "simulate",
    "standard_protocol",
    "write",
    "write_voltages",
]
