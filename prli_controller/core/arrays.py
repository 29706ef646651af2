"""Names for the arrays that the core passes around."""

from collections.abc import Iterator

import numpy as np
import numpy.ma  # NumPy would otherwise read this from disk at the first median, within a tick.
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Mask = NDArray[np.bool_]

# The median absolute deviation of normal noise, times this, is its standard deviation.
MAD_TO_SIGMA = 1.4826
# Work on a large table goes in parts of so many numbers, which bounds memory and suits the cache.
_PART = 16_000
# A narrower part would save little memory, and cost time.
_NARROWEST = 10


def column_parts(rows: int, columns: int) -> Iterator[slice]:
    width = max(_PART // max(rows, 1), _NARROWEST)
    return (slice(first, min(first + width, columns)) for first in range(0, columns, width))


def median(values: Vector) -> float:
    """Of finite values, in a tenth of the time that NumPy's takes for a few."""
    ordered, half = np.sort(values), len(values) // 2
    return float(ordered[half] + ordered[~half]) / 2
