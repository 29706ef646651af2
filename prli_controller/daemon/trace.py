"""A bounded picture of the run so far, for the live page."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from prli_controller.journal.schema import to_json

MAX_POINTS = 600
_MAX_NUMBERS = 20_000
_FINEST_STEP = 0.1
_LEAST_NOTABLE_FIRST = ("seeking", "waiting", "paused", "manual", "holding", "tripped")


class _Point(NamedTuple):
    """Partly JSON text already, so that serving it takes next to no time from the ticks."""

    time: str
    mode: str
    cost_sum: float
    costs: int
    positions: str

    def absorb(self, later: "_Point") -> "_Point":
        """Neither a rare reading nor a short trip may vanish in the thinning."""
        mode = max(self.mode, later.mode, key=_LEAST_NOTABLE_FIRST.index)
        total, count = self.cost_sum + later.cost_sum, self.costs + later.costs
        return _Point(self.time, mode, total, count, self.positions)

    def as_json(self) -> str:
        cost = f"{self.cost_sum / self.costs:.12g}" if self.costs else "null"
        return f'[{self.time},"{self.mode}",{cost},{self.positions}]'


class Trace:
    """Two series: the last stretch in detail, and the whole run, thinned as it grows."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = list(names)
        self._capacity = 2 * (min(MAX_POINTS, _MAX_NUMBERS // (2 * len(names) + 2)) // 2)
        self._recent: deque[_Point] = deque(maxlen=self._capacity)
        self._whole: list[_Point] = []
        self._every = 1
        self._count = 0
        self._due = -math.inf
        self._cost_sum, self._costs = 0.0, 0

    def add_cost(self, cost: float) -> None:
        self._cost_sum += cost
        self._costs += 1

    def is_due(self, t: float) -> bool:
        return t >= self._due

    def add_point(
        self, t: float, time: float, mode: str, sent: list[float], estimate: list[float]
    ) -> None:
        point = _Point(f"{time:.3f}", mode, self._cost_sum, self._costs, f"{sent},{estimate}")
        self._cost_sum, self._costs = 0.0, 0
        self._due = t + 0.9 * _FINEST_STEP
        self._recent.append(point)
        whole = self._whole
        if self._count % self._every:
            whole[-1] = whole[-1].absorb(point)
        else:
            if len(whole) == self._capacity:
                whole[:] = map(_Point.absorb, whole[::2], whole[1::2])
                self._every *= 2
            whole.append(point)
        self._count += 1

    def as_json(self, recent: bool) -> str:
        points = list(self._recent if recent else self._whole)
        if points and points[-1] is not self._recent[-1]:
            points.append(self._recent[-1])
        return (
            f'{{"inputs":{to_json(self._names)},'
            '"columns":["time","mode","cost","sent","estimate"],'
            f'"points":[{",".join(map(_Point.as_json, points))}]}}'
        )
