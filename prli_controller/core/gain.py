"""How much better the cost is now than when the search began."""

import statistics
from collections import deque
from typing import ClassVar, Self

from prli_controller.core.saving.part import Part, Stored, number_or_none


class GainMeter(Part):
    """Compares medians, so that a wild reading shows in neither end."""

    STORED: ClassVar = {"start_cost": number_or_none}

    def __init__(self) -> None:
        self._first: list[float] = []
        self._recent: deque[float] = deque(maxlen=31)

    def add(self, cost: float, before_first_jump: bool) -> None:
        if before_first_jump and len(self._first) < 101:
            self._first.append(cost)
        self._recent.append(cost)

    def resume(self, stored: Stored, old: Self | None) -> None:
        if old is None and stored["start_cost"] is not None:
            self._first = [stored["start_cost"]]

    @property
    def start_cost(self) -> float | None:
        return statistics.median(self._first) if self._first else None

    @property
    def recent_cost(self) -> float | None:
        return statistics.median(self._recent) if self._recent else None
