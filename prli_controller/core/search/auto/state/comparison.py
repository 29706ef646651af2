"""The one check on a model that may be wrong: go back to the best place, and read it again.

A disturbance could explain why the cost is far worse than it was there. So the inputs go back
and forth until one of the two has won. That needs no model.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import MAD_TO_SIGMA, Matrix, Vector, median

# A loss counts from so many times the noise. So many times what counts needs no second leg.
_CLEAR, _PLAIN = 6.0, 5.0
# It must also be so many times as far as that noise could have walked.
_WALKED = 2.0
# The model gets so many periods to mend such a loss by itself.
_CHANCES = 2
# Fewer rows than this do not show what is usual.
_ROWS_FOR_A_DIP = 6
# The first leg must undo this share of the loss, and each later one move the cost by the second.
_UNDONE, _REPEATED = 0.6, 0.3
# A leg lasts at most this share of the time since the best place, and from and to so many ticks.
_SHARE_OF_ABSENCE, _SHORTEST_LEG, _LONGEST_LEG = 0.25, 6, 100
# And at most so many times as long as the leg before it took.
_SLOWER = 2
# So many later visits are kept. One is as good as the best if it had at most this share of a loss.
_TRAIL, _AS_GOOD = 12, 0.25


class Comparison(NamedTuple):
    place: Vector
    """Where this leg goes."""
    other: Vector
    bar: float = -np.inf
    """The leg ends once the cost has crossed this: downward at the best place, else upward."""
    patience: int = 0
    """The ticks to wait for that, beyond the plant's settling time."""
    change: float = 0.0
    legs_left: int = 0
    longest: float = np.inf
    """The most ticks to wait, whatever that settling time is taken to be."""

    @property
    def is_at_best(self) -> bool:
        return self.legs_left % 2 == 0

    def is_passed(self, cost: float) -> bool:
        return (cost < self.bar) == self.is_at_best

    def next_leg(self, cost: float, ticks: int) -> "Comparison":
        """A plant answers about as soon each time. Waiting longer only gives luck its chance."""
        bar = cost + self.change if self.is_at_best else cost - self.change
        leg = self._replace(place=self.other, other=self.place, legs_left=self.legs_left - 1)
        return leg._replace(bar=bar, longest=_SLOWER * ticks)


def with_a_dip(costs: Vector, places: Matrix, point: Vector) -> Comparison | None:
    """No smooth model fits a plateau with a valley at its edge, which only a wide probe reaches."""
    usual = median(costs)
    dip, scatter = usual - float(costs.min()), MAD_TO_SIGMA * median(np.abs(costs - usual))
    if len(costs) < _ROWS_FOR_A_DIP or dip <= 2 * _CLEAR * scatter:
        return None
    return Comparison(places[costs.argmin()], point, usual - _UNDONE * dip, 0, _REPEATED * dip, 2)


class Visit(NamedTuple):
    cost: float
    place: Vector
    time: float


class Best(NamedTuple):
    """The period with the lowest cost, whatever the disturbance was."""

    cost: float
    place: Vector
    time: float
    tolerance: float
    """A loss is ordinary up to this: all that has been gained, and that disturbances have done."""
    losses: int = 0
    """How many periods in a row have lost more."""
    left_at: float = 0.0
    """When the search was last near that place. A lag cannot have hidden a loss for longer."""
    trail: tuple[Visit, ...] = ()
    """Where it has been since, a longest leg apart. The optimum may have drifted that way."""

    @classmethod
    def first(cls, costs: Vector, place: Vector, time: float) -> "Best":
        return cls(median(costs), place, time, float(np.ptp(costs)))

    def after(self, costs: Vector, place: Vector, time: float) -> "Best":
        """`costs` were read in a period that began at `place`."""
        gained = self.cost - (cost := median(costs))
        if gained > 0:
            return Best(cost, place, time, self.tolerance + gained)
        trail = self.trail
        if time - (trail[-1] if trail else self).time >= _LONGEST_LEG:
            trail = (*trail, Visit(cost, place, time))[-_TRAIL:]
        return self._replace(losses=self.losses + 1 if -gained > self.tolerance else 0, trail=trail)

    def excused(self, cost: float, place: Vector, time: float) -> "Best":
        """The loss was a disturbance's, which can do that much again."""
        return Best(cost, place, time, self.tolerance + abs(cost - self.cost))

    def challenge(
        self, costs: Vector, point: Vector, time: float, noise: float, is_new: bool
    ) -> Comparison | None:
        """`is_new` unless the point has read well before. Then a disturbance is likelier."""
        by_chance = noise * max(_CLEAR, _WALKED * (time - self.time) ** 0.5)
        loss, ordinary = median(costs) - self.cost, max(self.tolerance, by_chance)
        is_plain = loss > _PLAIN * ordinary
        if loss <= ordinary or (self.losses < _CHANCES and not is_plain):
            return None
        # Behind a lag, only the next visit's cost vouches for a place.
        vouched = [
            visit
            for visit, later in pairwise(self.trail)
            if max(visit.cost, later.cost) < self.cost + _AS_GOOD * loss
        ]
        goal = vouched[-1] if vouched else self
        absence = time - max(goal.time, self.left_at)
        patience = np.clip(_SHARE_OF_ABSENCE * absence, _SHORTEST_LEG, _LONGEST_LEG)
        bar, legs = self.cost + (1 - _UNDONE) * loss, 0 if is_plain and is_new else 2
        return Comparison(goal.place, point, bar, round(patience), _REPEATED * loss, legs)
