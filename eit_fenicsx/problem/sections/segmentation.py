"""The section of a problem file that describes the objects for `segment`."""

from pydantic import ValidationInfo, field_validator

from eit_fenicsx.problem.sections.base import Section
from eit_fenicsx.segmentation.prior import ObjectPrior, objection


class SegmentationSection(Section):
    """See `ObjectPrior`."""

    size: float = ObjectPrior.size
    share: float = ObjectPrior.share
    clearance: float = ObjectPrior.clearance
    smallest: float = ObjectPrior.smallest
    resistive_contrast: float = ObjectPrior.resistive_contrast
    conductive_contrast: float = ObjectPrior.conductive_contrast

    @field_validator("*")
    @classmethod
    def _in_range(cls, value: float, info: ValidationInfo) -> float:
        if cause := objection(info.field_name or "", value):
            raise ValueError(cause)
        return value

    def prior(self) -> ObjectPrior:
        return ObjectPrior(**self.model_dump())
