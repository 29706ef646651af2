"""The thread that works jumps out, and keeps out of the way of the ticks."""

import asyncio
import contextlib
import math
import sys
import threading
import time
from collections.abc import Callable

from prli_controller.core.search.seeker import Work
from prli_controller.daemon.jumps import Done

# A tick loses the interpreter at each system call, and can take a millisecond in all to get it
# back. That matters only at intervals shorter than this, and giving way slows a jump by a third.
_GIVES_WAY_BELOW = 0.004
# It gives way so long before a tick is due, and for at most so long at a time, in seconds.
_AHEAD, _LONGEST_PAUSE = 0.00005, 0.01


class JumpThread:
    """One at a time, so a plug-in's `update` never runs twice at once. It cannot delay an exit."""

    def __init__(self, on_done: Callable[[Done], None]) -> None:
        self.last_took = 0.0
        self._on_done, self._event_loop = on_done, asyncio.get_running_loop()
        self._next: tuple[object, Work] | None = None
        self._is_closed = False
        self._changed = threading.Condition()
        self._give_way_at = math.inf
        self._ticked = threading.Lock()
        """Released by each tick. An `Event` would cost a tick several times as much."""
        threading.Thread(target=self._work, name="jump", daemon=True).start()

    def submit(self, jump: object, work: Work) -> None:
        """It replaces a jump that has not begun, since the loop wants only its latest."""
        with self._changed:
            self._next = jump, work
            self._changed.notify()

    def note_tick(self, next_deadline: float, interval: float) -> None:
        """Call it as each tick ends."""
        self._give_way_at = next_deadline - _AHEAD if interval < _GIVES_WAY_BELOW else math.inf
        if self._ticked.locked():
            self._ticked.release()

    def close(self) -> None:
        with self._changed:
            self._is_closed, self._give_way_at = True, math.inf
            self._changed.notify()

    def _work(self) -> None:
        while self._do_next():
            pass

    def _do_next(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._next or self._is_closed)
            task, self._next = self._next, None
        if task is None or self._is_closed:
            return False
        began = time.monotonic()
        sys.setprofile(self._give_way if self._give_way_at < math.inf else None)
        done = Done.by(*task)
        sys.setprofile(None)
        self.last_took = time.monotonic() - began
        with contextlib.suppress(RuntimeError):  # the event loop has closed
            self._event_loop.call_soon_threadsafe(self._on_done, done)
        return True

    def _give_way(self, frame: object, event: str, argument: object) -> None:
        """Python calls this at each call and return of a jump, whoever wrote its code."""
        if time.monotonic() > self._give_way_at:
            self._ticked.acquire(timeout=_LONGEST_PAUSE)
