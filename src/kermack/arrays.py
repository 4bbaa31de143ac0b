"""The types of the arrays that all layers pass around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Complexes = NDArray[np.inexact]  # eigenvalues, which NumPy gives as floats when all are real
