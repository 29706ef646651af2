"""Runs a seeker for the loop, and keeps what it has learnt across restarts and reloads."""

import bisect
from collections import deque
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np

from prli_controller.core.arrays import Vector
from prli_controller.core.saving.part import Part, Stored, number, numbers_by_name, point
from prli_controller.core.search.fallback import Fallback
from prli_controller.core.search.seeker import Break, Findings, Seeker, Space
from prli_controller.core.sensing.intake import Intake
from prli_controller.core.sensing.timeline import DEPTH

_SEARCHING = "unsettled", "searching"
_FLAT = "the cost does not respond to the inputs: the plant is flat or dead here"
_IF_FLAT = "; `prli explore` looks elsewhere, and `run_when` can say when the plant is off"
_NO_EFFECT = (
    "the cost's response to {} has faded, as when an inner loop saturates; "
    "the search has gone back to where it was clear, and probes wider"
)
_STOPPED = (
    "the plant seems to have stopped: the cost has fallen to near zero and does not respond, so "
    "the point is held; say when the plant runs with `run_when` under [duty]"
)


class Search(Part):
    REBUILT = ("seeker", "interval", "_space", "_tuning")
    STORED: ClassVar = {
        "estimate": point,
        "home": point,
        "jumps": int,
        "memory": numbers_by_name,
        "interval": number,
    }

    def __init__(self, seeker: Seeker, space: Space, interval: float, tuning: str) -> None:
        """Two seekers with the same `tuning` were built alike."""
        self.seeker, self.interval, self._space, self._tuning = seeker, interval, space, tuning
        self.fallback = Fallback(space, seeker.estimate)
        self.home: list[float] = seeker.estimate.tolist()
        """Where the search began."""
        self.target: Sequence[float] | None = None
        """The operating point with this tick's dither, once a period is under way."""
        self.breach: str | None = None
        """Which signal is beyond its keep level, if one is."""
        self._verdict = _SEARCHING
        self._since = 0
        """The first tick whose readings are the seeker's, since it last got the inputs."""
        self._skipped: deque[int] = deque(maxlen=DEPTH)
        """Later ticks that the seeker did not lead, and knows nothing of."""
        self._recalled: tuple[int, dict[str, float]] | None = None
        """What the seeker was given to recall, and after how many jumps."""

    def resume(self, stored: Stored, old: Self | None) -> None:
        if old and old._tuning == self._tuning:
            self.seeker = old.seeker
            return
        self.seeker.restart(self._space.feasible.project(np.array(stored["estimate"])))
        self.target = self.fallback.loss = self.breach = None
        memory = stored["memory"] if stored["interval"] == self.interval else {}
        self.seeker.recall(memory, np.array(stored["home"]))
        found = self.seeker.findings
        found.jumps = stored["jumps"]
        self._recalled = (found.jumps, memory) if memory else None
        if old:
            then = old.seeker.findings
            found.skipped, found.outliers = then.skipped, then.outliers
            found.taken_back = then.taken_back

    @property
    def estimate(self) -> Vector:
        loss = self.fallback.loss
        return (loss.place if loss else self.seeker.estimate).copy()

    @property
    def jumps(self) -> int:
        return self.seeker.findings.jumps

    @property
    def memory(self) -> dict[str, float]:
        """Until it has jumped, a seeker knows no better than what it recalled."""
        if self._recalled and self._recalled[0] == self.jumps:
            return self._recalled[1]
        return self.seeker.memory()

    def move_to(self, seq: int, point: Vector, kept: Sequence[bool] = ()) -> None:
        """Make this the operating point. The `kept` inputs stand where the search had put them."""
        self.target = None
        self.seeker.restart(self._space.feasible.project(point))
        self.fallback.move_to(seq, self.seeker.estimate, kept)

    def suspend(self, cause: Break) -> None:
        self.target = None
        self.seeker.suspend(cause)

    def forget_verdict(self) -> None:
        """Another reason is on show, so the next verdict is news."""
        self._verdict = _SEARCHING

    def go_on(self, seq: int, sent: Sequence[float]) -> None:
        if self.target is None:
            self._since = seq
            self._skipped.clear()
            self.seeker.go_on(sent)

    def skip(self, seq: int) -> None:
        self._skipped.append(seq)

    def recover(self, intake: Intake) -> None:
        """A good reading has come after a loss. If a move was the cause, the seeker keeps back."""
        if (
            loss := self.fallback.end(intake, self.seeker.findings)
        ) and loss.unreadable is not None:
            self.seeker.retreat(loss.place.copy(), loss.unreadable.copy())
            self.fallback.start_at(intake.timeline.seq, self.seeker.estimate, loss.earlier)

    def watch_levels(self, now: float, intake: Intake) -> None:
        values, self.breach = intake.board.known("steers", now), None
        for (name, sign, level), *_ in self.seeker.findings.limits:
            if name in values and sign * (values[name] - level) > 0:
                self.breach = f"{name} = {values[name]:g} is beyond its keep level of {level:g}"

    def advance(
        self, seq: int, sent: Sequence[float], names: Sequence[str]
    ) -> tuple[str, str] | None:
        """Begin a tick. If the verdict changes, returns the kind of event and the reason."""
        seeker = self.seeker
        self.target, found = seeker.next_target(sent), seeker.findings
        self.fallback.follow(seq, seeker.estimate, found.settled)
        if (verdict := _verdict(found, names)) == self._verdict:
            return None
        self._verdict = verdict
        return verdict

    def observe(self, now: float, age: int, cost: float, intake: Intake) -> None:
        if age:
            if (tick := intake.timeline.seq - age) < self._since:
                return
            age -= len(self._skipped) - bisect.bisect_right(self._skipped, tick)
        self.seeker.observe(age, cost, intake.board.known("steers", now))


def _verdict(found: Findings, names: Sequence[str]) -> tuple[str, str]:
    """The kind of event that marks what the search is doing, and the reason to show."""
    if found.settled:
        return "settled", "settled at the optimum"
    if found.is_exploring:
        return "exploring", "scanning the whole range for a better point"
    if found.stopped:
        return "flat", _STOPPED
    if found.lost_effect:
        return "no_effect", _NO_EFFECT.format(" and ".join(names[k] for k in found.lost_effect))
    if found.flat:
        # Only `auto` has phases, and only it can explore.
        return "flat", _FLAT + _IF_FLAT * (found.phase is not None)
    if found.blocked:
        beyond = " and ".join(str(each.limit) for each in found.limits if each.is_beyond)
        return "blocked", f"no point within reach allows {beyond}"
    return _SEARCHING
