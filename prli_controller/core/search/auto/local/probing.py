"""Probes for a response that has not been seen, at less and less cost."""

import math

import numpy as np

from prli_controller.core.search.auto.phases import Finding, Phase
from prli_controller.core.search.auto.problem import Problem
from prli_controller.core.search.auto.state import Plan, State

# Each silent period dithers wider by this factor, up to this share of each range.
_WIDENING, WIDEST = 1.6, 0.13
# An input that has acted before may do so again beyond an edge that has moved this far.
_WIDEST_FOR_AN_EDGE = 0.3
# A trial step is no longer than this, however wide the dither has become.
_LONGEST_TRIAL = 0.25
# A slow round of the dither lasts this share of the silence so far. Its holds are at most so long.
_SHARE_OF_SILENCE, _SLOWEST = 0.5, 64
# After so many periods, every other one is slow, for the plant may be. Fast ones see through
# disturbances, and have at most so many rounds.
_ALWAYS_FAST, _FAST_ROUNDS = 2, 20
# The plant is flat after a silence of so many periods, and as long as so many quick rounds.
_FLAT_AFTER_PERIODS, _FLAT_AFTER_ROUNDS = 8, 60
# A flat plant rests for this share of its silence, in periods of at most so many rounds, and
# remembers so many.
_FLAT_REST, _LONGEST_REST, _FLAT_MEMORY = 0.15, 500, 40


def silence(state: State, problem: Problem) -> Finding:
    rounds = (state.record.now - state.silence.since) / (problem.inputs + 2)
    long = rounds > _FLAT_AFTER_ROUNDS * problem.space.least_dwell
    return (
        Finding.LONG_SILENCE
        if long and state.silence.periods > _FLAT_AFTER_PERIODS
        else Finding.SILENCE
    )


def is_asleep(state: State) -> bool:
    return (
        state.phase in (Phase.PROBING, Phase.FLAT)
        and state.silence.periods >= _FLAT_AFTER_PERIODS - 1
    )


def awake(state: State) -> State:
    """The level has moved after a long silence, as at dawn. The silent rows would only mislead."""
    record = state.record.latest(1, state.record.now - state.silence.since)
    known = tuple(each.without_rows() for each in state.known)
    silence = state.silence._replace(since=record.now, periods=_ALWAYS_FAST)
    return state._replace(record=record, known=known, silence=silence).on(Finding.STIRRING)


def probe(state: State, problem: Problem) -> State:
    """Back at the last proven point, dither wider, and by turns fast and slow."""
    space, points, count = problem.space, problem.inputs + 2, state.silence.periods + 1
    widenings = min(state.silence.widenings + 1, 20)
    widest = _WIDEST_FOR_AN_EDGE if state.effect.lost else WIDEST
    amplitude = min(state.first_amplitude * _WIDENING**widenings, widest, state.widest_amplitude)
    quickest = max(space.least_dwell, space.ticks_to_travel(amplitude * space.span))
    silent = state.record.now - state.silence.since
    slow = max(
        round(min(_SHARE_OF_SILENCE * silent / points, _SLOWEST, problem.longest_hold)), quickest
    )
    dwell, ticks = slow, slow * points
    if count <= _ALWAYS_FAST or count % 2:
        dwell, ticks = quickest, min(slow, _FAST_ROUNDS * quickest) * points
    dwell = max(dwell, round(state.plan.patience))
    plan = Plan(state.anchor, amplitude * np.eye(problem.inputs), dwell, dwell, ticks)
    plan = plan._replace(patience=state.plan.patience)
    if state.phase is Phase.FLAT:
        rest, longest = _FLAT_REST * silent, _LONGEST_REST * points * quickest
        # A longer rest takes an odd number of periods, so that fast and slow still take turns.
        if count % (math.ceil(rest / longest) | 1):
            plan = plan._replace(dwell=quickest, ticks=0)
        plan = plan._replace(rest=round(min(rest, longest)))
        state = state._replace(record=state.record.latest(_FLAT_MEMORY * points, 0))
    radius = min(max(state.radius / 2, 2 * amplitude * problem.inputs**0.5), _LONGEST_TRIAL)
    silence = state.silence._replace(periods=count, widenings=widenings)
    return state._replace(plan=plan, radius=radius, silence=silence)
