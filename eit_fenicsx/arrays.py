"""Array type aliases."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]
"""Real or complex floating-point numbers."""

type Indices = NDArray[np.integer[Any]]

type Mask = NDArray[np.bool_]
