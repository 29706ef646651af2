"""Ticks on absolute monotonic deadlines. A tick that is missed is skipped, never made up."""

import asyncio
import ctypes
import os
import sys
import time
from collections.abc import Callable
from typing import Protocol

_TFD_TIMER_ABSTIME = 1


class _Alarm(Protocol):
    def set(self, deadline: float) -> None: ...
    def close(self) -> None: ...


class LoopAlarm:
    """Works everywhere, but the event loop rounds its waits up to a millisecond."""

    def __init__(self, ring: Callable[[], None]) -> None:
        self._ring = ring
        self._handle: asyncio.TimerHandle | None = None

    def set(self, deadline: float) -> None:
        self.close()
        self._handle = asyncio.get_running_loop().call_at(deadline, self._ring)

    def close(self) -> None:
        if self._handle:
            self._handle.cancel()


class TimerfdAlarm:
    """Linux's timer, good to tens of microseconds. `os` has it only from Python 3.13."""

    def __init__(self, ring: Callable[[], None]) -> None:
        # PyDLL keeps the GIL: these calls never block, and winning it back could take a while.
        libc = ctypes.PyDLL(None, use_errno=True)
        self._settime = libc.timerfd_settime
        self._spec = (ctypes.c_long * 4)()  # struct itimerspec: repeat, then expiry
        self._fd = libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        if self._fd < 0:
            raise OSError(ctypes.get_errno(), "timerfd_create")
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._fd, ring)

    def set(self, deadline: float) -> None:
        # Setting the timer also clears its expiry, so there is nothing to read.
        self._spec[2], self._spec[3] = divmod(int(deadline * 1e9) + 1, 10**9)
        self._settime(self._fd, _TFD_TIMER_ABSTIME, self._spec, None)

    def close(self) -> None:
        self._loop.remove_reader(self._fd)
        os.close(self._fd)


def best_alarm(ring: Callable[[], None]) -> _Alarm:
    if sys.platform == "linux":
        try:
            return TimerfdAlarm(ring)
        except (OSError, AttributeError):
            pass
    return LoopAlarm(ring)


class Ticker:
    """Calls `on_tick(lateness, missed)` at once and then every `interval` seconds."""

    def __init__(
        self,
        interval: float,
        on_tick: Callable[[float, int], None],
        make_alarm: Callable[[Callable[[], None]], _Alarm] = best_alarm,
    ) -> None:
        self._on_tick = on_tick
        self._alarm = make_alarm(self._ring)
        self.restart(interval)

    def restart(self, interval: float) -> None:
        """Begin a new grid of deadlines now."""
        self.interval = interval
        self._origin = self.deadline = time.monotonic()
        self._index = 0
        self._alarm.set(self.deadline)

    def close(self) -> None:
        self._alarm.close()

    def _ring(self) -> None:
        now = time.monotonic()
        missed, lateness = divmod(max(now - self.deadline, 0.0), self.interval)
        # Counting from the origin keeps rounding errors from adding up.
        self._index += int(missed) + 1
        self.deadline = self._origin + self._index * self.interval
        self._alarm.set(self.deadline)
        self._on_tick(lateness + missed * self.interval, int(missed))
