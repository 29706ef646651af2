"""Lays a period out as a list of points to hold."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Matrix, Vector, median
from prli_controller.core.search.auto.local.probing import is_asleep
from prli_controller.core.search.auto.local.stops import floor_of
from prli_controller.core.search.auto.model.play import positions, set_points
from prli_controller.core.search.auto.model.terms import FEW_STEPS
from prli_controller.core.search.auto.phases import Phase
from prli_controller.core.search.auto.problem import Problem
from prli_controller.core.search.auto.state import Plan, State, Stepping
from prli_controller.core.search.auto.state.comparison import Comparison
from prli_controller.core.search.paper.dither import simplex

# An amplitude below this share of an input's resolution would be rounded away.
_RESOLVED = 0.6
# A long hold leaves so many rows, which show the lag and tell drift from noise.
_ROWS_IN_A_HOLD = 3
# A reading is a surprise when it is so many standard deviations from all that was expected.
_SURPRISE = 4.5
# A fall is twice as far, and also costs this share of the gain so far.
_FALL_OF_GAIN = 0.5

Dwell = tuple[Vector, int]
"""A point, and the ticks to hold it for."""


class Hold(NamedTuple):
    """Each hold makes one row of the record."""

    target: list[float]
    ticks: int
    listen: bool = True
    new_row: bool = True


class Layout(NamedTuple):
    holds: list[Hold]
    amplitude: Vector
    """In input units."""
    low: float = -math.inf
    high: float = math.inf
    """A cost outside these ends the period early."""
    fall: float = math.inf
    """A cost above this may be a fall off a cliff."""
    floor: float = -math.inf
    """So does one below this, which a stopped plant may read; with `is_stopped`, one above."""
    is_stopped: bool = False
    bounds: tuple[tuple[int, float, float], ...] = ()
    """So does a limited signal beyond a level: each is its column, a sign, and that level."""
    reads_each: bool = False
    """Each hold lasts until a reading of its own has come, and late ones are dropped."""

    @property
    def ticks(self) -> int:
        return sum(hold.ticks for hold in self.holds)


def lay_out(state: State, problem: Problem) -> Layout:
    layout = _lay_out(state, problem)
    layout = layout._replace(floor=floor_of(state))
    if state.stop:
        return Layout(layout.holds, layout.amplitude, floor=layout.floor, is_stopped=True)
    return layout


def _lay_out(state: State, problem: Problem) -> Layout:
    space, tuning, plan = problem.space, problem.tuning, state.plan
    random = np.random.default_rng([tuning.seed, state.counts.periods])
    wanted = np.sqrt((plan.reach**2).sum(axis=1)) * space.span
    amplitude = np.where(
        np.isnan(tuning.amplitude), np.maximum(wanted, space.resolution), tuning.amplitude
    )
    point = plan.point * space.span
    settling = [Hold(point.tolist(), tuning.settle, listen=False)] if tuning.settle else []
    if tuning.shape and tuning.period:
        targets = point + tuning.shape.sample(tuning.period) * amplitude
        per_row = math.ceil(tuning.period / (3 * tuning.shape.least_ticks))
        holds = [Hold(u, 1, new_row=k % per_row == 0) for k, u in enumerate(targets.tolist())]
        return Layout(settling + holds, amplitude)

    record = state.record
    left_at = record.sent[-1, : problem.inputs] * space.span if len(record.sent) else point
    if state.comparison and not state.stop:
        return _leg(state.comparison, state, left_at, amplitude, problem)
    if state.stepping:
        return _single_step(state.stepping, state, settling, problem)
    dwells = _dwells(state, problem, left_at, _rounds(problem, plan, amplitude, wanted, random))
    if problem.may_step_each_sample and state.phase is Phase.PROBING and state.silence.periods:
        # A repeat tells noise from shape.
        dwells += dwells[-1:] * (plan.dwell == 1 and not plan.rest)
    if record.play.any():
        targets = set_points(np.array([u for u, _ in dwells]), record.play * space.span, left_at)
        dwells = [(u, ticks) for u, (_, ticks) in zip(targets, dwells, strict=True)]
    if state.cliffs.planes:
        dwells = [(state.cliffs.behind(u / space.span) * space.span, ticks) for u, ticks in dwells]
    layout = Layout(settling + list(_in_rows(dwells, left_at, problem, state)), amplitude)
    if (
        is_asleep(state)
        and record.size
        and not np.ptp(costs := record.rows.values[:, 0])
        and not tuning.period
    ):
        return layout._replace(low=costs[0], high=costs[0])
    if tuning.period or state.summary.level is None:
        return layout
    layout = layout._replace(bounds=tuple(keep_bounds(state, problem)))
    return _expecting(layout, state, np.array([u for u, _ in dwells]) / space.span)


def _leg(
    leg: Comparison, state: State, left_at: Vector, amplitude: Vector, problem: Problem
) -> Layout:
    space, place = problem.space, leg.place * problem.space.span
    travel = max(space.ticks_to_travel(place - left_at), space.least_dwell)
    ticks = travel + math.ceil(min(state.settling_time + leg.patience, leg.longest))
    layout = Layout(list(_in_rows([(place, ticks)], left_at, problem, state)), amplitude)
    return layout._replace(low=leg.bar) if leg.is_at_best else layout._replace(high=leg.bar)


def _single_step(now: Stepping, state: State, settling: list[Hold], problem: Problem) -> Layout:
    """Each tick of a slow actuator's way is a row of its own."""
    space, sent, point = problem.space, state.record.sent, state.plan.point
    target = set_points(point[None], now.play, positions(sent, now.play, sent[0])[-1])[0]
    travel = max(space.ticks_to_travel((target - sent[-1]) * space.span), 1)
    hold = Hold((target * space.span).tolist(), 1)
    holds = [each._replace(target=hold.target) for each in settling]
    holds += [hold] * (travel - 1 + state.plan.ticks)
    return Layout(holds, np.abs(point - state.anchor) * space.span)


def _dwells(
    state: State, problem: Problem, left_at: Vector, rounds: Iterator[list[Dwell]]
) -> list[Dwell]:
    """Whole rounds of the dither, unless a step or a given period sets the length exactly."""
    plan, period = state.plan, problem.tuning.period
    point, dwells = plan.point * problem.space.span, []
    one_round = plan.dwell * (problem.inputs + 2)
    ticks = period or (1 if plan.is_check else plan.ticks or one_round)
    if plan.origin is not None and not period:
        travel = max(problem.space.ticks_to_travel(point - left_at) - 1, 0)
        delay = max(each.dynamics.dead_time + each.dynamics.lag for each in state.known)
        ticks += travel + round(delay)
        dwells.append((point, min(plan.dwell + travel, ticks)))
    laid, exact = sum(dwell for _, dwell in dwells), bool(period or dwells)
    for number, offsets in enumerate(rounds):
        if number and not exact and laid + sum(dwell for _, dwell in offsets) / 2 > ticks:
            break
        for offset, dwell in offsets:
            # A step's first hold has already been at the point.
            dwell *= bool(number or offset.any() or plan.origin is None or period)
            if (dwell := min(dwell, ticks - laid) if exact else dwell) > 0:
                dwells.append((point + offset, dwell))
                laid += dwell
        if laid >= ticks:
            break
    return dwells + [(point, plan.rest)] * (plan.rest > 0 and not period)


def _rounds(
    problem: Problem, plan: Plan, amplitude: Vector, wanted: Vector, random: np.random.Generator
) -> Iterator[list[Dwell]]:
    """Offsets and their ticks. A round visits the point and each corner of a simplex, which is
    turned at random. The next is its mirror image, which cancels the curvature."""
    space, tuning, inputs = problem.space, problem.tuning, problem.inputs
    if tuning.period:
        plan = plan._replace(dwell=min(plan.dwell, tuning.period // (inputs + 2)))
    coarse = wanted < _RESOLVED * space.resolution
    while True:
        turn = np.linalg.qr(random.standard_normal((inputs, inputs)))[0]
        for sign in (1, -1):
            pattern = sign * random.permutation(simplex(inputs) @ turn)
            offsets, dwell, rest = pattern @ plan.reach * space.span, plan.dwell, plan.dwell
            if tuning.shape:
                offsets = tuning.shape.sample(tuning.shape.least_ticks + 1) * amplitude
            elif not np.isnan(tuning.amplitude).all():
                offsets = pattern * amplitude
            elif coarse.any():
                # These take one whole step up and one down, briefly, and rest the more.
                steps = np.diag(space.resolution)[coarse]
                steps = random.permutation(np.vstack([steps, -steps]))
                offsets = steps if coarse.all() else np.vstack([offsets * ~coarse, steps])
                surplus = max(((offsets / space.span) ** 2).mean() / plan.amplitude**2, 1.0)
                dwell = max(plan.quickest, round(plan.dwell / surplus))
                rest = max(rest, plan.dwell * (inputs + 2) - dwell * len(offsets))
            dwells = [(offset, dwell) for offset in offsets]
            # Always coming first would let a drift pass for curvature.
            place = int(random.integers(len(dwells) + 1)) if plan.ticks and not tuning.shape else 0
            dwells.insert(place, (np.zeros(inputs), rest))
            yield dwells


def _in_rows(dwells: list[Dwell], sent: Vector, problem: Problem, state: State) -> Iterator[Hold]:
    space = problem.space
    paced = np.isfinite(space.stride).any()
    for target, ticks in dwells:
        rows = _ROWS_IN_A_HOLD - (state.phase is Phase.SETTLED)
        if paced:
            rows, sent = max(rows, min(space.ticks_to_travel(target - sent) // 2, 12)), target
        rows, values = min(rows, ticks), target.tolist()
        for row in range(rows):
            yield Hold(values, ticks * (row + 1) // rows - ticks * row // rows)


def keep_bounds(state: State, problem: Problem) -> Iterator[tuple[int, float, float]]:
    for limit in problem.limits:
        column = problem.column_of(limit)
        belief, latest = state.known[column].belief, state.record.rows.values[-3:, column]
        highest = (limit.sign * latest).max(initial=limit.sign * limit.level)
        yield column, limit.sign, highest + 3 * (belief.disturbance[0] ** 0.5 if belief else 0.0)


def _expecting(layout: Layout, state: State, points: Matrix) -> Layout:
    belief, record, level = state.known[0].belief, state.record, state.summary.level
    if belief is None or level is None or (state.phase is Phase.PROBING and not is_asleep(state)):
        return layout
    recent = record.sent[record.edges[1:] >= record.now - belief.dynamics.settling_time]
    costs = level + belief.shape.at(np.vstack([points, recent[:, : points.shape[1]]]))
    steps, ticks = belief.outliers[1, belief.outliers[1] > 0], layout.ticks
    noise, walk = belief.disturbance
    variance = (
        noise / (1 - belief.inertia**2)
        + walk * ticks / (1 - belief.inertia) ** 2
        + (state.summary.trend * ticks / 3) ** 2
    )
    if len(steps) > FEW_STEPS / 2:
        variance += steps.sum() * max(ticks / (record.now - record.edges[0]), 1 / len(steps))
    margin = _SURPRISE * math.sqrt(variance) + float(np.ptp(costs[: len(points)])) / 2
    low, high = float(costs.min()) - margin, float(costs.max()) + margin
    gained = max((state.gain.level_at_home or level) - level, 0.0)
    highest = max(float(costs[: len(points)].max()), median(record.rows.values[-3:, 0]))
    fall = highest + max(_FALL_OF_GAIN * gained, 2 * _SURPRISE * math.sqrt(variance))
    # A step that does better than expected is no reason to cut its period short.
    return layout._replace(
        low=low if state.plan.origin is None else -math.inf, high=high, fall=fall
    )
