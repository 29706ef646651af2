"""Finds where the search ends and the long rest at the optimum begins."""

import numpy as np

from prli_controller.core.arrays import Matrix

_ARRIVED = 0.03  # of the distance from the start
_MARGIN = 1.5
_FEWEST_ROWS = 30
_LARGEST_SHARE = 0.3


def search_rows(estimates: Matrix) -> int | None:
    """How many of the first rows hold the search. None if it needs no view of its own.

    `estimates` has the operating point at each tick. The search has arrived once that is as near
    to its later place as it usually is, so an optimum that keeps moving also gives an answer.
    """
    travel = np.ptp(estimates, axis=0)
    if not travel.any():
        return None
    later = np.median(estimates[len(estimates) // 2 :], axis=0)
    distance = np.linalg.norm((estimates - later) / np.where(travel, travel, 1.0), axis=1)
    usual = np.quantile(distance[len(estimates) // 2 :], 0.75)
    arrived = int(np.argmax(distance <= max(_ARRIVED * distance[0], usual)))
    rows = max(round(_MARGIN * arrived), _FEWEST_ROWS)
    return rows if arrived and rows < _LARGEST_SHARE * len(estimates) else None
