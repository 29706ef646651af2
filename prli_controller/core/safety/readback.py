"""Notices an actuator that does not follow its set-point."""

import math

_FEWEST_READINGS = 3


class ReadBackWatch:
    """Make a new one after an outage or a reset, to give the actuator its time anew."""

    def __init__(self, name: str, tolerance: float, patience: float) -> None:
        self._name, self.tolerance, self.patience = name, tolerance, patience
        self._sent: float | None = None
        # The range of the set-points in this window of time, and in the one before it.
        self._window_start = 0.0
        self._window = (math.inf, -math.inf)
        self._window_before = (-math.inf, math.inf)
        self._position = self._resting_at = math.nan
        self._strays = self._still_misses = 0
        self._still_since = 0.0
        self._unanswered_since = math.inf
        self._stuck = False

    @property
    def is_astray(self) -> bool:
        """Whether the last read-back is more than the actuator lagging behind."""
        return self._strays > 0 or self._still_misses > 1

    def check(self, t: float, value: float) -> str | None:
        """Call it with each set-point. If the actuator is stuck, returns a sentence on that."""
        if self._sent is None:
            self._window_start = t
        elif t - self._window_start >= self.patience:
            self._window_before, self._window = self._window, (self._sent, self._sent)
            self._window_start = t
        self._window = min(self._window[0], value), max(self._window[1], value)
        self._sent = value
        if self._stuck:
            return (
                f"input {self._name} is stuck: "
                f"it reads back {self._position:g} and was set to {value:g}"
            )
        # A device that reports on change says nothing at all when it is stuck.
        if abs(value - self._position) > self.tolerance:
            self._unanswered_since = min(self._unanswered_since, t)
            if t - self._unanswered_since > 3 * self.patience:
                return (
                    f"input {self._name} is stuck, or has stopped reporting: no read-back for "
                    f"{3 * self.patience:g} s (if it reports seldom, raise read_back.within)"
                )
        return None

    def hear(self, t: float, position: float) -> None:
        self._position, self._unanswered_since = position, math.inf
        if self._sent is None:
            return
        tolerance = self.tolerance
        low = min(self._window[0], self._window_before[0])
        high = max(self._window[1], self._window_before[1])
        self._strays = 0 if low - tolerance <= position <= high + tolerance else self._strays + 1

        # An actuator that is stuck amid the dither never leaves that range, but it never moves.
        was_asked_to_move = max(high - position, position - low) > tolerance
        if not (was_asked_to_move and abs(position - self._resting_at) <= tolerance / 4):
            self._resting_at, self._still_misses = position, 0
        missed = abs(position - self._sent) > tolerance
        if missed and not self._still_misses:
            self._still_since = t
        self._still_misses += missed
        still = missed and t - self._still_since >= 2 * self.patience
        self._stuck = max(self._strays, self._still_misses * still) >= _FEWEST_READINGS
