"""Goes back to a place that read far better than the model can explain, to see if it still does.

No smooth model fits a plateau with a valley at its edge, and a model with the wrong dynamics can
walk uphill with confidence. These checks need no model.
"""

from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Vector, median
from prli_controller.core.search.auto.model.fit import Fit

# So many of the latest rows, for each point of a round, are searched.
_RECENT = 4
# A lead beats the rows around it by so many standard deviations of the disturbance, and by so many
# times what the model's slope and curvature promise there.
_CLEAR, _UNEXPLAINED = 10.0, 3.0
# The search may have lost its way if it is this far from the best place, and the cost is worse by
# so many times the whole range that it had shown until then.
_FAR, _LOSS = 0.1, 1.5
# Going back lasts at most this share of the time since it was there, and from and to so many ticks.
_SHARE_OF_ABSENCE, _SHORTEST_VISIT, _LONGEST_VISIT = 0.25, 6, 100


class Lead(NamedTuple):
    place: Vector
    bar: float
    """A second reading below this confirms it."""
    ticks: int = 0
    """How long to wait for that, beyond the plant's settling time."""


class Best(NamedTuple):
    """The period with the lowest cost, whatever the weather was."""

    cost: float
    place: Vector
    time: float
    spread: float
    """How far the cost had been above that until then."""
    highest: float

    def after(self, costs: Vector, place: Vector, time: float) -> "Best":
        """`costs` were read in a period that began at `place`."""
        cost, highest = float(np.median(costs)), max(self.highest, float(np.quantile(costs, 0.9)))
        if cost >= self.cost:
            return self._replace(highest=highest)
        return Best(cost, place, time, max(highest - cost, self.spread), highest)

    def lead(self, costs: Vector, point: Vector, time: float, noise: float) -> Lead | None:
        loss = float(np.median(costs)) - self.cost
        if (
            loss < max(_LOSS * self.spread, _CLEAR * noise)
            or np.linalg.norm(point - self.place) < _FAR
        ):
            return None
        ticks = np.clip(_SHARE_OF_ABSENCE * (time - self.time), _SHORTEST_VISIT, _LONGEST_VISIT)
        return Lead(self.place, self.cost + loss / 2, round(ticks))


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
    usual = min(median(costs[first - 1 : row]), median(costs[row + 1 :]))
    place, dip = fit.view.center + fit.terms.offsets[row], usual - costs[row]
    noise, walk = belief.disturbance
    scatter = max((noise + walk) ** 0.5, median(np.abs(others - median(others))))
    promised = max(-float(belief.shape.at(place)), 0.0)
    if dip <= max(_CLEAR * scatter, _UNEXPLAINED * promised) or costs[row] > fit.level - dip / 2:
        return None
    return Lead(place, usual - dip / 2)
