"""First-order recurrences on whole arrays: the one loop behind every filter of the model."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# A term that is kept by less than this changes no fit.
_NEGLIGIBLE = 1e-9


def accumulate(keep: NDArray[Any], added: NDArray[Any]) -> NDArray[Any]:
    """y[k] = keep[k]·y[k − 1] + added[k] along the first axis, in log₂ k passes, in place."""
    keep, reach = keep.copy(), 1
    while reach < len(added) and np.abs(keep[reach:]).max() > _NEGLIGIBLE:
        added[reach:] += keep[reach:] * added[:-reach]
        keep[reach:] *= keep[:-reach]
        reach *= 2
    return added
