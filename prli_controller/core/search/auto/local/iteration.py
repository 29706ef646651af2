"""One jump of the local search: a pure function from the state and a period to the next state.

It is a derivative-free trust-region iteration (Conn, Scheinberg and Vicente, 2009): fit the
model, judge the last step, and take the next. The dither is what keeps the model's geometry sound.
"""

import math
from collections.abc import Sequence

import numpy as np

from prli_controller.core.arrays import Vector
from prli_controller.core.search.auto.context import following
from prli_controller.core.search.auto.limits import breach, falls, slow_signals
from prli_controller.core.search.auto.limits.margins import Margin, confined, margins_of
from prli_controller.core.search.auto.local import (
    dither,
    probing,
    saturation,
    stepping,
    stops,
    trust_region,
)
from prli_controller.core.search.auto.local.layout import Layout
from prli_controller.core.search.auto.local.summary import summary
from prli_controller.core.search.auto.model.evidence import PROOF
from prli_controller.core.search.auto.model.fit import Fit
from prli_controller.core.search.auto.model.learn import Knowledge, learn
from prli_controller.core.search.auto.model.record import PeriodData
from prli_controller.core.search.auto.model.repeats import scatter_after
from prli_controller.core.search.auto.phases import PROVEN, Finding, Phase
from prli_controller.core.search.auto.problem import Problem
from prli_controller.core.search.auto.state import News, State
from prli_controller.core.search.auto.state.comparison import Best, Comparison, with_a_dip
from prli_controller.core.search.auto.state.context_rule import with_context_known

# Log odds that the cost responds: enough for a trial, and enough to go on with one.
_HINT, _NOT_DISPROVED = 2.5, -2.0
# The record holds at most so many rows, and then forgets this share of them.
_MOST_ROWS, _FORGOTTEN = 1500, 0.2
# A fit's memory grows with rows times inputs. So many rounds of the dither are kept all the same.
_MOST_CELLS, _LEAST_ROUNDS = 50_000, 10
# So many rounds after a step of the optimum are enough to go on without those before it.
_ROUNDS_AFTER_A_STEP = 6
# A fit's time grows with the cube of its columns. Beyond so many inputs times context signals, the
# context changes only the cost's slope, and no limited signal's.
_MOST_TILTS = 60
# Two places are worth comparing if they are this many first amplitudes apart.
_APART = 1.25
# A search that has lost its way begins again with half its dither, but no less than this.
_NARROWEST_RESTART = 0.01


def jump(state: State, period: PeriodData, layout: Layout, problem: Problem) -> State:
    record = state.record
    rows = News(record.total, record.now, layout.fall)
    state = state._replace(record=record.after_period(period))
    try:
        with np.errstate(all="raise", under="ignore"):
            if stepping.is_called_for(state, problem):
                state, is_over = stepping.step(state, problem)
                if not is_over:
                    return state
            if not (period.readings[:, 0] < layout.floor).any():
                state = state._replace(scatter=scatter_after(state.scatter, period.readings[:, 0]))
            state, news = stops.screened(
                state.counting(periods=1), period, rows, layout.floor, problem
            )
            return _weigh(state, news, period.surprised, problem) if news else state
    except (np.linalg.LinAlgError, ArithmeticError):
        # Readings that span too many orders of magnitude cannot be fitted together.
        return state.anew_at(state.anchor, problem).counting(skipped=1)


def _weigh(before: State, news: News, surprised: bool, problem: Problem) -> State:
    state = following.moved_with_context(before, problem)
    old_rows = max(news.first_row - state.record.dropped, 0)
    costs, ticks = state.record.rows.values[old_rows:, 0], round(state.record.now - news.began)
    if state.record.size < problem.inputs + 2 or not len(costs):
        return state.counting(skipped=1)
    if state.comparison:
        return _compared(state, state.comparison, ticks, problem)
    # With keep levels, the silent rows still tell where those are.
    if surprised and probing.is_asleep(state) and not problem.limits:
        return probing.probe(probing.awake(state), problem)
    state = falls.watched(state, old_rows, news.fall + following.sway(before, old_rows), problem)
    if state.comparison:
        return state
    last = state
    state = _iterate(dither.bounded(state, costs), ticks, problem)
    return _checked(saturation.noting_calm(state, surprised), last, costs, problem)


def _iterate(state: State, ticks: int, problem: Problem) -> State:
    # Fit the model, and judge the last step by it. One that failed is taken back.
    last = state.plan
    state, fits = _learn(slow_signals.studied(state, problem), last.point, problem)
    state, back_to = trust_region.judged(state, fits[0], ticks) if fits[0] else (state, None)
    if back_to is not None:
        state, fits = _learn(state, back_to, problem, again=True)
    fit, margins = fits[0], margins_of(state, fits, problem)
    state = breach.judged(state.counting(jumps=1), margins)

    # An input that has stopped acting goes back to where it did.
    if fit and state.phase in PROVEN:
        state, has_lost = saturation.watched(state, fit, problem)
        if has_lost:
            return state

    # Step if the response is proven or hinted at, and else probe for one.
    state, step, held_by = _conclude(state, margins, problem), None, None
    if fit and _may_step(state, margins):
        state, step, held_by = trust_region.advance(state, fit, margins, problem)
        state = state._replace(plan=saturation.checking(state, last))
    else:
        state = probing.probe(breach.coming_back(state, margins, problem), problem)

    # Keep the step and its dither on the allowed side of each keep level.
    if margins:
        planned = state._replace(plan=breach.shortened(state, margins, problem))
        state = slow_signals.studying(planned, last, margins, problem)
        if state.plan is not planned.plan:
            step, held_by = None, "a limited signal that has risen for no known reason"
        state = state._replace(plan=confined(state.plan, margins, problem))
    state = following.noting_walls(state, step, margins, problem)
    found = summary(state, last, fits, margins, step, held_by, back_to is not None, problem)
    return _trimmed(state._replace(summary=found), fit)


def _learn(
    state: State, center: Vector, problem: Problem, again: bool = False
) -> tuple[State, list[Fit | None]]:
    record = with_context_known(state.record, len(problem.context))
    # The model is to hold in the middle of the next period, so that it leads a drift.
    time, follower = record.now + state.plan.ticks / 2, state.follower
    view = follower.viewpoint(center, time, problem.longest_hold)
    # The rule is the cost's. A limited signal is first of all a matter of the inputs themselves.
    tilts = follower.rule.size <= _MOST_TILTS
    views = [view] + [view._replace(follow=0 * view.follow, tilts=tilts)] * len(problem.limited)
    moving = state.phase is not Phase.SETTLED and not again
    known, fits = zip(
        *(learn(each, record, k, views[k], moving) for k, each in enumerate(state.known)),
        strict=True,
    )
    gain = state.gain.noting_home(record.rows.values[: problem.inputs + 2, 0])
    return state._replace(known=known, gain=gain.noting(state.summary.measured)), list(fits)


def _conclude(state: State, margins: Sequence[Margin], problem: Problem) -> State:
    """What the evidence for a response amounts to, unless a limit comes first."""
    evidence = state.known[0].evidence
    if any(margin.is_beyond for margin in margins):
        return state
    if evidence > PROOF:
        return state if state.phase is Phase.SETTLED else state.on(Finding.MORE_TO_GAIN)
    if problem.tuning.fixes_dither and state.phase not in PROVEN:
        return state.on(probing.silence(state, problem))
    if evidence == PROOF:  # Such odds were cut short of a proof, but are worth waking to try.
        state = state.on(Finding.STIRRING)
    # Nothing can be known after one round. A short trial is the quickest way to find out.
    is_first = state.counts.jumps + state.counts.steps == 1 and not margins and evidence > -math.inf
    goes_on = state.phase in PROVEN or (state.phase is Phase.TRYING and state.plan.is_check)
    if is_first or evidence > (_NOT_DISPROVED if goes_on else _HINT):
        return state.on(Finding.HINT)
    return state.on(probing.silence(state, problem))


def _may_step(state: State, margins: Sequence[Margin]) -> bool:
    if beyond := [margin for margin in margins if margin.is_beyond]:
        return state.known[0].responds and all(margin.responds for margin in beyond)
    return state.phase in (*PROVEN, Phase.TRYING)


def _checked(state: State, last: State, costs: Vector, problem: Problem) -> State:
    """Note the best period so far, and compare with its place if the cost has become far worse."""
    # A keep level or a context may be why the best place is no longer best.
    if problem.limits or problem.context or problem.tuning.fixes_dither:
        return state
    if len(costs) < 3 or not state.record.size:
        return state
    # Behind a lag, a period's costs belong to where it came from.
    point, now = last.plan.point, state.record.now
    place = point if last.plan.origin is None else last.plan.origin
    best, comparison = state.best or Best.first(costs, place, now), None
    apart = _APART * state.first_amplitude
    if state.phase is Phase.SETTLED:
        best = best._replace(place=(place := state.plan.point), left_at=now, trail=())
    elif math.dist(point, best.place) <= apart:
        best = best._replace(left_at=now)
    elif math.dist(state.plan.point, best.place) > apart:
        belief = state.known[0].belief
        noise = min(sum(belief.disturbance) ** 0.5 if belief else 0.0, state.scatter)
        is_new = last.plan.origin is not None or (best.losses > 0 and last.phase in PROVEN)
        comparison = best.challenge(costs, point, now, noise, is_new)
    if last.phase in (Phase.PROBING, Phase.FLAT) and not (comparison or state.settling_time):
        places = last.record.sent[last.record.holds_of_rows[-len(costs) :]]
        comparison = with_a_dip(costs, places, point)
    return state._replace(best=best.after(costs, place, now), comparison=comparison)


def _compared(state: State, leg: Comparison, ticks: int, problem: Problem) -> State:
    cost, best = float(state.record.rows.values[-1, 0]), state.best
    if not leg.is_passed(cost):
        if best and leg.patience:
            best = best.excused(cost, state.plan.point, state.record.now)
        return state._replace(comparison=None, best=best)
    if leg.legs_left:
        return state._replace(comparison=leg.next_leg(cost, ticks))
    amplitude = max(state.first_amplitude / 2, min(_NARROWEST_RESTART, state.first_amplitude))
    fresh = state.anew_at(problem.nearest(leg.place), problem, amplitude)
    # If going back took time to help, the plant is at least that slow.
    plan = fresh.plan._replace(patience=min(ticks * (ticks > 2), problem.longest_hold))
    return fresh._replace(known=(Knowledge(),), plan=plan).counting(taken_back=1)


def _trimmed(state: State, fit: Fit | None) -> State:
    """Forget rows that are too old, but not the curvature and gain that they showed."""
    record, inputs = state.record, len(state.anchor)
    most = min(_MOST_ROWS, max(_MOST_CELLS // inputs, _LEAST_ROUNDS * (inputs + 2)))
    kept = record.size if record.size <= most else round(most * (1 - _FORGOTTEN))
    # The model allows for one step of the optimum, so it must be free for the next.
    since_step = fit.rows_since_the_optimum_stepped() if fit and state.phase in PROVEN else 0
    if since_step >= _ROUNDS_AFTER_A_STEP * (inputs + 2):
        kept = min(kept, since_step)
    if kept == record.size:
        return state
    known = tuple(
        each._replace(
            belief=each.belief and each.belief._replace(remembered=each.belief.shape.curvature)
        )
        for each in state.known
    )
    gain = state.gain._replace(carried=state.gain.carried or state.summary.measured)
    record = record.latest(kept, 2 * state.settling_time)
    return state._replace(record=record, known=known, gain=gain)
