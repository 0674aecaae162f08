"""The released name of `problem.sections.data`, which scripts made from the demos import."""

from eit_fenicsx.problem.sections.data import DataSection, ProtocolSection

__all__ = ["DataSection", "ProtocolSection"]
