"""Remembers recent set-points, so that a reading can be matched to the one then in force."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from prli_controller.core.saving.part import Part

_DEPTH = 2048
# Firmware that keeps `seq` in 16 bits still matches.
_SEQ_WRAP = 2**16


class Timeline(Part):
    REBUILT = ("_interval", "_due")
    STORED: ClassVar = {"seq": int}

    def __init__(self, interval: float, inputs: int) -> None:
        self._interval = interval
        self._due = -math.inf
        self._ticks = 0
        self._starts = np.zeros(_DEPTH)
        self._sent = np.zeros((_DEPTH, inputs))
        self._latest_start = -math.inf
        self.seq = 0

    def is_due(self, t: float) -> bool:
        """An ask that comes well before the next interval belongs to the tick in progress."""
        return t >= self._due - 0.5 * self._interval

    def begin_tick(self, t: float) -> None:
        behind = (t - self._due) / self._interval
        if behind < 1e9:
            self._due += self._interval * (1 + max(0, math.floor(behind + 1e-6)))
        else:
            self._due = t + self._interval
        self._ticks += 1
        self.seq += 1
        self._starts[self.seq % _DEPTH] = self._latest_start = t

    def note_sent(self, values: Sequence[float]) -> None:
        self._sent[self.seq % _DEPTH] = values

    def sent(self, age: int) -> list[float]:
        values: list[float] = self._sent[(self.seq - age) % _DEPTH].tolist()
        return values

    def age_of_time(self, t: float) -> int | None:
        """How many ticks ago time t was, or None if that is beyond memory."""
        if t >= self._latest_start:
            return 0
        for age in range(1, min(self._ticks, _DEPTH)):
            if self._starts[(self.seq - age) % _DEPTH] <= t:
                return age
        return None

    def age_of_seq(self, seq: int) -> int | None:
        age = (self.seq - seq) % _SEQ_WRAP
        return age if age < min(self._ticks, _DEPTH) else None
