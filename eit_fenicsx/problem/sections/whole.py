"""All sections of a problem together."""

from typing import Literal

from eit_fenicsx.problem.sections.data import DataSection, ProtocolSection
from eit_fenicsx.problem.sections.imaging import Settings
from eit_fenicsx.problem.sections.mesh import ElectrodeSection, MeshSection
from eit_fenicsx.problem.sections.segmentation import SegmentationSection


class Sections(Settings):
    """A problem made in Python, where objects may stand in for sections."""

    format: Literal[1] = 1
    mesh: MeshSection | None = None
    electrodes: ElectrodeSection | None = None
    protocol: ProtocolSection | None = None
    data: DataSection | None = None
    segmentation: SegmentationSection = SegmentationSection()


class FileSections(Sections):
    """A problem file, which must describe its body."""

    mesh: MeshSection
