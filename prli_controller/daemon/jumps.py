"""Has each jump worked out away from the ticks, and brings back what came of it."""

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
