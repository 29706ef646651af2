"""Ticks on absolute monotonic deadlines. A tick that is missed is skipped, never made up."""

import asyncio
import contextlib
import ctypes
import os
import sys
import time
from collections.abc import Callable
from typing import Protocol

_TFD_TIMER_ABSTIME = 1
_NS = 10**9


class _Alarm(Protocol):
    """Rings at or soon after each deadline, and may ring once too often. Times are in ns."""

    def start(self, first: int, step: int) -> None: ...
    def next(self, deadline: int) -> None: ...
    def close(self) -> None: ...


class LoopAlarm:
    """Works everywhere, but the event loop rounds its waits up to a millisecond."""

    def __init__(self, ring: Callable[[], None]) -> None:
        self._ring = ring
        self._handle: asyncio.TimerHandle | None = None

    def start(self, first: int, step: int) -> None:
        self.next(first)

    def next(self, deadline: int) -> None:
        self.close()
        self._handle = asyncio.get_running_loop().call_at(deadline / _NS, self._ring)

    def close(self) -> None:
        if self._handle:
            self._handle.cancel()


class TimerfdAlarm:
    """Linux's timer, good to tens of microseconds. `os` has it only from Python 3.13."""

    def __init__(self, ring: Callable[[], None]) -> None:
        self._ring = ring
        self._libc = ctypes.CDLL(None, use_errno=True)
        self._fd = self._libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        if self._fd < 0:
            raise OSError(ctypes.get_errno(), "timerfd_create")
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._fd, self._expired)

    def start(self, first: int, step: int) -> None:
        itimerspec = (ctypes.c_long * 4)(*divmod(step, _NS), *divmod(first, _NS))
        if self._libc.timerfd_settime(self._fd, _TFD_TIMER_ABSTIME, itimerspec, None) < 0:
            raise OSError(ctypes.get_errno(), "timerfd_settime")

    def next(self, deadline: int) -> None:
        """The kernel keeps the grid, which costs a third less than setting each deadline."""

    def close(self) -> None:
        self._loop.remove_reader(self._fd)
        os.close(self._fd)

    def _expired(self) -> None:
        try:
            os.read(self._fd, 8)
        except BlockingIOError:  # restarted since it became readable
            return
        self._ring()


def best_alarm(ring: Callable[[], None]) -> _Alarm:
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            return TimerfdAlarm(ring)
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

    @property
    def deadline(self) -> float:
        return self._due / _NS

    def restart(self, interval: float) -> None:
        """Begin a new grid of deadlines now."""
        self.interval = interval
        # In whole nanoseconds, no rounding error adds up.
        self._due, self._step = time.monotonic_ns(), round(interval * _NS)
        self._alarm.start(self._due, self._step)

    def close(self) -> None:
        self._alarm.close()

    def _ring(self) -> None:
        late = time.monotonic_ns() - self._due
        missed = late // self._step
        if late >= 0:
            self._due += (missed + 1) * self._step
        self._alarm.next(self._due)
        if late >= 0:
            self._on_tick(late / _NS, missed)
