"""Puts a recording on one steady time scale, though the wall clock was set while it was made.

Within a run, durations come from the monotonic clock. Between runs there is only the wall clock.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from prli_controller.journal.store import Event

CLOCK_SET = "clock_set"
"""The kind of event that marks a step of the wall clock."""
SMALLEST_STEP = 1.0
# Each restart and each step makes an event, so the next event is seldom many stretches on.
_LOOK_AHEAD = 20
_ENDING_KINDS = ("stopping", "stopped", "not_safe")


@dataclass
class Stretch:
    """A part of one run in which the wall clock was not set."""

    run: int
    epoch: float
    """The wall clock's time at t = 0."""
    first: float
    last: float

    def distance_to(self, time: float) -> float:
        return max(self.epoch + self.first - time, time - self.epoch - self.last, 0.0)


class SteadyClock:
    """It agrees with the wall clock as that stood at the end of the recording."""

    def __init__(self, stretches: Sequence[Stretch]) -> None:
        self._stretches = stretches
        firsts = {stretch.run: stretch for stretch in reversed(stretches)}
        lasts = {stretch.run: stretch for stretch in stretches}
        self.epochs: dict[int, float] = {}
        """For each run, the steady time at t = 0."""
        later = None
        for run, last in reversed(lasts.items()):
            self.epochs[run] = last.epoch
            if later is not None:
                # A machine with no battery starts in the past, and learns the time a little later.
                began, ended = firsts[later].first, last.epoch + last.last
                pauses = (each.epoch + began - ended for each in (firsts[later], lasts[later]))
                pause = next((seconds for seconds in pauses if seconds >= 0), 0.0)
                self.epochs[run] = self.epochs[later] + began - pause - last.last
            later = run

    def events(self, events: Iterable[Event]) -> list[Event]:
        """The same events, in the order given, at their steady times."""
        steady, index, latest = [], 0, -math.inf
        for event in events:
            time = event.time
            if self._stretches:
                index = self._stretch_of(event, index, latest)
                time = self._time_of(event, index)
            latest = max(latest, time)
            steady.append(event._replace(time=latest))
        return steady

    def _time_of(self, event: Event, index: int) -> float:
        stretch = self._stretches[index]
        return event.time - stretch.epoch + self.epochs[stretch.run]

    def _stretch_of(self, event: Event, first: int, latest: float) -> int:
        """After a step back, a time fits two stretches. The order of the events says which."""

        def misfit(index: int) -> tuple[float, float]:
            stretch = self._stretches[index]
            outside = max(stretch.distance_to(event.time), latest - self._time_of(event, index))
            offset = 0.0
            if event.kind in _ENDING_KINDS:
                offset = abs(stretch.epoch + stretch.last - event.time)
            elif event.kind in ("started", CLOCK_SET):
                offset = abs(stretch.epoch + stretch.first - event.time)
            return max(outside, SMALLEST_STEP), offset

        here, *following = self._stretches[first : first + 2]
        is_pruned = latest < self.epochs[here.run] + here.first - SMALLEST_STEP
        if event.kind == CLOCK_SET and following and following[0].run == here.run and not is_pruned:
            first += 1
        best, end = first, len(self._stretches)
        for index in range(first, end if latest == -math.inf else min(end, first + _LOOK_AHEAD)):
            best = min(best, index, key=misfit)
            if misfit(best) <= (SMALLEST_STEP, SMALLEST_STEP):
                break
        return best
