# The public API. Type checkers read this file, and __init__.py imports each name on first use.
from .errors import InputError
from .estimation.calibration import calibrate
from .forward.model import ForwardModel
from .geometry.body import Body
from .geometry.mesh import Mesh
from .imaging.checking import check
from .imaging.live import LiveImager
from .imaging.reconstruction import reconstruct
from .imaging.segmenting import segment
from .imaging.simulation import predict, simulate
from .inverse.error_model import ErrorModel
from .inverse.inversion import Inversion
from .inverse.likelihood import Likelihood
from .inverse.prior import SmoothPrior
from .inverse.total_variation import TotalVariation
from .io.data.formats import add_reader
from .io.data.source import DataFile
from .io.result_file import load
from .measurement.data import Measurements
from .measurement.noise import Noise
from .measurement.protocol import Protocol
from .outputs import write
from .parallel import abort_on_failure
from .parametrization.conductivity import LogConductivity, PlainConductivity
from .parametrization.contacts import ConstantContacts, SmoothContacts
from .parametrization.displacement import Displacement
from .parametrization.field import Field
from .problem.problem import Problem
from .result import Result
from .segmentation.objects import Segmentation

__version__: str
__all__ = [
    "Body",
    "ConstantContacts",
    "DataFile",
    "Displacement",
    "ErrorModel",
    "Field",
    "ForwardModel",
    "InputError",
    "Inversion",
    "Likelihood",
    "LiveImager",
    "LogConductivity",
    "Measurements",
    "Mesh",
    "Noise",
    "PlainConductivity",
    "Problem",
    "Protocol",
    "Result",
    "Segmentation",
    "SmoothContacts",
    "SmoothPrior",
    "TotalVariation",
    "abort_on_failure",
    "add_reader",
    "calibrate",
    "check",
    "load",
    "predict",
    "reconstruct",
    "segment",
    "simulate",
    "write",
]
