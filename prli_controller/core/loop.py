"""One control loop. A tick goes: sense, interlock, mode, owner, limit."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from prli_controller.core import status
from prli_controller.core.arrays import Vector
from prli_controller.core.baseline.comparison import LEFT_EARLY, Baseline
from prli_controller.core.owners.claimants import EXCURSIONS, RESTING, RUNNING, proven_near
from prli_controller.core.owners.ranks import Arbiter
from prli_controller.core.readouts import Readouts
from prli_controller.core.safety.interlock import Interlock
from prli_controller.core.safety.modes import (
    BY_HAND,
    EXPLORE,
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
from prli_controller.core.saving.part import Part, Stored, point
from prli_controller.core.search.supervisor import Search
from prli_controller.core.sensing.clock import Clock
from prli_controller.core.sensing.duty import Duty, Standing
from prli_controller.core.sensing.intake import Intake, Reading
from prli_controller.core.setup import Setup
from prli_controller.core.start_cost import StartCost

# A tick asks for these often, and an enum's member is slow to look up.
_SEEKING, _TRIPPED, _RUNNING = Mode.SEEKING, Mode.TRIPPED, Standing.RUNNING


def failure_of_the_algorithm(error: BaseException) -> str:
    return f"the algorithm failed with {type(error).__name__}: {error}"


class Loop(Readouts, Part):
    """Public calls take the caller's time `t`. Everything else takes the loop's own, `now`."""

    REBUILT = ("setup", "sign")
    STORED: ClassVar = {"proven_point": point}

    def __init__(
        self,
        setup: Setup,
        intake: Intake,
        interlock: Interlock,
        duty: Duty,
        search: Search,
        outputs: Outputs,
        baseline: Baseline,
    ) -> None:
        self.setup, self.intake, self.interlock, self.duty = setup, intake, interlock, duty
        self.search, self.outputs, self.baseline = search, outputs, baseline
        self.clock, self.modes, self.gain = Clock(setup.interval), ModeSwitch(), StartCost()
        self.sign = -1.0 if setup.goal == "maximize" else 1.0
        self.cost: float | None = None
        self.is_stopping = False
        self.arbiter = Arbiter()
        self.arbiter.reinstate(self)

    def ask(self, t: float) -> Vector:
        """The set-point to apply from time t on."""
        return self._set_point(*self._watch(t))

    def try_ask(self, t: float) -> Vector | None:
        """As `ask`, but if a jump is due it goes out, and None is returned. Then ask again."""
        previous, now = self._watch(t)
        if self.seeker.is_jump_due and self.arbiter.is_search and self.intake.timeline.is_due(now):
            self._attempt(now, self.seeker.begin_jump, self.limiter.sent)
            if self.arbiter.is_search:
                return None
        return self._set_point(previous, now)

    def _watch(self, t: float) -> tuple[float, float]:
        """Sense, interlock, mode, owner. Returns the times of the last ask and of this one."""
        intake, interlock, duty = self.intake, self.interlock, self.duty
        previous, now = self.clock.now, self.clock.advance(t)
        was_excused = duty.is_watched and duty.is_excused
        if duty.is_watched:
            self._review_duty(now)
        self._sense(previous, now)
        excused = now - previous if was_excused else 0.0
        if interlock.is_armed and (cause := interlock.watch(now, intake, excused)):
            self._fire(now, Trigger.TRIP, cause)
        if self.modes.mode is _SEEKING and (interlock.must_hold or intake.is_unreadable(now)):
            self._hold(now)
        if self.search.seeker.findings.limits:
            self.search.watch_levels(now, intake)
        self._hand_over(now)
        return previous, now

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
            # The caller stalled, and the owner has had a break.
            intake.note_stall()
            self._attempt(now, self.arbiter.interrupt, self, now)
        elif board.all_held:
            self._accept(now, intake.from_board(now))

    def _set_point(self, previous: float, now: float) -> Vector:
        outputs, intake, arbiter = self.outputs, self.intake, self.arbiter
        # The very first set-point is the start, even if readings came before it.
        if intake.timeline.begins_tick(now) and previous > -math.inf:
            if self.baseline.is_on:
                self._advance_baseline(now)
            self._attempt(now, arbiter.leader.begin_tick, self, now)
        target = arbiter.leader.target(self)
        if outputs.awaits_guards and not self.interlock.unknown(now, intake.board):
            outputs.awaits_guards = False
        before, sent = outputs.limiter.sent, outputs.send(now, target)
        if sent != before:
            intake.moves += not intake.board.inputs_rest
            self.duty.note_move(intake)
        intake.timeline.note_sent(sent)
        return np.array(sent)

    def _advance_baseline(self, now: float) -> None:
        if self.arbiter.holder in RUNNING and self.interlock.blind_since is None:
            parts = self.intake, self.search, self.outputs
            if trouble := self.baseline.advance(now, *parts, self.duty.awaits_move):
                self.modes.note(now, LEFT_EARLY, trouble)
            self._hand_over(now)
        else:
            self.baseline.interrupt()

    def tell(self, t: float, cost: float, seq: float | None = None) -> float | None:
        """A reading of the cost itself, taken at time t. Returns it if it was good."""
        if name := self.intake.board.cost_signal:
            return self.tell_signals(t, {name: cost}, seq)
        dated, now = self.clock.place(t)
        if self.duty.is_watched:
            self._review_duty(now)
        return self._accept(now, self.intake.from_cost(dated, now, cost, seq))

    def tell_signals(
        self, t: float, values: Mapping[str, float], seq: float | None = None
    ) -> float | None:
        """Signals by name, taken at time t. Returns the cost, if they complete a good one."""
        (dated, now), board = self.clock.place(t), self.intake.board
        if self.interlock.levels and (cause := self.interlock.see(now, values, board)):
            self._fire(now, Trigger.TRIP, cause)
        found = self.search.seeker.findings
        periods = found.jumps + found.skipped
        reading = self.intake.from_signals(dated, now, values, seq, periods)
        if self.duty.is_watched:
            self.duty.note_message(dated, values, seq, self.intake.timeline)
            self._review_duty(now)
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
            self._fire(now, Trigger.TRIP, cause)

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

    def set_overridden(self, t: float, why: str) -> None:
        """The device obeys another writer, which `why` names. An empty text ends that."""
        self.duty.override = why
        self._review_duty(self.clock.arrival(t))

    def adopt(self, t: float, values: Mapping[str, float]) -> None:
        """Go on from where the plant says that these inputs stand."""
        # A search keeps its point, and so does an operator. Only a start is taken from the plant.
        first = self.outputs.adopt(values, is_going_back=self.interlock.tripped_by_level)
        if first and self.modes.mode is not Mode.MANUAL:
            start = np.array(self.setup.merge(self.estimate.tolist(), first))
            self.outputs.by_hand = None
            self._move_to(self.clock.arrival(t), start)
            self.search.home = self.estimate.tolist()

    def take_back(self, t: float, values: Mapping[str, float]) -> None:
        """The last set-point of these inputs was not written, and they stand at these values."""
        self.limiter.take_back({self.setup.names.index(name): values[name] for name in values})

    def command(self, t: float, name: str, values: Mapping[str, float] | None = None) -> None:
        """Obey an operator, or raise Refused."""
        now, before, board = self.clock.arrival(t), self.modes.mode, self.intake.board
        if name == EXPLORE:
            self._explore()
            return
        trigger, reason = trigger_of(name, before)
        is_reset = trigger is Trigger.RESET and before is Mode.TRIPPED
        had_passed_a_level = is_reset and self.interlock.reset(now, board)
        if trigger is Trigger.MANUAL:
            self._set_by_hand(now, values or {})
        if self.modes.mode is before:  # Unless the search failed to take its new point.
            self._fire(now, trigger, reason)
        if had_passed_a_level:  # The last operating point may be the cause.
            self._move_to(now, self.setup.start_or(self.search.home))
        if trigger is Trigger.MANUAL:  # A guard may speak only once the plant runs.
            self.outputs.awaits_guards = False
        if before in LATCHED and self.modes.mode is Mode.WAITING:
            board.restart_frozen_clocks(now, frozen_too=True)
            self._review_duty(now)
            unsure = self.intake.is_unreadable(now) or board.unknown_guards(now) or board.frozen_at
            if self.outputs.is_live and not unsure:
                self._fire(now, Trigger.READING, "readings are good")

    def _set_by_hand(self, now: float, values: Mapping[str, float]) -> None:
        """The inputs that are not named stay where they rest. The search will go on from these."""
        chosen = self.setup.manual_point(self.limiter, self.estimate, values)
        base = np.array(self.held) if self.owner in RESTING else chosen
        self.outputs.by_hand = self.setup.manual_point(self.limiter, base, values).tolist()
        self._move_to(now, chosen, kept=[name not in values for name in self.setup.names])

    def _explore(self) -> None:
        if self.mode in LATCHED:
            raise Refused(f"`explore` is refused while the loop is {self.mode}; it must be seeking")
        try:
            self.seeker.explore()
        except NotImplementedError as reason:
            raise Refused(f"`explore` is refused: {reason}") from None
        # A cost that is exactly level may be a dark plant, and no frozen sensor.
        self.intake.board.excuse_frozen()

    def trip(self, t: float, cause: str) -> None:
        """Go to `safe` and stay there until a reset. The first cause is kept."""
        self._fire(self.clock.arrival(t), Trigger.TRIP, cause)

    def stop(self, t: float) -> None:
        """Head for `safe` for good. The mode stays as it is, for the next start."""
        self.is_stopping = True
        self._hand_over(self.clock.arrival(t))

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

    @property
    def proven_point(self) -> list[float]:
        """Where the inputs with no `safe` go if a level is passed just after a restart."""
        return proven_near(self, self.estimate.tolist(), lately=True)

    def resume(self, stored: Stored, old: Self | None) -> None:
        if old is None:
            self.outputs.proven = stored.get("proven_point", stored["estimate"])
        self.arbiter.reinstate(self)

    def _accept(self, now: float, reading: Reading | None) -> float | None:
        if reading is None or (self.duty.not_ready and not self.duty.is_excused):
            return None
        age, self.cost = reading
        modes, search = self.modes, self.search
        if modes.mode is _TRIPPED and self.interlock.breaches(self.intake.board.latest):
            self.intake.freshness.hear(now)
            return self.cost  # It vouches for no place.
        if self.arbiter.holder not in EXCURSIONS:
            self.outputs.proven = self.intake.timeline.sent(age) if age else self.limiter.sent
        if self.outputs.is_live and self.duty.standing is _RUNNING:
            self.gain.add(self.cost, search.seeker.findings.jumps == 0)
            if modes.mode is not _SEEKING:
                self._fire(now, Trigger.READING, "readings are good")
        if search.fallback.loss and modes.mode is _SEEKING:
            self._attempt(now, search.recover, self.intake)
            self._hand_over(now)
        self.intake.note_good(now, age)
        self.duty.note_reading()
        if modes.mode is _SEEKING:
            cost = self.sign * self.cost
            if self.baseline.is_on:
                self.baseline.observe(now, age, cost, self.intake)
            self._attempt(now, self.arbiter.listener.observe, self, now, age, cost)
        return self.cost

    def _review_duty(self, now: float) -> None:
        duty, before = self.duty, self.duty.standing
        duty.review(now, self.intake, self.limiter.sent)
        if duty.standing is Standing.RUNNING:
            self._fire(now, Trigger.ON, "the plant runs; the next good reading starts the search")
        elif self.modes.mode is not Mode.STANDBY:
            self._fire(now, Trigger.OFF, duty.reason)
        elif duty.standing is not before:
            self.modes.announce(now, Mode.STANDBY.value, duty.reason)
        else:
            self.modes.reason = duty.reason

    def _hold(self, now: float) -> None:
        self._fire(now, Trigger.STALE, self.intake.explain_unreadable(now, self.duty.not_ready))

    def _fire(self, now: float, trigger: Trigger, reason: str) -> None:
        if self.modes.fire(now, trigger, reason):
            if self.mode not in BY_HAND:
                self.outputs.by_hand = None
            self.search.forget_verdict()
            self._hand_over(now)

    def _hand_over(self, now: float) -> None:
        self._attempt(now, self.arbiter.decide, self, now)

    def _move_to(self, now: float, place: Vector, kept: Sequence[bool] = ()) -> None:
        self.baseline.ledger.forget_present()
        self._attempt(now, self.search.move_to, self.seq, place, kept)
        self._attempt(now, self.arbiter.reinstate, self)

    def _attempt(self, now: float, call: Callable[..., None], *arguments: object) -> None:
        """The search may be a plug-in, and whatever it raises is a trip."""
        try:
            call(*arguments)
        except Exception as error:
            self._fire(now, Trigger.TRIP, failure_of_the_algorithm(error))

    def drain_events(self) -> list[Transition]:
        return self.modes.drain_events()

    def status(self) -> dict[str, Any]:
        return status.describe(self)
