"""Notices an input that has stopped acting, as a set-point does once its inner loop saturates."""

import math

import numpy as np

from prli_controller.core.arrays import median
from prli_controller.core.search.auto.local.dither import WIDEST_WHEN_PROVEN
from prli_controller.core.search.auto.local.probing import WIDEST
from prli_controller.core.search.auto.local.stops import FLOOR
from prli_controller.core.search.auto.model.belief import USUAL_DISTANCE, Effect
from prli_controller.core.search.auto.model.effect import WINDOWS, latest_effects
from prli_controller.core.search.auto.model.fit import CLEAR, Fit
from prli_controller.core.search.auto.phases import Phase
from prli_controller.core.search.auto.problem import Problem
from prli_controller.core.search.auto.state import Plan, State

# The dither of an input in doubt widens by this factor with each period.
_WIDENING = 4.0
# A response has gone when it is not clear, and surely less than this share of what it was.
_GONE = 0.2
# The curvature that an input is judged against falls by at most this factor with each jump.
_BEND_KEPT = 0.8
# After so many settled jumps in a row, the point is one to come back to.
_CALM_ENOUGH = 6


def watched(state: State, fit: Fit, problem: Problem) -> tuple[State, bool]:
    """Whether an input has stopped acting. If so, the search has begun again where it last did."""
    # In the dark nothing acts, and no wider dither would help.
    is_dark = abs(median(state.record.rows.values[-3:, 0])) < FLOOR * state.effect.cost
    lost: tuple[int, ...] = ()
    if is_dark or problem.tuning.fixes_dither:
        state = state._replace(effect=state.effect._replace(doubted=(), overlooked=0.0))
    else:
        state, lost = _each_input(state, fit, problem)
    if not (lost or _has_gone(state, fit)):
        return state, False
    if not (lost or is_dark) and state.summary.measured:
        lost = tuple(np.flatnonzero(state.effect.bends).tolist())
    return _begun_again(state, fit, lost, problem), True


def _each_input(state: State, fit: Fit, problem: Problem) -> tuple[State, tuple[int, ...]]:
    before, record, slopes = state.effect, state.record, np.abs(fit.slope)
    # Until a curvature has been clear, the response's strength stands in for it.
    yardstick = before.bends if before.bends.any() else before.strength * (slopes == slopes.max())
    latest, bends = latest_effects(fit, yardstick), fit.curvature.diagonal()
    is_clear = bends > CLEAR * fit.curvature_error(np.eye(len(bends)))
    was_tried = np.isin(np.arange(len(bends)), before.doubted)
    # A fit sinks by degrees into a long loss of effect, and must not take the yardstick along.
    is_renewed = (is_clear & (latest.act | (before.bends == 0))) | (was_tried & latest.act)
    was_widest = state.plan.reach.diagonal() >= WIDEST_WHEN_PROVEN
    is_judged = latest.act | latest.would_show | (yardstick == 0) | was_widest
    judged_at = np.where(is_judged, record.now, np.maximum(before.judged_at, record.edges[0]))
    is_overdue = (record.now - judged_at > problem.check_time) & (not state.calm_jumps)
    effect = before._replace(
        bends=np.where(
            is_renewed, np.maximum(bends * is_clear, _BEND_KEPT * before.bends), before.bends
        ),
        place=np.where(latest.act, state.anchor, before.place),
        judged_at=judged_at,
        doubted=tuple(np.flatnonzero(latest.are_doubtful | is_overdue).tolist()),
        overlooked=latest.overlooked,
        cost=max(abs(fit.level) * bool(is_renewed.any()), before.cost),
    )
    lost = np.flatnonzero(latest.are_lost & was_widest)
    return state._replace(effect=effect), tuple(lost.tolist())


def _has_gone(state: State, fit: Fit) -> bool:
    """The whole response has, by the whole record."""
    strength = state.effect.strength
    if state.least_amplitude > WIDEST:
        return True
    if fit.belief.steepness > _GONE * strength or fit.clarity > CLEAR:
        return False
    values, axes = np.linalg.eigh(fit.curvature)
    bend = float(np.linalg.norm(np.abs(values) + fit.curvature_error(axes)))
    slope = np.linalg.norm(fit.slope) + fit.slope_covariance.trace() ** 0.5
    slope += np.linalg.norm(fit.effect(Effect.FEEDTHROUGH)[0])
    return math.hypot(slope / USUAL_DISTANCE, bend) < _GONE * strength * math.sqrt(len(values))


def _begun_again(state: State, fit: Fit, lost: tuple[int, ...], problem: Problem) -> State:
    place, measured = state.effect.place, state.summary.measured
    if measured is None and (place != state.gain.home).any():
        measured = state.gain.best_measure(fit, place)
    fresh = state.anew_at(problem.nearest(place), problem)
    # Else a weak response at the edge of saturation would become the yardstick.
    effect = fresh.effect._replace(lost=lost, bends=state.effect.bends)
    return fresh._replace(gain=state.gain._replace(carried=measured), effect=effect)


def noting_calm(state: State, surprised: bool) -> State:
    calm = 0 if surprised else state.calm_jumps
    if calm >= _CALM_ENOUGH or state.phase is Phase.RETURNING:
        state = state._replace(effect=state.effect._replace(place=state.anchor))
    return state._replace(calm_jumps=calm)


def checking(state: State, last: Plan) -> Plan:
    """An optimum with a flat top looks the same under a narrow dither, and not under a wide one."""
    plan, doubted = state.plan, list(state.effect.doubted)
    if not doubted or plan.origin is not None:  # A bold step gets its verdict first.
        return plan
    reach = plan.reach.copy()
    reach[doubted], reach[:, doubted] = 0, 0
    widths = np.maximum(last.reach.diagonal(), plan.reach.diagonal())[doubted]
    reach[doubted, doubted] = np.minimum(_WIDENING * widths, WIDEST_WHEN_PROVEN)
    ticks = WINDOWS[0] * (len(reach) + 2) * plan.quickest
    return Plan(plan.point, reach, plan.quickest, plan.quickest, ticks, patience=plan.patience)
