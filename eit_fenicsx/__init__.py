"""Electrical impedance tomography by series reversion, on FEniCSx."""

__version__ = "0.1.0"
