"""The types of the arrays that all layers pass around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Complexes = NDArray[np.complex128 | Any]  # NumPy gives eigenvalues as floats if all are real
