"""The refusal of data of which no image can be made."""

from eit_fenicsx.errors import InputError
from eit_fenicsx.findings import Finding


class UnusableData(InputError):
    """No image can be made of the data. `findings` say why."""

    def __init__(self, message: str, findings: tuple[Finding, ...] = ()) -> None:
        super().__init__(message)
        self.findings = findings

    def __reduce__(self) -> tuple[type, tuple[str, tuple[Finding, ...]]]:
        return UnusableData, (str(self), self.findings)

    @classmethod
    def of(cls, *findings: Finding) -> "UnusableData":
        return cls(" ".join(finding.text for finding in findings), findings)
