"""Turns the caller's times into ones that never run backwards."""

import math

from prli_controller.core.saving.part import Part

# Beyond these, adding a tick to a time would soon be lost in rounding.
_LARGEST_START = 1e13
_LONGEST_LEAP = 1e7


class Clock(Part):
    """If the caller's clock steps back, time goes on from where it was, so that ramps do too."""

    REBUILT = ("_interval",)

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self.now = -math.inf
        """The time of the last ask."""
        self._origin = self._former_origin = (0.0, 0.0)
        """One moment, on the caller's clock and on this one."""

    def place(self, t: float) -> tuple[float, float]:
        """`t` on this clock, or NaN if it is no time; and when a call dated `t` is made."""
        theirs, ours = self._origin
        at = ours + (t - theirs) if -math.inf < t < math.inf else math.nan
        return at, at if at > self.now else self.now if self.now > -math.inf else 0.0

    def arrival(self, t: float) -> float:
        """When a call dated `t` is taken to be made: never before the last ask."""
        return self.place(t)[1]

    def advance(self, t: float) -> float:
        theirs, ours = self._former_origin
        if 0 <= (at := ours + (t - theirs)) - self.now <= _LONGEST_LEAP:
            # If the origin has moved, that was for one stray time, and no step.
            self._origin, self.now = self._former_origin, at
            return at
        at, arrival = self.place(t)
        if math.isnan(at):
            return arrival
        if self.now == -math.inf:
            if abs(at) > _LARGEST_START:
                at = 0.0
                self._origin = self._former_origin = t, at
        elif at - self.now > _LONGEST_LEAP:
            at = self.now + _LONGEST_LEAP
            self._origin = self._former_origin = t, at
        elif at < self.now - self._interval:
            self._origin, self._former_origin = (t, self.now), self._origin
        if at > self.now:
            self.now = at
        return self.now
