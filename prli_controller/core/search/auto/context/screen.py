"""Decides which readings of the context signals the search believes."""

import math
from collections.abc import Mapping, Sequence

from prli_controller.core.search.auto.state.context_rule import Follower

# A value is in doubt if it leaps out of the range seen so far, by so many of the signal's usual
# changes. Those are a mean over about the second number.
_LEAP, _CHANGES_REMEMBERED = 8.0, 16
# It is believed once the signal has stayed there and taken so many values. A failed sensor and a
# stopped plant repeat one, and after as many readings such a signal counts as lost.
_TO_DECIDE = 3


class ContextScreen:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = tuple(names)
        self.values = [math.nan] * len(names)
        """The last of each that was believed."""
        self.is_in_doubt = False
        """It is too early to say whether a signal has leapt or failed."""
        self.is_back = False
        """A signal that was lost has just come back, and may have moved meanwhile."""
        self._usual = [0.0] * len(names)
        self._doubted: list[list[float]] = [[] for _ in names]
        self._lapses = [0] * len(names)

    def hear(self, signals: Mapping[str, float], follower: Follower) -> None:
        self.values, self.is_in_doubt, self.is_back = self.values.copy(), False, False
        ranges = zip(self._names, follower.low.tolist(), follower.high.tolist(), strict=True)
        for k, (name, low, high) in enumerate(ranges):
            if name not in signals:
                continue
            value, usual = signals[name], self._usual[k] or high - low
            change = abs(value - self.values[k])
            if low < high and not (low <= value <= high or change <= _LEAP * usual):
                self._doubted[k] = list(dict.fromkeys([*self._doubted[k], value]))
                if len(self._doubted[k]) < _TO_DECIDE:
                    self._lapses[k] += 1
                    self.is_in_doubt |= self._lapses[k] < _TO_DECIDE
                    continue
            if change > 0:
                self._usual[k] += (change - self._usual[k]) / (
                    _CHANGES_REMEMBERED if self._usual[k] else 1
                )
            self.is_back |= self._lapses[k] >= _TO_DECIDE
            self.values[k], self._doubted[k], self._lapses[k] = value, [], 0
