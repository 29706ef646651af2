"""A period's integrators leave one row for each point of the dither that was held."""

from dataclasses import dataclass

import numpy as np

from prli_controller.core.arrays import MAD_TO_SIGMA, Mask, Vector

_WILD_SIGMAS = 5


@dataclass(frozen=True)
class Rows:
    first: Vector
    last: Vector
    """The ticks of a row's first and last reading."""
    count: Vector
    cost: Vector
    """The mean of its readings."""
    doubt: Vector
    """Extra variance, given to a row that looks wild."""

    @classmethod
    def none(cls) -> "Rows":
        return cls(*np.zeros((5, 0)))

    def __len__(self) -> int:
        return len(self.cost)

    def select(self, which: slice | Mask) -> "Rows":
        return Rows(*(column[which] for column in vars(self).values()))

    def then(self, newer: "Rows") -> "Rows":
        pairs = zip(vars(self).values(), vars(newer).values(), strict=True)
        return Rows(*(np.concatenate(pair) for pair in pairs))


def average(ticks: Vector, costs: Vector, holds: Vector, noise: float) -> Rows:
    """A row for each hold, leaving out readings that lie far from the hold's median."""
    if not len(ticks):
        return Rows.none()
    edges = np.flatnonzero(np.diff(holds, prepend=-1))
    counts = np.diff(edges, append=len(ticks))
    middle = costs[np.lexsort((costs, holds))][edges + counts // 2]
    off = costs - np.repeat(middle, counts)
    size = np.abs(off)
    # Of two readings neither can be blamed; of more, up to a third.
    usual = size[np.lexsort((size, holds))][edges + (2 * counts) // 3 - (counts == 3)]
    tame = size <= np.repeat(_WILD_SIGMAS * np.maximum(noise, MAD_TO_SIGMA * usual), counts)
    kept = np.add.reduceat(tame.astype(float), edges)
    mean = middle + np.add.reduceat(off * tame, edges) / kept
    return Rows(ticks[edges], ticks[edges + counts - 1], kept, mean, np.zeros(len(edges)))


class GrossFilter:
    """Drops rows so far out that they would swamp the fit, which judges milder ones itself."""

    def __init__(self) -> None:
        self._last_dropped = np.inf

    def apply(self, older: Rows, fresh: Rows) -> Rows:
        costs = np.concatenate([older.cost, fresh.cost])
        if len(costs) < 3 or not len(fresh):
            return fresh
        latest = np.sort(costs[-max(len(fresh), 3) :])
        size = np.abs(costs - latest[len(latest) // 2])
        usual = np.sort(size)[-2 - len(costs) // 16]
        # With nothing older to compare, the odd row out may be the top of a narrow peak.
        gross = size[-len(fresh) :] > (15 if len(older) else 1e4) * usual
        if usual == 0 or not gross.any() or (gross.all() and len(fresh) > 1):
            return fresh
        before, self._last_dropped = self._last_dropped, float(fresh.cost[gross][0])
        is_no_accident = abs(self._last_dropped - before) < _WILD_SIGMAS * usual
        return fresh if is_no_accident else fresh.select(~gross)
