"""Names for the arrays that the core passes around."""

import numpy as np
import numpy.ma  # NumPy would otherwise read this from disk at the first median, within a tick.
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Mask = NDArray[np.bool_]

# The median absolute deviation of normal noise, times this, is its standard deviation.
MAD_TO_SIGMA = 1.4826
