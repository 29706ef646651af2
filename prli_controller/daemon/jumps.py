"""Has each jump worked out away from the ticks, and brings back what came of it."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from prli_controller.core.loop import failure_of_the_algorithm
from prli_controller.core.search.seeker import Work
from prli_controller.daemon.event_log import EventLog
from prli_controller.journal.recorder import Recorder

# A jump that has taken so many seconds, and so many intervals, is taken to hang.
_HANGS_AFTER, _HANGS_AFTER_INTERVALS = 60.0, 10
# A longer gap between two looks at a jump was a stall of the whole daemon, and the jump's too.
_LONGEST_GAP = 2.0


class Done(NamedTuple):
    jump: object
    outcome: Any
    error: BaseException | None = None

    @classmethod
    def by(cls, jump: object, work: Work) -> "Done":
        try:
            return cls(jump, work())
        except BaseException as error:  # a plug-in may call sys.exit
            return cls(jump, None, error)


class Jumps:
    """Like the engine, it has no thread or clock of its own."""

    def __init__(self, recorder: Recorder, event_log: EventLog) -> None:
        self.hand_out: Callable[[object, Work], None] | None = None
        """Has the work done elsewhere. Without it, a jump runs inside its tick."""
        self._recorder, self._event_log = recorder, event_log
        self._out_for = self._watched_at = 0.0

    def ask(self, t: float, may_wait: bool) -> list[float] | None:
        """The set-point; or, if it may wait for a jump that has just gone out, None."""
        recorder = self._recorder
        if self.hand_out is None:
            return recorder.ask(t)
        if (sent := recorder.try_ask(t)) is not None:
            return sent
        self._out_for, self._watched_at = 0.0, t
        self.hand_out(recorder.loop.jump_out, recorder.loop.seeker.jump_work())
        return None if may_wait else recorder.ask(t)

    def take_back(self, t: float, done: Done) -> None:
        is_wanted = done.jump is self._recorder.loop.jump_out
        if done.error is None:
            if is_wanted:
                self._recorder.finish_jump(t, done.outcome)
        elif is_wanted:
            self._recorder.call("trip", t, failure_of_the_algorithm(done.error))
        else:
            why = failure_of_the_algorithm(done.error)
            self._event_log.event("jump_failed", f"{why}, in a jump that was no longer wanted")

    def watch(self, t: float) -> None:
        loop = self._recorder.loop
        limit = max(_HANGS_AFTER, _HANGS_AFTER_INTERVALS * loop.setup.interval)
        self._out_for += min(t - self._watched_at, _LONGEST_GAP)
        self._watched_at = t
        if loop.jump_out is not None and self._out_for > limit:
            self._recorder.call("trip", t, f"the algorithm has not ended a jump in {limit:g} s")


class JumpThread:
    """One at a time, so a plug-in's `update` never runs twice at once. It cannot delay an exit."""

    def __init__(self, on_done: Callable[[Done], None]) -> None:
        self.last_took = 0.0
        self._on_done, self._event_loop = on_done, asyncio.get_running_loop()
        self._next: tuple[object, Work] | None = None
        self._is_closed = False
        self._changed = threading.Condition()
        threading.Thread(target=self._work, name="jump", daemon=True).start()

    def submit(self, jump: object, work: Work) -> None:
        """It replaces a jump that has not begun, since the loop wants only its latest."""
        with self._changed:
            self._next = jump, work
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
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
        done = Done.by(*task)
        self.last_took = time.monotonic() - began
        with contextlib.suppress(RuntimeError):  # the event loop has closed
            self._event_loop.call_soon_threadsafe(self._on_done, done)
        return True
