"""A bounded picture of the run so far, for the live page."""

import math
from collections import deque
from collections.abc import Sequence

from prli_controller.daemon.journal.schema import to_json

MAX_POINTS = 600
_MAX_NUMBERS = 20_000
_FINEST_STEP = 0.1


class Trace:
    """Two series: the last stretch in detail, and the whole run, thinned as it grows.

    Points are kept as JSON text, so that serving them takes next to no time from the ticks.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self._names = list(names)
        self._capacity = min(MAX_POINTS, _MAX_NUMBERS // (2 * len(names) + 2))
        self._recent: deque[str] = deque(maxlen=self._capacity)
        self._whole: list[str] = []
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
        cost = self._cost_sum / self._costs if self._costs else None
        point = to_json([round(time, 3), mode, cost, sent, estimate])
        self._cost_sum, self._costs = 0.0, 0
        self._due = t + 0.9 * _FINEST_STEP
        self._recent.append(point)
        if self._count % self._every == 0:
            self._whole.append(point)
            if len(self._whole) >= self._capacity:
                self._whole, self._every = self._whole[::2], 2 * self._every
        self._count += 1

    def as_json(self, recent: bool) -> str:
        points = list(self._recent if recent else self._whole)
        if points and points[-1] is not self._recent[-1]:
            points.append(self._recent[-1])
        return (
            f'{{"inputs":{to_json(self._names)},'
            '"columns":["time","mode","cost","sent","estimate"],'
            f'"points":[{",".join(points)}]}}'
        )
