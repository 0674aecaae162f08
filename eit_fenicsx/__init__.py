"""Electrical impedance tomography by series reversion, on FEniCSx.

The public API is `__all__`. Each name is imported on first use, so that the entry point can check
the launcher before MPI starts.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "Problem": "imaging.problem",
    "check": "imaging.checking",
    "simulate": "imaging.simulation",
    "reconstruct": "imaging.reconstruction",
    "Result": "result",
    "load": "io.result_file",
    "Ring": "geometry.electrodes",
    "Measurements": "measurement.data",
    "Protocol": "measurement.protocol",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
