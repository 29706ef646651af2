"""Runs the periods: dither, integrate, jump, reset."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from prli_controller.core.arrays import Vector
from prli_controller.core.search.auto import memory
from prli_controller.core.search.auto.integrators import Integrators
from prli_controller.core.search.auto.model.record import PeriodData
from prli_controller.core.search.auto.policy import explore
from prli_controller.core.search.auto.policy.cliffs import Fall
from prli_controller.core.search.auto.policy.explore import Exploration, Stage
from prli_controller.core.search.auto.policy.gain import Gain
from prli_controller.core.search.auto.policy.phases import Phase
from prli_controller.core.search.auto.policy.problem import Problem
from prli_controller.core.search.auto.policy.state import State
from prli_controller.core.search.auto.policy.step import to_point
from prli_controller.core.search.seeker import Findings, Standing

# After a place that could not be read, a step may go this share of the way to it.
_RADIUS_AFTER_A_RETREAT = 0.5


class AutoSeeker:
    def __init__(self, problem: Problem, start: Vector) -> None:
        self._problem, self._limited = problem, problem.limited
        self._whole = Exploration(State.at(start / problem.space.span, problem))
        self._period: Integrators | None = None
        self._is_at_rest = True
        """No target has been given since the last restart."""
        self._context = [math.nan] * len(problem.context)
        self._shift: list[float] | None = None
        """How far the context has moved the optimum since the last jump, in input units."""
        self._leeway = 0.0
        self._point = self.estimate = start
        self.findings = Findings(
            np.nan_to_num(problem.tuning.amplitude), problem.tuning.period or 0
        )
        self._take_up(self._whole, start)

    def restart(self, point: Vector | None = None) -> None:
        whole = self._interrupted(keep_readings=False)
        if point is not None:
            place = point / self._problem.space.span
            own = whole.own.anew_at(place, self._problem)
            if own.gain.level_at_home is None:
                own = own._replace(gain=Gain(place))
            else:
                own = own._replace(
                    gain=own.gain._replace(carried=whole.own.insight.measured or own.gain.carried)
                )
            if not np.isnan(self._context).any():
                own = own._replace(follower=own.follower._replace(values=np.array(self._context)))
            whole = Exploration(own, last=whole.last, elapsed=whole.elapsed)
        self._take_up(whole, point)

    def retreat(self, readable: Vector, unreadable: Vector) -> None:
        whole, problem = self._interrupted(keep_readings=True), self._problem
        span, state = problem.space.span, whole.active
        if whole.stage is Stage.SCANNING:
            self._take_up(explore.scanned(whole, np.zeros((0, 1)), problem))
            return
        safe = state.anchor if whole.stage else readable / span
        cliffs = state.cliffs.after(Fall(unreadable / span, state.record.now))
        cliffs, record = cliffs.surveyed(state.record, state.known[0].dynamics, safe)
        course = state.course._replace(point=safe, origin=None, is_check=False)
        radius = _RADIUS_AFTER_A_RETREAT * float(np.linalg.norm(unreadable / span - safe))
        state = state._replace(
            course=course, anchor=safe, radius=radius, cliffs=cliffs, record=record
        )
        self._take_up(whole.with_active(state.counting(taken_back=1)))

    def explore(self) -> None:
        if not self._whole.stage:
            self._whole = self._whole._replace(asked=True)
            if self._whole.own.phase in (Phase.SETTLED, Phase.FLAT):
                self._take_up(explore.begin(self._interrupted(keep_readings=True), self._problem))

    def next_target(self, sent: Sequence[float]) -> Sequence[float]:
        period = self._period or self._begin()
        period.end_tick([*sent, *self._context] if self._context else sent)
        self._is_at_rest = False
        while (target := period.next_target()) is None:
            self._take_up(
                explore.advance(self._whole, self._close(period), period.layout, self._problem)
            )
            self._is_at_rest = False
            period = self._begin()
        if self._shift and self._whole.stage is not Stage.SCANNING:
            return [value + shift for value, shift in zip(target, self._shift, strict=True)]
        return target

    def observe(self, age: int, cost: float, signals: Mapping[str, float]) -> None:
        values = [cost]
        if signals or self._limited or self._context:
            if not all(name in signals for name in self._limited):
                return
            self._follow(
                [
                    signals.get(name, last)
                    for name, last in zip(self._problem.context, self._context, strict=True)
                ]
            )
            values += [signals[name] for name in self._limited] + self._context
        (self._period or self._begin()).hear(age, values, self._leeway)

    def memory(self) -> dict[str, float]:
        own = self._whole.own
        context = np.where(np.isnan(self._context), own.follower.values, self._context)
        return memory.remember(own, self.findings.best, context, self._problem)

    def recall(self, remembered: Mapping[str, float], home: Vector) -> None:
        own, self.findings.best = memory.recall(self._whole.own, remembered, home, self._problem)
        self._take_up(Exploration(own), self._point)

    def _begin(self) -> Integrators:
        whole, problem = self._whole, self._problem
        layout = explore.next_layout(whole, problem)
        is_strict = problem.tuning.period is not None and whole.stage in (
            Stage.NONE,
            Stage.CLIMBING,
        )
        self._period = Integrators(layout, is_strict, whole.active.course.origin is not None)
        if self._is_at_rest:
            self._period.begin_at_rest(self._point.tolist())
        self.findings.amplitude, self.findings.period = (
            layout.amplitude,
            problem.tuning.period or layout.ticks,
        )
        return self._period

    def _close(self, period: Integrators, keep_readings: bool = True) -> PeriodData:
        scale = np.append(self._problem.space.span, np.ones(len(self._context)))
        return period.close(scale, 1 + len(self._limited) + len(self._context), keep_readings)

    def _interrupted(self, keep_readings: bool) -> Exploration:
        """With the part period on record, and after it a rest at the operating point."""
        whole, state = self._whole, self._whole.active
        if self._period is None or self._is_at_rest:
            return whole
        data = self._close(
            self._period, keep_readings and whole.stage in (Stage.NONE, Stage.CLIMBING)
        )
        record = state.record.after_period(data) if len(data.sent) else state.record
        resting = np.append(self.estimate / self._problem.space.span, self._context)
        record = record.after_absence(resting, 1 + math.ceil(2 * state.settling_time))
        course = state.course._replace(point=state.estimate, origin=None, is_check=False)
        return whole.with_active(
            state._replace(record=record, course=course, lead=None).counting(periods=1)
        )

    def _follow(self, context: list[float]) -> None:
        self._context, state, space = context, self._whole.active, self._problem.space
        if not context:
            return
        changes = zip(state.insight.sway, context, state.follower.values.tolist(), strict=False)
        self._leeway = sum(sway * abs(new - old) for sway, new, old in changes if old == old)
        if state.follower.rule.any():
            shift = state.follower.shift(np.array(context)) * space.span
            self._shift, self.estimate = shift.tolist(), space.feasible.project(self._point + shift)

    def _take_up(self, whole: Exploration, point: Vector | None = None) -> None:
        """Go on from this state with a new period, and say what it has found."""
        before, found, own = self._whole.own.counts, self.findings, whole.own
        self._whole, self._period, self._is_at_rest, self._shift = whole, None, True, None
        self._point = self.estimate = (
            to_point(self._problem.space, own.estimate) if point is None else point
        )
        self._follow(self._context)
        found.jumps += max(own.counts.jumps - before.jumps, 0)
        found.skipped += max(own.counts.skipped - before.skipped, 0)
        found.taken_back += max(own.counts.taken_back - before.taken_back, 0)
        found.wild = max(found.wild, own.record.wild + own.insight.wild)
        insight = own.insight
        found.phase, found.is_exploring = (whole.stage or own.phase).value, bool(whole.stage)
        found.limits = insight.limits or tuple(map(Standing, self._problem.limits))
        found.gain, found.slices, found.last_jump = insight.gain, insight.slices, insight.last_jump
        found.gradient, found.gradient_error, found.noise = (
            insight.gradient,
            insight.gradient_error,
            insight.noise,
        )
        found.settled = own.phase is Phase.SETTLED and not whole.stage
        found.flat, found.blocked = own.phase is Phase.FLAT, own.phase is Phase.BLOCKED
        if found.jumps:
            found.lag, found.dead_time = own.known[0].dynamics.lag, own.known[0].dynamics.dead_time
        if found.settled:
            found.best = self._point
