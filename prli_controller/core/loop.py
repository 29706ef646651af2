"""One control loop: readings in, modes, the search, the limiter, set-points out."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from prli_controller.core import status
from prli_controller.core.arrays import Vector
from prli_controller.core.gain import GainMeter
from prli_controller.core.safety.limiter import Limiter
from prli_controller.core.safety.modes import (
    HOW_TO_RECOVER,
    LATCHED,
    Mode,
    Refused,
    Trigger,
    next_mode,
)
from prli_controller.core.saving import snapshot
from prli_controller.core.saving.part import Part, Stored, point
from prli_controller.core.search.seeker import Seeker
from prli_controller.core.search.supervisor import Search
from prli_controller.core.sensing.intake import Intake
from prli_controller.core.setup import Setup

_NO_READING_YET = "no good reading yet"
_REASONS = {
    "pause": "paused by an operator",
    "resume": "resumed by an operator; the next good reading starts the search",
    "manual": "set by an operator",
    "reset": "reset by an operator; the next good reading starts the search",
}
COMMANDS = tuple(_REASONS)


class Transition(NamedTuple):
    t: float
    kind: str
    """A mode that was entered, or "settled", "unsettled" or "flat"."""
    detail: str


class Loop(Part):
    REBUILT = ("setup", "sign", "_target", "_stopping", "_events", "_verdict")
    STORED: ClassVar = {"mode": Mode, "reason": str, "tripped_by_level": bool, "held": point}

    def __init__(self, setup: Setup, search: Search, limiter: Limiter, intake: Intake) -> None:
        self.setup, self.search, self.limiter, self.intake = setup, search, limiter, intake
        self.mode, self.reason = Mode.WAITING, _NO_READING_YET
        self.cost: float | None = None
        self.gain = GainMeter()
        self.held: list[float] = setup.start.tolist()
        """Where the inputs rest in every mode but seeking."""
        self.tripped_by_level = False
        self.sign = -1.0 if setup.goal == "maximize" else 1.0
        self._now = -math.inf
        self._watching_since = math.inf
        self._target: Sequence[float] = self.held
        self._connected = True
        self._cut_off: list[str] = []
        self._stopping = False
        self._under_way = False
        """The inputs have yet to reach where they are headed."""
        self._events: deque[Transition] = deque(maxlen=1000)
        self._verdict = (False, False)

    def ask(self, t: float) -> Vector:
        """The set-point to apply from time t on."""
        intake, limiter = self.intake, self.limiter
        previous = self._now
        if previous < t < math.inf:
            self._now = t
        now = self._now if self._now > -math.inf else 0.0
        if self.mode is Mode.SEEKING and previous > -math.inf:
            if intake.freshness.too_old(now - previous):
                self.seeker.restart()  # The caller stalled, so the period has a hole in it.
            elif intake.board.all_held:
                self._accept(now, intake.from_board(now))
        self._watch_readings(now)
        if intake.timeline.is_due(now):
            intake.timeline.begin_tick(now)
            # The very first set-point is the start, even if readings came before it.
            if self.mode is Mode.SEEKING and not self._stopping and previous > -math.inf:
                self._seek(now)
        before = limiter.sent
        parked = self._stopping or self.mode is Mode.TRIPPED
        target = self._target if self.mode is Mode.SEEKING and not parked else self.held
        if not self._connected:
            stuck = {name: before[self.setup.names.index(name)] for name in self._cut_off}
            target = self.setup.merge(target, stuck) if parked else before
        limiter.limit(now, target, confine=self._connected and not parked)
        if self._connected:
            self._under_way = not limiter.arrived
        intake.moves += limiter.sent != before
        intake.timeline.note_sent(limiter.sent)
        return np.array(limiter.sent)

    def tell(self, t: float, cost: float, seq: int | None = None) -> float | None:
        """A reading of the cost itself, taken at time t. Returns it if it was good."""
        if name := self.intake.board.cost_signal:
            return self.tell_signals(t, {name: cost}, seq)
        return self._accept(self._arrival(t), self.intake.from_cost(t, cost, seq))

    def tell_signals(
        self, t: float, values: Mapping[str, float], seq: int | None = None
    ) -> float | None:
        """Signals by name, taken at time t. Returns the cost, if they complete a good one."""
        now, board = self._arrival(t), self.intake.board
        if board.guarded:
            self._check_levels(now, values)  # Even a late message can trip.
        periods = self.seeker.findings.jumps + self.seeker.findings.skipped
        reading = self.intake.from_signals(t, now, values, seq, periods)
        if reading is None and self.mode is Mode.SEEKING and board.frozen():
            self._fire(now, Trigger.STALE, self.intake.explain_silence(now))
        if reading and board.all_held:
            # The search reads held values once, at the end of a tick, when all its changes are in.
            return reading[1]
        return self._accept(now, reading)

    def lose_signals(self, t: float, names: Iterable[str]) -> None:
        self.intake.board.void(names)

    def set_connected(self, t: float, connected: bool, names: Iterable[str] | None = None) -> None:
        """While set-points cannot reach the plant the output stands still, to resume from there.

        If only the inputs in `names` are cut off, the others can still go to `safe`.
        """
        self._connected = connected
        self._cut_off = list(self.setup.names if names is None else names)
        if not connected:
            self._fire(t, Trigger.STALE, "the link to the inputs is down")

    def adopt(self, t: float, values: Mapping[str, float]) -> None:
        """Go on from where the plant says that these inputs stand."""
        known = {name: value for name, value in values.items() if math.isfinite(value)}
        self.limiter.place(self.setup.merge(self.limiter.sent, known))
        self._under_way = True
        if self.mode is Mode.TRIPPED:
            self.held = self.setup.safe_or(self.setup.merge(self.held, known))
        # A search under way keeps its point, and so does an operator.
        if self.jumps == 0 and self.mode not in LATCHED:
            self.move_to(np.array(self.setup.merge(self.estimate.tolist(), known)))
            self.search.home = self.estimate.tolist()

    def command(self, t: float, name: str, values: Mapping[str, float] | None = None) -> None:
        """Obey an operator, or raise Refused."""
        if name not in COMMANDS:
            raise Refused(f"{name!r:.40} is not a command; choose {', '.join(COMMANDS)}")
        trigger, before = Trigger(name), self.mode
        next_mode(before, trigger)
        point = None
        if trigger is Trigger.MANUAL:
            point = self.setup.manual_point(self.limiter, self.estimate, values or {})
        if trigger is Trigger.RESET and before is Mode.TRIPPED:
            self._clear_trip(t)
        self._fire(t, trigger, _REASONS[name])
        if before in LATCHED and self.mode is Mode.WAITING:
            self.intake.board.restart_frozen_clocks(t)
        if point is not None:
            self.move_to(point)
        elif self.mode is not before and not self.intake.freshness.is_stale(t) and self._connected:
            self._fire(t, Trigger.READING, "readings are good")

    def trip(self, t: float, cause: str) -> None:
        """Go to `safe` and stay there until a reset. The first cause is kept."""
        if self.mode is not Mode.TRIPPED:
            self._park()
            self._fire(t, Trigger.TRIP, f"{cause}; {HOW_TO_RECOVER}")

    def stop(self, t: float) -> None:
        """Head for `safe` for good. The mode stays as it is, for the next start."""
        self._park()
        self._stopping = True

    def move_to(self, point: Vector) -> None:
        """Make this the operating point."""
        self.search.move_to(point)
        if not self._stopping:
            self._target = self.held = self.estimate.tolist()

    @property
    def seeker(self) -> Seeker:
        return self.search.seeker

    @property
    def home(self) -> Vector:
        return np.array(self.search.home)

    @property
    def estimate(self) -> Vector:
        return self.seeker.estimate.copy()

    @property
    def sent(self) -> Vector:
        return np.array(self.limiter.sent)

    @property
    def seq(self) -> int:
        return self.intake.timeline.seq

    @property
    def jumps(self) -> int:
        return self.seeker.findings.jumps

    @property
    def signal_names(self) -> tuple[str, ...]:
        return tuple(self.intake.board.channels)

    @property
    def rejected(self) -> Counter[str]:
        return self.intake.rejected + Counter(wild=self.seeker.findings.wild)

    @property
    def at_limit(self) -> list[bool]:
        """For each input, whether its operating point rests on `min` or `max`."""
        pairs = zip(self.seeker.estimate.tolist(), self.limiter.reach, strict=True)
        return [value <= low or value >= high for value, (low, high) in pairs]

    def drain_events(self) -> list[Transition]:
        events = list(self._events)
        self._events.clear()
        return events

    def status(self) -> dict[str, Any]:
        return status.describe(self)

    def snapshot(self) -> dict[str, Any]:
        return snapshot.take(self, self.setup.identity)

    def restore(self, stored: Stored) -> None:
        """Go on from a snapshot. The loop is untouched if that does not fit."""
        snapshot.resume(self, self.setup.identity, stored, check=self.setup.check_stored_point)

    def take_over(self, t: float, old: Self) -> None:
        """Go on from a loop of an earlier config. The operating point moves inside new limits."""
        snapshot.resume(self, self.setup.identity, old.snapshot(), old)
        # A sensor that reports on change will not say again that it is beyond a new level.
        self._check_levels(t, self.intake.board.latest)

    def resume(self, stored: Stored, old: Self | None) -> None:
        if self.mode is Mode.WAITING or (old is None and self.mode not in LATCHED):
            self.mode, self.reason = Mode.WAITING, _NO_READING_YET
        self._target = self.estimate.tolist()
        self.held = self.setup.safe_or(self.held) if self.mode is Mode.TRIPPED else self._target

    def _check_levels(self, now: float, values: Mapping[str, float | None]) -> None:
        if self.mode is not Mode.TRIPPED and (breach := self.intake.board.breach(values)):
            self.tripped_by_level = True
            self.trip(now, breach)

    def _arrival(self, t: float) -> float:
        return t if self._now < t < math.inf else self._now

    def _accept(self, now: float, reading: tuple[int, float] | None) -> float | None:
        if reading is None:
            return None
        age, self.cost = reading
        self.intake.freshness.hear(now)
        self.gain.add(self.cost, self.seeker.findings.jumps == 0)
        if self.mode is not Mode.SEEKING and self._connected:
            self._fire(now, Trigger.READING, "readings are good")
        if self.mode is Mode.SEEKING:
            try:
                self.seeker.observe(age, self.sign * self.cost)
            except Exception as error:
                self._trip_on(now, error)
        return self.cost

    def _watch_readings(self, now: float) -> None:
        freshness = self.intake.freshness
        if freshness.heard_at > now:  # A reading dated in the future buys no extra time.
            freshness.heard_at = now
        if self._watching_since > now:
            self._watching_since = now
        if self.mode is Mode.SEEKING:
            if freshness.is_stale(now):
                self._fire(now, Trigger.STALE, self.intake.explain_silence(now))
        elif self.intake.board.all_held and not self.intake.board.lacking(now):
            self._accept(now, self.intake.from_board(now))
        limit = self.setup.trip_after
        if limit and now - max(freshness.heard_at, self._watching_since) > limit:
            self.trip(now, f"no good reading for trip_after = {limit:g} s")

    def _seek(self, now: float) -> None:
        try:
            self._target = self.seeker.next_target(self.limiter.sent)
        except Exception as error:
            self._trip_on(now, error)
        found = self.seeker.findings
        if (found.settled, found.flat) != self._verdict:
            self._verdict = found.settled, found.flat
            kind, self.reason = status.verdict(found)
            self._events.append(Transition(now, kind, self.reason))

    def _trip_on(self, now: float, error: Exception) -> None:
        self.trip(now, f"the algorithm failed with {type(error).__name__}: {error}")

    def _fire(self, t: float, trigger: Trigger, reason: str) -> None:
        mode = next_mode(self.mode, trigger)
        if mode is self.mode:
            return
        self.mode, self.reason = mode, reason
        self._events.append(Transition(t, mode.value, reason))
        if mode is not Mode.TRIPPED and not self._stopping:
            self._target = self.held = self.estimate.tolist()
        if mode is Mode.SEEKING:
            self._verdict = (False, False)
            try:
                self.seeker.restart()
            except Exception as error:
                self._trip_on(t, error)

    def _park(self) -> None:
        """Inputs with no `safe` drop the dither, but do not finish a ramp that is under way."""
        resting = self.estimate.tolist() if self.mode is Mode.SEEKING else self.held
        if self._under_way and self.mode is not Mode.TRIPPED:
            resting = self.limiter.sent
        self.held = self.setup.safe_or(resting)
        self.limiter.hurry()

    def _clear_trip(self, t: float) -> None:
        board = self.intake.board
        if breach := board.breach(board.latest):
            raise Refused(f"`reset` is refused while {breach}")
        if self.tripped_by_level:
            self.move_to(self.home)  # The last operating point may be what tripped it.
        self.tripped_by_level = False
        self._watching_since = self._arrival(t)
