"""Runs a seeker for the loop, and keeps what it has learnt across restarts and reloads."""

from typing import ClassVar, Self

import numpy as np

from prli_controller.core.arrays import Vector
from prli_controller.core.saving.part import Part, Stored, number, numbers_by_name, point
from prli_controller.core.search.seeker import Seeker, Space


class Search(Part):
    REBUILT = ("seeker", "interval", "_space")
    STORED: ClassVar = {
        "estimate": point,
        "home": point,
        "jumps": int,
        "memory": numbers_by_name,
        "interval": number,
    }

    def __init__(self, seeker: Seeker, space: Space, interval: float) -> None:
        self.seeker, self.interval, self._space = seeker, interval, space
        self.home: list[float] = seeker.estimate.tolist()
        """Where the search began."""

    def resume(self, stored: Stored, old: Self | None) -> None:
        self.move_to(np.array(stored["estimate"]))
        self.seeker.recall(stored["memory"] if stored["interval"] == self.interval else {})
        found = self.seeker.findings
        found.jumps = stored["jumps"]
        if old:
            then = old.seeker.findings
            found.skipped, found.wild, found.taken_back = then.skipped, then.wild, then.taken_back

    @property
    def estimate(self) -> Vector:
        return self.seeker.estimate.copy()

    @property
    def jumps(self) -> int:
        return self.seeker.findings.jumps

    @property
    def memory(self) -> dict[str, float]:
        return self.seeker.memory()

    def move_to(self, point: Vector) -> None:
        """Make this the operating point."""
        self.seeker.restart(self._space.feasible.project(point))
