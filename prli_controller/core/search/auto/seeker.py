"""Runs the periods: dither, integrate, jump, reset."""

import functools
import operator
from collections.abc import Mapping, Sequence

import numpy as np

from prli_controller.core.arrays import Vector
from prli_controller.core.search.auto import memory
from prli_controller.core.search.auto.context.screen import ContextScreen
from prli_controller.core.search.auto.exploring import stages
from prli_controller.core.search.auto.exploring.stages import Exploration
from prli_controller.core.search.auto.integrators import Integrators
from prli_controller.core.search.auto.jumping import LOCAL, Jump, Landing, Wait, places_to_wait
from prli_controller.core.search.auto.local.layout import Hold, Layout
from prli_controller.core.search.auto.newton import to_point
from prli_controller.core.search.auto.phases import Phase
from prli_controller.core.search.auto.problem import Problem
from prli_controller.core.search.auto.state import State
from prli_controller.core.search.auto.state.cliffs import Fall
from prli_controller.core.search.auto.state.gain import Gain
from prli_controller.core.search.seeker import Break, Findings, Standing, Work

# After a place that could not be read, a step may go this share of the way to it.
_RADIUS_AFTER_A_RETREAT = 0.5
# The model's settling time is three lags. After a long step, it takes about five to come to rest.
_TO_REST = 5 / 3
# A gap between readings is long from so many times their mean, plus so many times their mean
# deviation, which allows for readings that are lost at random. Both are taken over so many gaps.
_LONG_GAP, _JITTERS, _GAPS_REMEMBERED = 2.5, 8.0, 16


class AutoSeeker:
    def __init__(self, problem: Problem, start: Vector) -> None:
        self._problem, self._limited = problem, problem.limited
        self._whole = Exploration(State.at(start / problem.space.span, problem))
        self._period: Integrators | None = None
        self.jump_out: Jump | None = None
        self._jumped: Jump | None = None
        """The jump that ends the period, whether it is out or back."""
        self._landing: Landing | None = None
        """What came of it, until the tick under way has ended."""
        self._wait: Wait | None = None
        self._is_at_rest = True
        """No target has been given since the last restart."""
        self._screen = ContextScreen(problem.context)
        self._leeway = 0.0
        self._silence, self._usual_gap, self._jitter = 0, 0.0, 0.0
        """Ticks since the last reading, and between two as a rule."""
        self._point = self.estimate = start
        self.findings = Findings(
            np.nan_to_num(problem.tuning.amplitude), problem.tuning.period or 0
        )
        self._take_up(self._whole, start)

    def restart(self, point: Vector) -> None:
        whole, place = self._interrupted(keep_readings=False), point / self._problem.space.span
        own = whole.own.anew_at(place, self._problem)
        if own.gain.level_at_home is None:
            own = own._replace(gain=Gain(place))
        else:
            carried = whole.own.summary.measured or own.gain.carried
            own = own._replace(gain=own.gain._replace(carried=carried))
        # The point holds for the context that the search finds when it goes on, not for the last.
        self._screen = ContextScreen(self._problem.context)
        own = own._replace(follower=own.follower._replace(values=np.array(self._context)))
        self._take_up(Exploration(own, last=whole.last, elapsed=whole.elapsed), point)

    def retreat(self, readable: Vector, unreadable: Vector) -> None:
        whole, problem = self._interrupted(keep_readings=True), self._problem
        span, state = problem.space.span, whole.active
        if onward := stages.passing_over(whole, problem):
            self._take_up(onward)
            return
        safe = state.anchor if whole.stage else readable / span
        cliffs = state.cliffs.after(Fall(unreadable / span, state.record.now))
        cliffs, record = cliffs.surveyed(state.record, state.known[0].dynamics, safe)
        plan = state.plan.at(safe)
        radius = _RADIUS_AFTER_A_RETREAT * float(np.linalg.norm(unreadable / span - safe))
        state = state._replace(
            stepping=None, plan=plan, anchor=safe, radius=radius, cliffs=cliffs, record=record
        )
        self._take_up(whole.with_active(state.counting(taken_back=1)))

    def explore(self) -> None:
        if self._whole.own.summary.beyond:
            raise NotImplementedError("a signal is beyond its keep level; coming back comes first")
        if not self._whole.stage:
            self._whole = self._whole._replace(asked=True)
            if self._whole.own.phase in (Phase.SETTLED, Phase.FLAT):
                self._take_up(stages.begin(self._interrupted(keep_readings=True), self._problem))

    @property
    def is_jump_due(self) -> bool:
        if (period := self._period) is None:
            return False
        if self._jumped is None:
            return period.is_over
        # A jump that knows nothing of a fall or a breach is begun again, with the wait in it.
        return period.must_flee and self._whole.stage in LOCAL

    def begin_jump(self, sent: Sequence[float]) -> None:
        period = self._period or self._begin()
        ended = period.ended([*sent, *self._context] if self._context else sent)
        self.jump_out = self._jumped = Jump(self._whole, self._wait, ended)
        self._landing, self._is_at_rest = None, False
        period.wait(places_to_wait(self._whole, self._problem))

    def jump_work(self) -> Work:
        assert self.jump_out is not None
        return functools.partial(self.jump_out.work_out, self._problem)

    def finish_jump(self, outcome: Landing) -> None:
        self.jump_out, self._landing = None, outcome

    def next_target(self, sent: Sequence[float]) -> Sequence[float]:
        period = self._period or self._begin()
        period.end_tick([*sent, *self._context] if self._context else sent)
        self._is_at_rest = False
        self._silence += 1
        if self._jumped:
            if self._landing:
                period = self._land(self._landing, self._jumped, period)
            elif period.must_flee:
                period.flee()
        elif period.is_over:
            period = self._jump_now(period)
        target = period.next_target()
        if shifts := self.findings.shift:
            return [value + shift for value, shift in zip(target, shifts, strict=True)]
        return target

    def suspend(self, cause: Break) -> None:
        period = self._period
        # A scan's place, or one that is read again, is waited for anew.
        is_local = self._whole.stage in LOCAL and not self._whole.active.comparison
        if period is None or self._is_at_rest or cause is Break.FAULT or not is_local:
            self._take_up(self._interrupted(keep_readings=False))
            return
        period.suspend()
        self.jump_out = self._jumped = self._landing = None

    def go_on(self, sent: Sequence[float]) -> None:
        self._silence = 0
        if self._period and not self._is_at_rest:
            state, settle = self._whole.active, self._problem.tuning.settle
            point = (state.plan.point * self._problem.space.span).tolist()
            settling = [Hold(point, settle, listen=False)] * (settle > 0)
            self._period.go_on([*sent, *self._context], state.resting_time, settling)

    def observe(self, age: int, cost: float, signals: Mapping[str, float]) -> None:
        values, is_back = [cost], self._ends_a_silence()
        if signals or self._limited or self._context:
            if not all(name in signals for name in self._limited):
                return
            self._screen.hear(signals, self._whole.active.follower)
            if self._screen.is_in_doubt:
                return
            is_back |= self._screen.is_back
            self._follow()
            values += [signals[name] for name in self._limited] + self._context
        period = self._period or self._begin()
        if is_back:
            period.note_gap()
        period.hear(age, values, self._leeway)

    def _ends_a_silence(self) -> bool:
        """The plant may have stopped in it, too briefly for the loop to hold."""
        gap, usual, self._silence = self._silence, self._usual_gap or self._silence, 0
        longest = _LONG_GAP * usual + _JITTERS * self._jitter
        if gap:
            excess = min(gap, longest) - usual
            self._usual_gap = usual + excess / _GAPS_REMEMBERED
            self._jitter += (abs(excess) - self._jitter) / _GAPS_REMEMBERED
        return gap > longest

    def memory(self) -> dict[str, float]:
        own = self._whole.own
        context = np.where(np.isnan(self._context), own.follower.values, self._context)
        return memory.remember(own, self.findings.best, context, self._problem)

    def recall(self, remembered: Mapping[str, float], home: Vector) -> None:
        own, self.findings.best = memory.recall(self._whole.own, remembered, home, self._problem)
        self._take_up(Exploration(own), self._point)

    def _jump_now(self, period: Integrators) -> Integrators:
        while period.is_over:
            jump = Jump(self._whole, self._wait, period)
            period = self._land(jump.work_out(self._problem), jump, None)
        return period

    def _land(self, landing: Landing, jump: Jump, waiting: Integrators | None) -> Integrators:
        """Begin the next period. `waiting` is the last one, if it has gone on since its jump."""
        whole, asked = landing.whole, self._whole.asked
        self._take_up(
            whole._replace(asked=True) if asked and not whole.stage else whole, has_jumped=True
        )
        self._is_at_rest = False
        period = self._begin(landing.layout)
        if waiting and (wait := waiting.since(jump.period)).ticks:
            # A search that starts afresh has no use for what was read at the old place.
            goes_on = whole.stage is jump.whole.stage and whole.active.record.size > 0
            self._wait = Wait(wait, goes_on)
        elif waiting:
            period.inherit(wait)
        return period

    def _begin(self, layout: Layout | None = None) -> Integrators:
        whole, problem = self._whole, self._problem
        layout = layout or stages.next_layout(whole, problem)
        is_strict = problem.tuning.period is not None and whole.stage in LOCAL
        self._period = Integrators(layout, is_strict, whole.active.plan.origin is not None)
        if self._is_at_rest:
            self._period.begin_at_rest(self._point.tolist())
        self.findings.amplitude, self.findings.period = (
            layout.amplitude,
            problem.tuning.period or layout.ticks,
        )
        return self._period

    def _interrupted(self, keep_readings: bool) -> Exploration:
        """With the part period on record, and after it a rest at the operating point."""
        whole, problem = self._whole, self._problem
        if self._period is None or self._is_at_rest:
            return whole
        whole = self._wait.added_to(whole, problem) if self._wait else whole
        state = whole.active
        data = self._period.close(problem, keep_readings and whole.stage in LOCAL)
        record = state.record.after_period(data) if len(data.sent) else state.record
        resting = np.append(self.estimate / self._problem.space.span, self._context)
        record = record.after_absence(resting, state.resting_time)
        plan = state.plan.at(state.estimate)
        state = state._replace(record=record, plan=plan, comparison=None, stepping=None)
        return whole.with_active(state.counting(periods=1))

    @property
    def _context(self) -> list[float]:
        return self._screen.values

    def _follow(self) -> None:
        state, problem = self._whole.active, self._problem
        if not problem.context:
            return
        values = np.array(self._context)
        if (is_new := np.isnan(state.follower.values) & ~np.isnan(values)).any():
            known = np.where(is_new, values, state.follower.values)
            state = state._replace(follower=state.follower._replace(values=known))
            self._whole = self._whole.with_active(state)
        changes = np.nan_to_num(np.abs(values - state.follower.values)).tolist()
        self._leeway = sum(map(operator.mul, state.summary.sway, changes))
        if self._limited or state.follower.rule.any():
            shift, space = state.shift(values, problem), problem.space
            share = state.share_to_follow(shift, problem)
            if share < 1 and self._period and self._whole.stage in LOCAL:
                self._period.end()
            self.findings.shift = (share * shift * space.span).tolist()
            self.estimate = space.feasible.project(self._point + self.findings.shift)

    def _take_up(
        self, whole: Exploration, point: Vector | None = None, has_jumped: bool = False
    ) -> None:
        """Go on from this state with a new period, and say what it has found."""
        before, found, own = self._whole.own.counts, self.findings, whole.own
        self._whole, self._period, self._is_at_rest, found.shift = whole, None, True, None
        self.jump_out = self._jumped = self._landing = self._wait = None
        self._point = self.estimate = (
            to_point(self._problem.space, own.estimate) if point is None else point
        )
        if not has_jumped:  # A jump has followed the context as far as one step may.
            self._follow()
        found.jumps += max(own.counts.jumps + own.counts.steps - before.jumps - before.steps, 0)
        found.skipped += max(own.counts.skipped - before.skipped, 0)
        found.taken_back += max(own.counts.taken_back - before.taken_back, 0)
        found.outliers = max(found.outliers, own.record.outliers + own.summary.outliers)
        summary = own.summary
        found.phase, found.is_exploring = (whole.stage or own.phase).value, bool(whole.stage)
        found.limits = summary.limits or tuple(map(Standing, self._problem.limits))
        found.gain, found.slices, found.last_jump = summary.gain, summary.slices, summary.last_jump
        found.gradient, found.gradient_error = summary.gradient, summary.gradient_error
        found.noise = summary.noise
        found.settled = own.phase is Phase.SETTLED and not whole.stage
        found.flat = own.phase in (Phase.FLAT, Phase.STOPPED)
        found.blocked = own.phase is Phase.BLOCKED
        found.stopped, found.lost_effect = own.phase is Phase.STOPPED, own.effect.lost
        found.settling = _TO_REST * own.settling_time
        if found.jumps:
            found.lag, found.dead_time = own.known[0].dynamics.lag, own.known[0].dynamics.dead_time
        if found.settled:
            found.best = self._point
