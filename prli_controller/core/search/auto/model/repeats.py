"""What repeated readings show: noise and lag, apart from shape."""

import math
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Vector, median
from prli_controller.core.search.auto.model.record import Record

# On a quick, quiet plant a repeat changes the reading by about one of these shares of a move.
_QUIET = np.array([0.01, 0.03, 0.1, 0.2])
# The median of white noise's second differences, times this, is its standard deviation.
_BEND_TO_SIGMA = 0.6
# A period's last readings may be a rest. So many of them count as one.
_REST = 6
# The scatter at rest may have grown by this factor in each period that has no rest.
_FORGETTING = 1.5


class Repeats(NamedTuple):
    noise: float
    """The root mean square change of a repeated reading."""
    odds_of_quiet: float
    """The log odds that a repeat changes the reading far less than a move does."""
    odds_of_response: float
    """The same, by rank too. A disturbance cannot know which readings are the repeats."""

    @classmethod
    def on(cls, record: Record) -> "Repeats":
        rows, changes = record.rows, np.abs(np.diff(record.rows.values[:, 0]))
        has_moved = np.abs(np.diff(record.sent[record.holds_of_rows], axis=0)).sum(axis=1) > 0
        are_next = (np.diff(rows.end) == 1) & (rows.readings[:-1] == 1) & ~rows.after_gap[1:]
        repeats = np.flatnonzero((are_next & ~has_moved)[1:] & has_moved[:-1]) + 1
        if not len(repeats):
            return cls(math.inf, -math.inf, -math.inf)
        earlier = has_moved & (np.arange(len(changes)) < repeats[:, None])
        count, repeated = earlier.sum(axis=1), changes[repeats]
        shares = np.minimum(repeated / (np.sqrt(earlier @ changes**2 / count) + 1e-300), 1)
        shares[earlier @ changes == 0] = 1
        ranks = (earlier & (changes <= repeated[:, None])).sum(axis=1) / count
        noise = math.sqrt((repeated**2).mean())
        return cls(noise, _odds_of_small(shares), _odds_of_small(np.maximum(shares, ranks)))


def _odds_of_small(shares: Vector) -> float:
    """Exponential with one of the quiet means, against uniform."""
    odds = (-np.log(_QUIET) - shares[:, None] / _QUIET).sum(axis=0)
    return float(np.logaddexp.reduce(odds)) - math.log(len(odds))


def scatter_after(scatter: float, costs: Vector) -> float:
    """The noise by the cost's second differences, which a lag's tail and a drift hardly have."""
    if len(costs) < _REST + 2:
        return scatter
    bends = _BEND_TO_SIGMA * np.abs(np.diff(costs, 2))
    return min(median(bends), median(bends[-_REST:]), _FORGETTING * scatter)
