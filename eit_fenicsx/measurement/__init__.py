"""Protocols, measured data and noise models."""
