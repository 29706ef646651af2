"""Notices an actuator that does not follow its set-point. Time is an argument."""

import math
from collections.abc import Mapping

from prli_controller.config.model import Config
from prli_controller.config.plant import Input

_FEWEST_READINGS = 3


def tolerance_of(entry: Input) -> float:
    """How far a read-back may be from the set-point."""
    if entry.read_back and entry.read_back.tolerance:
        return entry.read_back.tolerance
    span = entry.limits.high - entry.limits.low
    return max(0.01 * span if math.isfinite(span) else 1e-6, 0.51 * (entry.resolution or 0))


def patience_of(entry: Input, interval: float) -> float:
    """The seconds that the actuator may take to follow."""
    if entry.read_back and entry.read_back.within:
        return entry.read_back.within
    poll = entry.read_back.poll if entry.read_back else None
    return max(10.0, 5 * interval, 2 * (entry.min_interval or 0), 2 * (poll or 0))


class _Actuator:
    def __init__(self, entry: Input, interval: float) -> None:
        self._name = entry.name
        self._tolerance = tolerance_of(entry)
        self._patience = patience_of(entry, interval)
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

    def check(self, t: float, value: float) -> str | None:
        if self._sent is None:
            self._window_start = t
        elif t - self._window_start >= self._patience:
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
        if abs(value - self._position) > self._tolerance:
            self._unanswered_since = min(self._unanswered_since, t)
            if t - self._unanswered_since > 3 * self._patience:
                return (
                    f"input {self._name} is stuck, or has stopped reporting: no read-back for "
                    f"{3 * self._patience:g} s (if it reports seldom, raise read_back.within)"
                )
        return None

    def hear(self, t: float, position: float) -> None:
        self._position, self._unanswered_since = position, math.inf
        if self._sent is None:
            return
        tolerance = self._tolerance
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
        still = missed and t - self._still_since >= 2 * self._patience
        self._stuck = max(self._strays, self._still_misses * still) >= _FEWEST_READINGS


class ReadBackWatch:
    """Make a new one after an outage or a trip, to give every actuator its time anew."""

    def __init__(self, config: Config) -> None:
        interval = config.timing.interval
        self._actuators = {e.name: _Actuator(e, interval) for e in config.inputs if e.reads_back}

    def hear(self, t: float, positions: Mapping[str, float]) -> None:
        for name, position in positions.items():
            if name in self._actuators and math.isfinite(position):
                self._actuators[name].hear(t, position)

    def check(self, t: float, sent: Mapping[str, float]) -> str | None:
        """Call it with each set-point. If an actuator is stuck, returns a sentence that says so."""
        verdict = None
        for name, actuator in self._actuators.items():
            verdict = actuator.check(t, sent[name]) or verdict
        return verdict
