"""Turns what the plant says into good readings, each matched to a tick."""

import math
from collections import Counter
from collections.abc import Mapping

from prli_controller.core.saving.part import Part
from prli_controller.core.sensing.freshness import Freshness
from prli_controller.core.sensing.signals import SignalBoard, fault_of
from prli_controller.core.sensing.timeline import Timeline


class Intake(Part):
    REBUILT = ("_interval", "moves", "_newest_seq")

    def __init__(
        self, board: SignalBoard, interval: float, inputs: int, stale_after: float | None
    ) -> None:
        self.board = board
        self.timeline = Timeline(interval, inputs)
        self.freshness = Freshness(interval, stale_after)
        self.rejected: Counter[str] = Counter()
        self.moves = 0
        self._interval = interval
        self._newest_seq = -math.inf

    def from_signals(
        self, t: float, now: float, values: Mapping[str, float], seq: int | None, periods: int
    ) -> tuple[int, float] | None:
        """The age in ticks and the cost, if this message completes a good reading."""
        age = self._age(t, seq)
        if age is None or not self.board.update(now, values, self.moves, periods, self.rejected):
            return None
        return self.from_board(now, age)

    def from_board(self, now: float, age: int = 0) -> tuple[int, float] | None:
        inputs = self.timeline.sent(age) if self.board.uses_inputs else ()
        cost = self.board.take_cost(now, inputs, self.rejected)
        return None if cost is None else (age, cost)

    def from_cost(self, t: float, cost: float, seq: int | None) -> tuple[int, float] | None:
        """For a caller that has worked out the cost itself."""
        if cause := fault_of(cost):
            self.rejected[cause] += 1
            return None
        age = self._age(t, seq)
        return None if age is None else (age, cost)

    def _age(self, t: float, seq: int | None) -> int | None:
        timeline = self.timeline
        age = timeline.age_of_time(t) if seq is None else timeline.age_of_seq(seq)
        if age is None:
            cause = "late" if seq is None else "unknown_seq"
        elif age and self.freshness.too_old(age * self._interval):
            cause = "late"
        elif seq is None:
            return age
        elif timeline.seq - age < self._newest_seq:
            cause = "out_of_order"
        else:
            self._newest_seq = timeline.seq - age
            return age
        self.rejected[cause] += 1
        return None

    def explain_silence(self, now: float) -> str:
        if frozen := self.board.frozen():
            return f"{frozen} is frozen: it repeats one value whatever the inputs do"
        lacking = self.board.lacking(now) if len(self.board.channels) > 1 else []
        which = f" of {', '.join(lacking)}" if lacking else ""
        return f"no good reading{which} for {self.freshness.patience:.3g} s"
