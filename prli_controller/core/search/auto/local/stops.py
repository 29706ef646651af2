"""Notices a plant that has stopped though no `[duty]` says so, and keeps its readings out.

Its power falls to almost nothing, which would pass for the best result ever. So the search holds
its point until the cost is back, or responds down there. A yield that falls to nothing needs none
of this: that is a cliff, or a response that has gone.
"""

import numpy as np

from prli_controller.core.arrays import Mask, Vector, median
from prli_controller.core.search.auto.limits.margins import is_breach
from prli_controller.core.search.auto.model.learn import learn
from prli_controller.core.search.auto.model.record import PeriodData, Record
from prli_controller.core.search.auto.phases import UNPROVEN, Finding
from prli_controller.core.search.auto.problem import Problem
from prli_controller.core.search.auto.state import News, Plan, Silence, State, Stop
from prli_controller.core.search.auto.state.context_rule import with_context_known

# A stopped plant reads under this share of what it read before.
FLOOR = 0.25
# That is a leap only for a cost whose latest rows change by under this share of their size.
_STEADY, _LATEST_ROWS = 0.08, 20
# A plant that stops gets from twice the floor to below it within so many readings.
_WINDING_DOWN = 6
# A fall within so many ticks of a step, beyond the settling time, is that step's success.
_AT_ONCE = 2
# A response is looked for in so many rounds of the dither, and in periods of at most so many.
_ROUNDS_KEPT, _LONGEST_PERIOD = 30, 15
# With each period the dither widens by this factor, until it is as wide as the first one.
_WIDENING = 3.0
# Or until it would raise a running cost by this share of the floor, which it must not cross.
_SWING = 0.25


def floor_of(state: State) -> float:
    """A cost below this may be that of a stopped plant. Minus infinity if none can be told."""
    if state.stop:
        return state.stop.floor
    costs = state.record.rows.values[:, 0]
    if state.stepping or len(latest := costs[-_LATEST_ROWS:]) < 3:
        return -np.inf
    usual = min(median(latest), float(latest[-1]), state.least_running_cost)
    is_steady = median(np.abs(np.diff(latest))) < _STEADY * usual
    # Inputs that can take most of the cost away by themselves would explain such a fall.
    is_telling = (is_steady or state.in_stops.size) and _depth(state) < (1 - FLOOR) * usual
    # Zero is a level like any other for a cost that goes far below it.
    return FLOOR * usual if is_telling and costs.min() > -FLOOR * usual else -np.inf


def _depth(state: State) -> float:
    """How far the inputs are proven to move the cost."""
    if not state.known[0].responds:
        return 0.0
    if (belief := state.known[0].belief) is None:
        return state.best.tolerance if state.best else 0.0
    places = np.array([state.plan.point, state.effect.place, state.gain.home])
    return float(np.ptp(belief.shape.at(places)) + belief.steepness * state.plan.amplitude**2)


def screened(
    state: State, period: PeriodData, news: News, floor: float, problem: Problem
) -> tuple[State, News | None]:
    """With the rows that a jump is to weigh. There are none while the plant seems to be off."""
    record, stop = state.record, state.stop
    is_low = record.rows.values[:, 0] < floor
    # Coming back from beyond a keep level comes first, whatever the cost does.
    is_beyond = is_breach(record.rows.values[-1:], state, problem)
    if stop is None:
        if is_beyond or not is_low.any():
            return state, news
        if not is_low[-1] and state.effect.strength:
            return state, news
        if not is_low[-1]:
            return _since_it_started(state, news, floor, problem)
        first = record.size - int(is_low[::-1].argmin())
        if not _has_leapt(record, period, floor):
            return state, news
        since_step = record.rows.first[first % record.size] - news.began
        if state.plan.origin is not None and since_step <= state.settling_time + _AT_ONCE:
            return state, news
        # The row before may have been read as the plant wound down.
        stop = Stop(
            floor, news, state.phase, state.plan, record.first(max(first - 1, 1)), record.now
        )
        in_stops = state.in_stops.after_absence(record.sent[-1], state.resting_time)
        return _waiting(state._replace(stop=stop, in_stops=in_stops), stop, problem), None
    state = state._replace(in_stops=_while_low(state, period, floor, problem))
    resumed = state._replace(stop=None, phase=stop.phase, plan=stop.plan)
    if _responds(state, problem):
        least = median(state.in_stops.rows.values[:, 0])
        in_stops = state.in_stops.latest(0, 0)
        return resumed._replace(least_running_cost=least, in_stops=in_stops), stop.news
    if not is_low[-1]:
        state = _without_the_stop(resumed, stop, state.plan.point)
        state, weighed = _since_it_started(state, stop.news, floor, problem)
        return state, weighed if _has_lasted_a_period(state) else None
    if is_beyond:
        return resumed, stop.news
    return _waiting(state, stop, problem), None


def _has_leapt(record: Record, period: PeriodData, floor: float) -> bool:
    """A load that fades over a long period has not."""
    earlier = record.rows.values[record.rows.end <= record.now - len(period.sent), 0]
    costs = np.append(earlier[-_WINDING_DOWN:], period.readings[:, 0])
    fell_at = len(costs) - int((costs[::-1] < floor).argmin())
    return bool(costs[max(fell_at - _WINDING_DOWN, 0) : fell_at].max() > 2 * floor)


def _waiting(state: State, stop: Stop, problem: Problem) -> State:
    plan, record, points = stop.plan, state.record, problem.inputs + 2
    if record.total - stop.news.first_row > _ROUNDS_KEPT * points:
        record = record.latest(_ROUNDS_KEPT * points, state.settling_time)
    point = state.anchor if stop.phase in UNPROVEN else plan.point
    widest = state.first_amplitude
    if state.effect.strength:
        widest = min(widest, (2 * _SWING * stop.floor / state.effect.strength / len(point)) ** 0.5)
    reach = min(_WIDENING * state.plan.amplitude, widest) * np.eye(len(point))
    # At an optimum only the curvature responds, and quick holds do not show that behind a lag.
    dwell = max(plan.quickest, round(state.settling_time / 2))
    ticks = round(min(record.now - stop.noticed_at, _LONGEST_PERIOD * points * dwell))
    dither = Plan(point, reach, dwell, plan.quickest, ticks)
    return state._replace(plan=dither, record=record).on(Finding.STOP)


def _while_low(state: State, period: PeriodData, floor: float, problem: Problem) -> Record:
    """What all stops have shown so far. Each alone may be too short to show a response."""
    before = state.in_stops
    record = before.after_period(period)
    is_high = record.rows.values[before.size :, 0] >= floor
    if is_high.any():  # The row before may have been read as the plant started.
        count = before.size + int(is_high.argmax()) - 1
        record = record.first(count) if count > before.size else before
    return record.latest(_ROUNDS_KEPT * (problem.inputs + 2), state.settling_time)


def _responds(state: State, problem: Problem) -> bool:
    if state.in_stops.size < 2 * (problem.inputs + 2):
        return False
    record = with_context_known(state.in_stops, len(problem.context))
    view = state.follower.viewpoint(state.plan.point, record.now, problem.longest_hold)
    view = view._replace(follow=0 * view.follow)
    return learn(state.known[0].without_rows(), record, 0, view, False)[0].responds


def _without_the_stop(state: State, stop: Stop, point: Vector) -> State:
    """As if it had taken no time, but for the plant's coming to rest."""
    record = stop.running.after_absence(state.record.sent[-1], state.resting_time)
    plan = state.plan.at(point)
    return state._replace(record=record, plan=plan, comparison=None)


def _has_lasted_a_period(state: State) -> bool:
    """Since the last fit. Many short runs may make up one period."""
    record, belief = state.record, state.known[0].belief
    fitted = belief.first_row + belief.outliers.shape[1] - record.dropped if belief else 0
    return bool(record.rows.readings[max(fitted, 0) :].sum() >= state.plan.ticks)


def _since_it_started(
    state: State, news: News, floor: float, problem: Problem
) -> tuple[State, News | None]:
    """If a stop has got on record, as when the search began in one, it begins anew without it."""
    is_low: Mask = state.record.rows.values[:, 0] < floor
    # A proven fit takes such rows for steps of the level, but they would mislead a context rule.
    is_harmless = state.effect.strength and not problem.context
    if is_harmless or not (is_low[1:] & is_low[:-1]).any():
        return state, news
    # The rows on either side may have been read as the plant wound down, or started.
    record = state.record.leaving_out(np.convolve(is_low, np.ones(3))[1:-1] > 0)
    gain, silence = state.gain._replace(level_at_home=None), Silence(record.now)
    fresh = State.at(state.anchor, problem)._replace(in_stops=state.in_stops)
    return fresh._replace(record=record, gain=gain, counts=state.counts, silence=silence), None
