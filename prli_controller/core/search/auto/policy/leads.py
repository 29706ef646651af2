"""Follows up a reading that was far better than the model can explain.

No smooth model fits a plateau with a valley at its edge. One good reading there is the only clue.
"""

from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Vector
from prli_controller.core.search.auto.model.fit import Fit

# So many of the latest rows, for each point of a round, are searched.
_RECENT = 4
# A lead beats the rows around it by so many standard deviations of the disturbance, and by so many
# times what the model's slope and curvature promise there.
_CLEAR, _UNEXPLAINED = 10.0, 3.0


class Lead(NamedTuple):
    place: Vector
    bar: float
    """A second reading below this confirms it."""


def find_lead(fit: Fit, first_row: int) -> Lead | None:
    """The best dip among the recent rows, from `first_row` on. One that lasts may be weather."""
    record, belief = fit.record, fit.belief
    first = max(record.size - _RECENT * (len(fit.slope) + 2), first_row - record.dropped, 1)
    costs = record.rows.values[:, 0]
    if first >= record.size - 1:
        return None
    row = first + int(costs[first:-1].argmin())
    others = np.delete(costs[first - 1 :], row - first + 1)
    # The level before it and after it, whichever was better.
    usual = min(float(np.median(costs[first - 1 : row])), float(np.median(costs[row + 1 :])))
    place, dip = fit.view.center + fit.terms.offsets[row], usual - costs[row]
    noise, walk = belief.disturbance
    scatter = max((noise + walk) ** 0.5, float(np.median(np.abs(others - np.median(others)))))
    promised = max(-float(belief.shape.at(place)), 0.0)
    if dip <= max(_CLEAR * scatter, _UNEXPLAINED * promised) or costs[row] > fit.level - dip / 2:
        return None
    return Lead(place, usual - dip / 2)
