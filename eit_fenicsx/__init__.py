"""Electrical impedance tomography by series reversion, on FEniCSx.

The public API is `__all__`, which `__init__.pyi` lists. Each name is imported on first use, so
that the launcher is checked before MPI starts.
"""

import lazy_loader

from eit_fenicsx import launchers

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

launchers.prepare()
