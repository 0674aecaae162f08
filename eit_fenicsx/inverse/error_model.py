"""The approximation-error model: modelling error treated as further Gaussian noise."""

import json
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.files import plain, replacing
from eit_fenicsx.measurement.noise import Noise

FORMAT = 1


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Differences between an accurate model's data and a cheap one's, over draws from the prior.

    Attributes:
        errors: The accurate data less the cheap data, (draws, data), real.
        settings: What the draws were made for, as JSON-like values.
    """

    errors: Array
    settings: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        has_draws = self.errors.ndim == 2 and len(self.errors) >= 2
        is_real = self.errors.dtype.kind == "f"
        if not (has_draws and is_real and np.isfinite(self.errors).all()):
            raise InputError("an error model needs finite, real errors of at least two draws")

    def added_to(self, noise: Noise) -> Noise:
        """Return `noise` with the errors' mean and covariance added.

        The mean of n draws is uncertain too, so their covariance is taken times 1 + 1/n.
        """
        if len(noise.covariance) != self.errors.shape[1]:
            raise InputError(
                f"the error model is for {self.errors.shape[1]} data, not {len(noise.covariance)}"
            )
        covariance = np.cov(self.errors.T) * (1 + 1 / len(self.errors))
        return Noise(noise.matrix + covariance, noise.mean + self.errors.mean(axis=0))

    def save(self, path: Path | str) -> None:
        """Write a NumPy archive."""
        with replacing(Path(path)) as temporary, temporary.open("wb") as file:
            settings = json.dumps(plain(self.settings))
            np.savez(file, format=FORMAT, errors=self.errors, settings=settings)

    @classmethod
    def load(cls, path: Path | str) -> "ErrorModel":
        """Read what `save` wrote."""
        try:
            with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as stored:
                if (version := int(stored["format"])) == FORMAT:
                    return cls(stored["errors"], json.loads(str(stored["settings"])))
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{path}: is damaged, or is not an error model") from None
        raise InputError(f"{path}: has format {version}, but this release reads {FORMAT}. Upgrade.")
