"""What the cost was when the search began."""

import statistics
from typing import ClassVar, Self

from prli_controller.core.saving.part import Part, Stored, number_or_none


class StartCost(Part):
    """A median, so that an outlier does not show."""

    STORED: ClassVar = {"start_cost": number_or_none}

    def __init__(self) -> None:
        self._first: list[float] = []

    def add(self, cost: float, before_first_jump: bool) -> None:
        if before_first_jump and len(self._first) < 101:
            self._first.append(cost)

    def resume(self, stored: Stored, old: Self | None) -> None:
        if old is None and stored["start_cost"] is not None:
            self._first = [stored["start_cost"]]

    @property
    def start_cost(self) -> float | None:
        return statistics.median(self._first) if self._first else None
