"""What the blocks add up to: the mean gain with its interval, the totals, and the gain now."""

import math
from collections import deque
from typing import Any, ClassVar, Self

import numpy as np

from prli_controller.core.baseline.block import Outcome
from prli_controller.core.baseline.estimates import FEWEST, Z_95, Line, Mean, unsettled_error
from prli_controller.core.saving.part import Part, Stored, number, point

_RECENT_BLOCKS = 64
# The wait grows by this factor at a time, up to the second.
_LONGER, _MOST_PATIENCE = 2.0, 64.0
# It grows if what it leaves out is over this share of the gain's error, and of the gain.
_OF_THE_ERROR, _OF_THE_GAIN = 0.5, 0.002
# It is judged after every block, so one verdict needs more than the usual two errors.
_CLEAR = 3.0


def _sums(values: Any) -> Mean:
    return Mean(*point(values))


class Ledger(Part):
    STORED: ClassVar = {
        "baseline_gains": _sums,
        "baseline_shortfalls": _sums,
        "baseline_total": number,
        "baseline_spent": number,
        "baseline_patience": number,
    }

    def __init__(self) -> None:
        self.baseline_gains = self.baseline_shortfalls = Mean()
        self.baseline_total = self.baseline_spent = 0.0
        """In the cost's unit times seconds."""
        self.baseline_patience = 1.0
        """A factor on the wait that the search's findings suggest."""
        self._recent: deque[tuple[float, ...]] = deque(maxlen=_RECENT_BLOCKS)
        """The tick, level, gain and shortfall of each recent block that had the present wait."""
        self._line: Line | None = None

    def resume(self, stored: Stored, old: Self | None) -> None:
        self.baseline_patience = min(max(self.baseline_patience, 1.0), _MOST_PATIENCE)

    def add(self, seq: int, outcome: Outcome, searched: int, interval: float) -> None:
        """A block stands for the `searched` ticks since the one before, and for its own."""
        seconds = (searched + outcome.absence) * interval
        spent = outcome.loss * outcome.absence * interval
        self.baseline_gains = self.baseline_gains.with_value(outcome.gain, seconds)
        self.baseline_shortfalls = self.baseline_shortfalls.with_value(outcome.shortfall, seconds)
        self.baseline_total += outcome.gain * seconds - spent
        self.baseline_spent += spent
        self._recent.append((seq, outcome.level, outcome.gain, outcome.shortfall))
        self._line = Line.through_latest(np.array(self._recent)) or self._line
        if self._wait_is_short() and self.baseline_patience < _MOST_PATIENCE:
            self.baseline_patience *= _LONGER
            self._recent.clear()

    def _wait_is_short(self) -> bool:
        if len(self._recent) < FEWEST:
            return False
        blocks = np.array(self._recent)
        gains, shortfalls = Mean.of(blocks[:, 2]), Mean.of(blocks[:, 3])
        harmless = max(_OF_THE_ERROR * gains.error, _OF_THE_GAIN * abs(gains.value))
        is_clear = abs(shortfalls.value) > _CLEAR * shortfalls.error
        return is_clear and unsettled_error(gains.value, shortfalls) > harmless

    def forget_present(self) -> None:
        """The latest blocks no longer say what the gain is now."""
        self._recent.clear()
        self._line = None

    def forget_mean(self) -> None:
        """The baseline is another. What was earned over the old one stays earned."""
        self.baseline_gains = self.baseline_shortfalls = Mean()
        self.forget_present()

    def present(self, seq: int, search_cost: float | None) -> tuple[float, float] | None:
        """The gain and its error, while the search reads this cost."""
        return self._line and self._line.at(seq, search_cost)

    def describe(self) -> dict[str, float | None]:
        gains, totals = self.baseline_gains, {"total": self.baseline_total}
        totals["spent"] = self.baseline_spent
        if gains.blocks < FEWEST:
            return {"gain": None, "low": None, "high": None, **totals}
        gain = gains.value
        reach = Z_95 * math.hypot(gains.error, unsettled_error(gain, self.baseline_shortfalls))
        return {"gain": gain, "low": gain - reach, "high": gain + reach, **totals}
