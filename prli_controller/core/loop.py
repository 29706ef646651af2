"""One control loop. A tick goes: sense, interlock, mode, search, limit."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np

from prli_controller.core import status
from prli_controller.core.arrays import Vector
from prli_controller.core.baseline.comparison import LEFT_EARLY, Baseline
from prli_controller.core.gain import StartCost
from prli_controller.core.safety.interlock import Interlock
from prli_controller.core.safety.limiter import Limiter
from prli_controller.core.safety.modes import (
    EXPLORE,
    HOW_TO_RECOVER,
    LATCHED,
    Mode,
    ModeSwitch,
    Refused,
    Transition,
    Trigger,
    trigger_of,
)
from prli_controller.core.safety.outputs import Outputs
from prli_controller.core.saving import snapshot
from prli_controller.core.saving.part import Part, Stored
from prli_controller.core.search.seeker import Seeker
from prli_controller.core.search.supervisor import Search
from prli_controller.core.sensing.clock import Clock
from prli_controller.core.sensing.intake import Intake, Reading
from prli_controller.core.setup import Setup

# A tick asks for this often, and an enum's member is slow to look up.
_SEEKING = Mode.SEEKING


def failure_of_the_algorithm(error: BaseException) -> str:
    return f"the algorithm failed with {type(error).__name__}: {error}"


class Loop(Part):
    """Public calls take the caller's time `t`. Everything else takes the loop's own, `now`."""

    REBUILT = ("setup", "sign")

    def __init__(
        self,
        setup: Setup,
        intake: Intake,
        interlock: Interlock,
        search: Search,
        outputs: Outputs,
        baseline: Baseline,
    ) -> None:
        self.setup, self.intake, self.interlock = setup, intake, interlock
        self.search, self.outputs, self.baseline = search, outputs, baseline
        self.clock, self.modes, self.gain = Clock(setup.interval), ModeSwitch(), StartCost()
        self.sign = -1.0 if setup.goal == "maximize" else 1.0
        self.cost: float | None = None
        self._stopping = False
        self._rest()

    def ask(self, t: float) -> Vector:
        """The set-point to apply from time t on."""
        return self._set_point(*self._watch(t))

    def try_ask(self, t: float) -> Vector | None:
        """As `ask`, but if a jump is due it goes out, and None is returned. Then ask again."""
        previous, now = self._watch(t)
        if self.search.seeker.is_jump_due and self._is_searching(now):
            try:
                self.seeker.begin_jump(self.limiter.sent)
            except Exception as error:
                self._trip_on(now, error)
            else:
                return None
        return self._set_point(previous, now)

    @property
    def jump_out(self) -> object | None:
        """The jump that is awaited. Once the loop stops seeking, it is never wanted again."""
        is_wanted = self.mode is _SEEKING and not (self._stopping or self.search.fallback.loss)
        return self.seeker.jump_out if is_wanted else None

    def _is_searching(self, now: float) -> bool:
        """Whether an ask would now advance the seeker."""
        is_held = self._stopping or self.search.fallback.loss or self.mode is not _SEEKING
        is_blind = self.interlock.blind_since is not None
        return not (is_held or is_blind) and self.intake.timeline.is_due(now)

    def _watch(self, t: float) -> tuple[float, float]:
        """Sense, interlock, mode. Returns the times of the last ask and of this one."""
        intake, interlock = self.intake, self.interlock
        previous, now = self.clock.now, self.clock.advance(t)
        self._sense(previous, now)
        if interlock.is_armed and (cause := interlock.watch(now, intake)):
            self._trip(now, cause)
        if self.modes.mode is _SEEKING and (interlock.must_hold or intake.is_unreadable(now)):
            self._hold(now)
        return previous, now

    def _set_point(self, previous: float, now: float) -> Vector:
        is_new = self.intake.timeline.begins_tick(now)
        # The very first set-point is the start, even if readings came before it.
        if is_new and previous > -math.inf and not self.outputs.is_parked:
            self._search(now)
        return np.array(self._limit(now))

    def _sense(self, previous: float, now: float) -> None:
        intake, board = self.intake, self.intake.board
        if intake.latest_arrival > now:
            intake.date_back(now)
        if self.modes.mode is not _SEEKING:
            if board.all_held and not board.lacking(now):
                self._accept(now, intake.from_board(now))
        elif previous == -math.inf:
            pass
        elif intake.freshness.too_old(now - previous):
            # The caller stalled, so the period has a hole in it, and no move caused the silence.
            intake.begin_outage()
            self._begin_search(now)
        elif board.all_held:
            self._accept(now, intake.from_board(now))

    def _search(self, now: float) -> None:
        modes, search, intake = self.modes, self.search, self.intake
        if modes.mode is _SEEKING:
            if self.interlock.blind_since is not None:
                return
            try:
                if self.baseline.is_on:
                    self._report(now, self.baseline.advance(now, intake, search, self.outputs))
                if self.baseline.target:
                    return
                verdict = search.advance(intake.timeline.seq, self.outputs.limiter.sent)
            except Exception as error:
                self._trip_on(now, error)
            else:
                if verdict:
                    modes.announce(now, *verdict)
        elif modes.mode not in LATCHED:
            intake.board.restart_frozen_clocks(now, frozen_too=False)
            if self.outputs.is_live and not intake.in_outage and not self.baseline.target:
                search.fallback.wait(now, intake, search.seeker.findings, self.outputs.under_way)
                if search.fallback.loss:
                    self._rest()

    def _report(self, now: float, trouble_at_baseline: str | None) -> None:
        if trouble_at_baseline:
            self.modes.note(now, LEFT_EARLY, trouble_at_baseline)

    def _limit(self, now: float) -> list[float]:
        outputs, intake = self.outputs, self.intake
        if outputs.awaits_guards and not self.interlock.unknown(now, intake.board):
            outputs.awaits_guards = False
        before, target = outputs.limiter.sent, self.baseline.target or self.search.target
        if self.modes.mode is not _SEEKING or target is None:
            target = outputs.held
        elif self.interlock.blind_since is not None:
            target = before
        sent = outputs.send(now, target)
        intake.moves += sent != before and not intake.board.inputs_rest
        intake.timeline.note_sent(sent)
        return sent

    def tell(self, t: float, cost: float, seq: float | None = None) -> float | None:
        """A reading of the cost itself, taken at time t. Returns it if it was good."""
        if name := self.intake.board.cost_signal:
            return self.tell_signals(t, {name: cost}, seq)
        dated, now = self.clock.place(t)
        return self._accept(now, self.intake.from_cost(dated, now, cost, seq))

    def tell_signals(
        self, t: float, values: Mapping[str, float], seq: float | None = None
    ) -> float | None:
        """Signals by name, taken at time t. Returns the cost, if they complete a good one."""
        (dated, now), board = self.clock.place(t), self.intake.board
        if self.interlock.levels and (cause := self.interlock.see(now, values, board)):
            self._trip(now, cause)
        found = self.search.seeker.findings
        periods = found.jumps + found.skipped
        reading = self.intake.from_signals(dated, now, values, seq, periods)
        if reading is None:
            if self.modes.mode is _SEEKING and board.frozen_at:
                self._hold(now)
            return None
        # The search reads held values once, at the end of a tick, when all its changes are in.
        return reading[1] if board.all_held else self._accept(now, reading)

    def tell_unproven(self, t: float, values: Mapping[str, float | None]) -> None:
        """Values that can trip the loop, but prove nothing if they are good."""
        now = self.clock.arrival(t)
        self.intake.latest_arrival = max(self.intake.latest_arrival, now)
        if cause := self.interlock.see(now, values, self.intake.board):
            self._trip(now, cause)

    def lose_signals(self, t: float, names: Iterable[str]) -> None:
        self.intake.lose(names)

    def set_connected(
        self, t: float, connected: bool, names: Iterable[str] | None = None, why: str = ""
    ) -> None:
        """Whether set-points reach the plant. If not, `names` are the inputs that are cut off."""
        self.outputs.connect(() if connected else list(names or self.setup.names))
        if connected:
            self.intake.in_outage = False
        else:
            self.intake.begin_outage()
            self._fire(
                self.clock.arrival(t), Trigger.STALE, why or "the link to the inputs is down"
            )

    def adopt(self, t: float, values: Mapping[str, float]) -> None:
        """Go on from where the plant says that these inputs stand."""
        # A search keeps its point, and so does an operator. Only a start is taken from the plant.
        if (first := self.outputs.adopt(values)) and self.modes.mode is not Mode.MANUAL:
            start = np.array(self.setup.merge(self.estimate.tolist(), first))
            self._move_to(self.clock.arrival(t), start)
            self.search.home = self.estimate.tolist()

    def command(self, t: float, name: str, values: Mapping[str, float] | None = None) -> None:
        """Obey an operator, or raise Refused."""
        now, before, board = self.clock.arrival(t), self.modes.mode, self.intake.board
        if name == EXPLORE:
            self._explore()
            return
        trigger, reason = trigger_of(name, before)
        point = None
        if trigger is Trigger.MANUAL:
            point = self.setup.manual_point(self.limiter, self.estimate, values or {})
            self.outputs.awaits_guards = False
        elif trigger is Trigger.RESET and before is Mode.TRIPPED:
            if self.interlock.reset(now, board):  # The last operating point may be the cause.
                point = self.setup.start_or(self.search.home)
            self.outputs.is_parked = self._stopping
        self._fire(now, trigger, reason)
        if point is not None:
            self._move_to(now, point)
        if before in LATCHED and self.modes.mode is Mode.WAITING:
            board.restart_frozen_clocks(now, frozen_too=True)
            unsure = self.intake.is_unreadable(now) or board.unknown_guards(now) or board.frozen_at
            if self.outputs.is_live and not unsure:
                self._fire(now, Trigger.READING, "readings are good")

    def _explore(self) -> None:
        if self.mode not in (Mode.SEEKING, Mode.HOLDING, Mode.WAITING):
            raise Refused(f"`explore` is refused while the loop is {self.mode}; it must be seeking")
        try:
            self.seeker.explore()
        except NotImplementedError as reason:
            raise Refused(f"`explore` is refused: {reason}") from None
        # A cost that is exactly level may be a dark plant, and no frozen sensor.
        self.intake.board.excuse_frozen()

    def trip(self, t: float, cause: str) -> None:
        """Go to `safe` and stay there until a reset. The first cause is kept."""
        self._trip(self.clock.arrival(t), cause)

    def stop(self, t: float) -> None:
        """Head for `safe` for good. The mode stays as it is, for the next start."""
        self._park()
        self._stopping = True

    def snapshot(self) -> dict[str, Any]:
        return snapshot.take(self, self.setup.identity)

    def restore(self, stored: Stored) -> None:
        """Go on from a snapshot. The loop is untouched if that does not fit."""
        snapshot.resume(self, self.setup.identity, stored, check=self.setup.check_stored_point)

    def take_over(self, t: float, old: Self) -> None:
        """Go on from a loop of an earlier config. The operating point moves inside new limits."""
        snapshot.resume(self, self.setup.identity, old.snapshot(), old)
        # A sensor that reports on change will not say again that it is beyond a new level.
        self.tell_unproven(t, self.intake.board.latest)

    def resume(self, stored: Stored, old: Self | None) -> None:
        if self.modes.mode is Mode.TRIPPED or self._stopping:
            self.outputs.park()
        else:
            self._rest()

    def _accept(self, now: float, reading: Reading | None) -> float | None:
        if reading is None:
            return None
        age, self.cost = reading
        modes, search = self.modes, self.search
        if self.outputs.is_live:
            self.gain.add(self.cost, search.seeker.findings.jumps == 0)
            if modes.mode is not _SEEKING:
                self._fire(now, Trigger.READING, "readings are good")
        self.intake.note_good(now, age)
        if modes.mode is _SEEKING and not self._stopping:
            try:
                cost, baseline = self.sign * self.cost, self.baseline
                if not baseline.is_on or baseline.observe(self.seq - age, cost):
                    search.observe(now, age, cost, self.intake)
            except Exception as error:
                self._trip_on(now, error)
        return self.cost

    def _hold(self, now: float) -> None:
        reason = self.intake.explain_unreadable(now)
        if self.intake.in_outage:
            pass
        elif self.baseline.target is None:
            self.search.fallback.begin(self.intake, self.seeker.findings)
        else:
            self._report(now, self.baseline.give_up(self.seq, reason))
        self._fire(now, Trigger.STALE, reason)

    def _trip(self, now: float, cause: str) -> None:
        if self.modes.mode is not Mode.TRIPPED:
            self._park()
            if self.modes.mode is _SEEKING and self.baseline.target is not None:
                self._report(now, self.baseline.give_up(self.seq, cause))
            self._fire(now, Trigger.TRIP, f"{cause}; {HOW_TO_RECOVER}")

    def _trip_on(self, now: float, error: Exception) -> None:
        self._trip(now, failure_of_the_algorithm(error))

    def _fire(self, now: float, trigger: Trigger, reason: str) -> None:
        if self.modes.fire(now, trigger, reason):
            if self.modes.mode is _SEEKING:
                self._begin_search(now)
            self._rest()

    def _begin_search(self, now: float) -> None:
        self.baseline.interrupt(self.seq, self.estimate.tolist())
        try:
            self.search.begin(self.intake)
        except Exception as error:
            self._trip_on(now, error)

    def _move_to(self, now: float, point: Vector) -> None:
        self.baseline.ledger.forget_present()
        try:
            self.search.move_to(self.seq, point)
        except Exception as error:
            self._trip_on(now, error)
        self._rest()

    def _rest(self) -> None:
        if not self.outputs.is_parked:
            self.outputs.rest_at(self.estimate.tolist())

    def _park(self) -> None:
        self._rest()
        self.outputs.park()

    @property
    def mode(self) -> Mode:
        return self.modes.mode

    @property
    def reason(self) -> str:
        return self.modes.reason

    @property
    def seeker(self) -> Seeker:
        return self.search.seeker

    @property
    def limiter(self) -> Limiter:
        return self.outputs.limiter

    @property
    def estimate(self) -> Vector:
        return self.search.estimate

    @property
    def sent(self) -> Vector:
        return np.array(self.limiter.sent)

    @property
    def held(self) -> list[float]:
        return self.outputs.held

    @property
    def seq(self) -> int:
        return self.intake.timeline.seq

    @property
    def jumps(self) -> int:
        return self.search.jumps

    @property
    def signal_names(self) -> tuple[str, ...]:
        """The signals without which there is no reading."""
        return self.intake.board.needed

    @property
    def rejected(self) -> Counter[str]:
        return self.intake.rejected + Counter(wild=self.seeker.findings.wild)

    @property
    def at_limit(self) -> list[bool]:
        """For each input, whether its operating point rests on `min` or `max`."""
        pairs = zip(self.estimate.tolist(), self.limiter.reach, strict=True)
        return [value <= low or value >= high for value, (low, high) in pairs]

    def drain_events(self) -> list[Transition]:
        return self.modes.drain_events()

    def status(self) -> dict[str, Any]:
        return status.describe(self)
