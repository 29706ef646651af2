"""Notices a source that has gone silent, or that keeps repeating itself."""

import math
from collections import deque

import numpy as np

from prli_controller.core.saving.part import Part


class Freshness(Part):
    """A source is stale after `stale_after`, or by default after four of its usual gaps."""

    REBUILT = ("_interval", "_given", "_least")

    def __init__(self, interval: float, stale_after: float | None) -> None:
        self._interval = interval
        self._given = stale_after is not None
        self._least = stale_after or max(10 * interval, 1.0)
        self._gaps: deque[float] = deque(maxlen=16)
        self.heard_at = self._noted_at = -math.inf

    def hear(self, t: float) -> None:
        # The gaps inside a burst say nothing about the wait for the next one. A fast stream that
        # goes on is noted now and then, or its outages would be the only gaps that are known.
        gap = t - self.heard_at
        if gap > self._interval / 2 or t - self._noted_at > self._least:
            self._noted_at = t
            if gap < math.inf:
                self._gaps.append(gap)
        self.heard_at = t

    @property
    def patience(self) -> float:
        if self._given or not self._gaps:
            return self._least
        return max(self._least, 4 * sorted(self._gaps)[(len(self._gaps) - 1) * 4 // 5])

    def too_old(self, age: float) -> bool:
        return age > self._least and age > self.patience

    def is_stale(self, t: float) -> bool:
        return self.too_old(t - self.heard_at)


class FrozenWatch:
    """Tells a frozen sensor from a coarse one, or one that is polled faster than it updates."""

    _PERIODS_TO_GIVE_UP = 30

    def __init__(self, frozen_after: float | None, must_respond: bool) -> None:
        self._frozen_after = frozen_after
        self._must_respond = must_respond
        self._value = math.nan
        self._since = (0.0, 0, 0)
        self._repeats = 0
        self._usual_repeats = 0.0
        self._steps: deque[float] = deque(maxlen=8)
        self._streak = 0
        self.frozen = False

    def restart_clock(self, t: float) -> None:
        """Time in which the inputs rested does not count toward `frozen_after`."""
        self._since = (t, *self._since[1:])

    def check(self, value: float, t: float, moves: int, periods: int) -> bool:
        """`moves` and `periods` count the changes of the inputs and the periods so far."""
        allowed = 8 + 4 * self._usual_repeats
        if value != self._value:
            if (step := abs(value - self._value)) > 0:
                self._steps.append(step)
            self._streak = 1 if self._repeats > 1 else self._streak + 1
            if self._repeats or self._usual_repeats:
                self._usual_repeats = max(0.99 * self._usual_repeats, min(self._repeats, allowed))
            self._value, self._since, self._repeats = value, (t, moves, periods), 0
            self.frozen = False
            return False
        self._repeats += 1
        since, moves_then, periods_then = self._since
        if self._frozen_after is not None:
            self.frozen = t - since > self._frozen_after
        elif self._repeats > allowed and moves - moves_then >= 3:
            # A lively sensor never used to repeat itself, or has no coarse steps to hide behind.
            was_lively = self.frozen or self._streak > 40 or not _on_a_grid(self._steps)
            unmoved = self._must_respond and periods - periods_then > self._PERIODS_TO_GIVE_UP
            self.frozen = was_lively or unmoved
        return self.frozen


class Cadence:
    """Learns that a sensor is read several times for each time that it measures."""

    def __init__(self) -> None:
        self._value = math.nan
        self._run = self._last_run = self._moves_then = 0
        self._every = 1

    def is_copy(self, value: float, moves: int) -> bool:
        if value == self._value:
            self._run += 1
            # One reading in each cycle passes, for the sensor may have measured the same again.
            return self._every > 1 and self._run % (self._every + 1) != 0
        run, ignored_moves = self._run, moves - self._moves_then > 2
        if run < self._every / 2:
            self._every = 1
        elif ignored_moves and run > 2 and abs(run - self._last_run) <= 1:
            self._every = (
                max(run, self._last_run) if self._every == 1 else min(self._every, run + 1)
            )
        self._value, self._run, self._moves_then = value, 1, moves
        self._last_run = run if ignored_moves else 0
        return False


def _on_a_grid(steps: deque[float]) -> bool:
    """Whether the steps are whole multiples of one quantum that is not tiny beside them."""
    if len(steps) < 4:
        return True
    smallest = min(steps)
    multiples = np.outer(np.arange(1, 201), steps) / smallest
    return bool((np.abs(multiples - multiples.round()).max(axis=1) < 0.02).any())
