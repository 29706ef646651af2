"""Finds a point that is both on the inputs' grid and inside a feasible set."""

from collections.abc import Callable, Sequence

import numpy as np

from prli_controller.core.sets.feasible import FeasibleSet

# Each push is half as long again as the last, so these reach across any grid cell.
_PUSHES, _GROWTH = 40, 1.5


def nearest_inside(
    region: FeasibleSet, point: Sequence[float], on_grid: Callable[[Sequence[float]], list[float]]
) -> list[float]:
    """The rounded point, pushed inward if rounding left the region and the region has room."""
    here, weight = np.array(point, dtype=float), 1.0
    for _ in range(_PUSHES):
        rounded = np.array(values := on_grid(here.tolist()))
        if region.contains(rounded):
            return values
        here = region.project(here + weight * (region.project(rounded) - rounded))
        weight *= _GROWTH
    return on_grid(point)
