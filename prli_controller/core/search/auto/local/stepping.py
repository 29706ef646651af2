"""On a quick, quiet plant every sample is a step: a period of one.

Each goes where a Gaussian process's lower confidence bound is least (Srinivas et al., 2010),
within a trust region. The dither takes over once noise, lag or drift comes to matter.
"""

import math

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto.local.handover import (
    from_the_best_point,
    is_quadratic,
    with_every_row,
)
from prli_controller.core.search.auto.model.evidence import PROOF
from prli_controller.core.search.auto.model.play import positions
from prli_controller.core.search.auto.model.process import Process
from prli_controller.core.search.auto.model.record import Record
from prli_controller.core.search.auto.model.repeats import Repeats
from prli_controller.core.search.auto.phases import UNPROVEN, Finding, Phase
from prli_controller.core.search.auto.problem import Problem
from prli_controller.core.search.auto.state import State, Stepping
from prli_controller.core.search.seeker import JumpNote

# Log odds of a quiet plant: enough to begin, enough to need no repeat now, too little to go on.
_QUIET, _QUIET_FOR_NOW, _NOT_QUIET = 2.5, 1.0, -1.5
# These steps are read twice, and so is every so many until the response is proven.
_REPEATED, _BETWEEN_REPEATS = (0, 8), 5
# A repeat that changes by so many times more than any reading before it has met a disturbance.
_SWITCH = 5.0
# Log odds of a drift: enough to read the best point again, and enough to stop once that is done.
_MAY_DRIFT, _DRIFTS = 1.0, 4.0
# The trust region's radius, in shares of the range.
_LEAST_RADIUS, _USUAL_RADIUS, _MOST_RADIUS = 0.006, 0.05, 0.2
# It is no more than this for each input either, as a root mean square.
_MOST_FOR_AN_INPUT = 0.1
# The first step is at most so many times as long as the dither reaches.
_FIRST_REACH = 3.0
# The radius's factor after a long step that paid as foreseen, one that paid, a miss, a bad miss.
_FORESEEN, _PAID, _MISSED, _BADLY_MISSED = 2.0, 1.5, 0.85, 0.6
# With more inputs than this, misses are more usual, and each counts for less.
_FEW_INPUTS = 4
# A step is long from this share of the radius, and foreseen within this share of its gain.
_LONG, _ACCURATE = 0.8, 0.4
# A short step counts the model's error as a gain. From this length on, it counts it as a loss.
_BOLD = 0.1
# The bound is minimized by so many random trials at each of these spreads, in radii.
_TRIALS, _SPREADS = 80, (0.6, 0.25, 0.1, 0.03)
# The process goes through twice the readings that fix a quadratic, but from and to so many.
_LEAST_ROWS, _MOST_ROWS = 14, 100
# It has stalled after so many rounds' worth of steps that gain less than this share, or the noise.
_STALLED, _PROGRESS = 4, 1e-3
# It has also if so many steps, beyond one for each input, read within so many times the noise.
_STILL_STEPS, _STILL_WITHIN = 3, 3.0
# A step's time grows with the record, so they end at so many rows in any case.
_LONGEST_RECORD = 1000
# A quadratic's optimum is reached when a step promises less than so many times the noise.
_ARRIVED = 2.0
# Once the radius is below this, the earlier rows are too far off for the dither's model.
_NARROW = 0.025
# A shape is broad if the first radius is above this. Its first repeat must then give these odds.
_BROAD, _QUIET_IF_BROAD = 0.08, 1.5
# The guesses of play, in shares of the range. Any costs so much log probability, and an input
# costs the second number for each rung by which it differs from the others.
_PLAYS = np.array([0, 0.002, 0.0035, 0.005, 0.007, 0.01, 0.014, 0.02])
_ANY_PLAY, _UNLIKE_PLAY = 3.0, 1.5


def is_called_for(state: State, problem: Problem) -> bool:
    """The first step is made on trust, and read twice. Later it takes repeats that were quiet."""
    if state.stepping:
        return True
    record = state.record
    has_waited = record.total > 2 * state.stepped_until
    is_free = state.phase in UNPROVEN and not (
        state.comparison or state.settling_time or state.cliffs.falls
    )
    if not (problem.may_step_each_sample and is_free and has_waited):
        return False
    if record.size < problem.inputs + 2 or not np.ptp(record.rows.values):
        return False
    is_first = state.phase is Phase.PROBING and not (state.silence.periods or state.known[0].belief)
    return is_first or Repeats.on(record).odds_of_quiet > _QUIET


def step(state: State, problem: Problem) -> tuple[State, bool]:
    """With the next plan, or else whether the dither's model has yet to make one."""
    record, inputs, costs = state.record, problem.inputs, state.record.rows.values[:, 0]
    last = state.stepping or _begun(state, problem)
    if state.counts.steps == last.steps == 1 and _has_switched(costs):
        fresh = state.anew_at(state.anchor, problem, state.first_amplitude)
        return fresh.counting(steps=1), False
    now = last._replace(radius=_earned_radius(last, costs, problem), steps=last.steps + 1)
    now, process, times = _fitted(now, record)
    repeats = Repeats.on(record)
    noise = min(process.noise, repeats.noise)
    evidence = max(last.evidence, repeats.odds_of_response, process.odds_of_response())
    now = now._replace(center=problem.nearest(now.center), noise=noise, evidence=evidence)
    if now.level < last.milestone - max(noise, _PROGRESS * (costs[0] - now.level)):
        now = now._replace(milestone=now.level, progressed_at=now.steps)

    drift = process.odds_of_drift(times)
    has_drifted = drift > _DRIFTS and last.revisited_at == last.steps
    # The dither does as well on a broad shape, so there the first repeat gets no benefit of doubt.
    is_broad = last.steps == 1 and last.radius > _BROAD
    least = _QUIET_IF_BROAD if is_broad else _NOT_QUIET
    is_disturbed = last.steps > 0 and (has_drifted or repeats.odds_of_quiet < least)
    is_stalled = now.steps - now.progressed_at > _STALLED * (inputs + 2)
    is_stalled |= record.size > _LONGEST_RECORD
    is_stalled |= evidence <= PROOF and _has_gone_still(costs, now)
    is_narrow = evidence > PROOF and now.radius < _NARROW
    if (is_disturbed and not is_narrow) or (is_stalled and evidence <= PROOF):
        return with_every_row(state, last), True

    random = np.random.default_rng([problem.tuning.seed, state.counts.periods, now.steps])
    target = _most_promising(process, now, random, problem)
    expected = float(process.predict(target[None])[0][0])
    has_arrived = evidence > PROOF and abs(now.level - expected) < _ARRIVED * noise
    has_arrived = has_arrived and is_quadratic(record.with_play(now.play), noise)
    if is_disturbed or is_stalled or has_arrived:
        return from_the_best_point(state, now, process, random, problem), False
    state = state.counting(taken_back=int(last.is_long and now.radius < last.radius))

    if drift > _MAY_DRIFT and now.steps - now.revisited_at > inputs + 1:
        target, now = now.center, now._replace(revisited_at=now.steps)
    is_long = bool(np.linalg.norm(target - now.center) > _LONG * now.radius)
    is_repeated = last.steps in _REPEATED or repeats.odds_of_quiet < _QUIET_FOR_NOW
    is_repeated |= evidence <= PROOF and last.steps % _BETWEEN_REPEATS == 0
    now = now._replace(expected=expected, is_long=is_long)
    return _going_to(target, is_repeated, now, state, problem), False


def _going_to(
    target: Vector, is_repeated: bool, now: Stepping, state: State, problem: Problem
) -> State:
    is_proven = now.evidence > PROOF
    anchor = now.center if is_proven else state.anchor
    why = "the plant is quick and quiet, so each sample is a step"
    note = JumpNote((anchor - state.anchor) * problem.space.span, why)
    state = state._replace(
        stepping=now,
        plan=state.plan._replace(point=target, origin=None, ticks=1 + is_repeated),
        anchor=anchor,
        summary=state.summary._replace(last_jump=note, noise=now.noise),
    )
    return state.on(Finding.MORE_TO_GAIN if is_proven else Finding.HINT).counting(steps=1)


def _has_switched(costs: Vector) -> bool:
    """A load that switches between the first step and its repeat would pass for a long lag."""
    changes = np.abs(np.diff(costs))
    return bool(changes[-1] > _SWITCH * changes[:-1].max())


def _has_gone_still(costs: Vector, now: Stepping) -> bool:
    """A stopped plant reads the same everywhere, and its older readings would seem to slope."""
    count = _STILL_STEPS + len(now.center)
    return now.steps >= count and bool(np.ptp(costs[-count:]) <= _STILL_WITHIN * now.noise)


def _begun(state: State, problem: Problem) -> Stepping:
    """After one round of the dither, its slope against its bend tells how wide the shape is."""
    costs, inputs = state.record.rows.values[:, 0], problem.inputs
    radius = _USUAL_RADIUS * state.first_amplitude / problem.first_amplitude
    if len(costs) == inputs + 2:
        reach, around = state.first_amplitude * inputs**0.5, costs[1:]
        to_optimum = (
            reach * inputs**0.5 * around.std() / (2 * abs(around.mean() - costs[0]) + 1e-300)
        )
        is_stepped_over = around.min() - costs[0] > 2 * np.ptp(around)
        radius = (
            reach / 4 if is_stepped_over else max(min(to_optimum / 2, _FIRST_REACH * reach), radius)
        )
    return Stepping(state.anchor, radius, np.zeros(inputs))


def _earned_radius(last: Stepping, costs: Vector, problem: Problem) -> float:
    if not last.steps:
        return last.radius
    rise, promised = costs[-1] - last.level, last.level - last.expected
    missed = _MISSED ** min(_FEW_INPUTS / problem.inputs, 1)
    factor = missed if rise > last.noise else _PAID if last.is_long and rise < 0 else 1.0
    if last.is_long and abs(rise + promised) < _ACCURATE * promised:
        factor = _FORESEEN
    if rise > max(costs[0] - last.level, 0) / 2 and last.radius > _USUAL_RADIUS:
        factor = _BADLY_MISSED
    grid = float((problem.space.resolution / problem.space.span).max())
    most = min(_MOST_RADIUS, _MOST_FOR_AN_INPUT * problem.inputs**0.5)
    return max(min(factor * last.radius, most), _LEAST_RADIUS, grid)


def _fitted(now: Stepping, record: Record) -> tuple[Stepping, Process, Vector]:
    """The process through the nearest rows, under the likeliest play, and their times."""
    inputs, (plays, penalties) = len(now.center), _guesses_of_play(now)
    places = positions(record.sent, plays, record.sent[0])[record.holds_of_rows]
    count = min(max((inputs + 1) * (inputs + 2) + 4, _LEAST_ROWS), _MOST_ROWS)
    rows = np.sort(((places[:, 0] - now.center) ** 2).sum(axis=1).argsort(kind="stable")[:count])
    places, costs = places[rows].swapaxes(0, 1), record.rows.values[rows, 0]
    process = Process(places[0], costs, now.center, now.radius)
    odds = [0.0, *map(process.odds_of, places[1:])]
    if likeliest := int(np.argmax(odds - penalties)):
        process = Process(places[likeliest], costs, now.center, now.radius)
    levels = process.predict(places[likeliest])[0]
    best, level = places[likeliest, levels.argmin()], float(levels.min())
    return (
        now._replace(center=best, level=level, play=plays[likeliest]),
        process,
        record.rows.end[rows],
    )


def _guesses_of_play(now: Stepping) -> tuple[Matrix, Vector]:
    """The present guess, then a rung more and less for all inputs, and for one of them in turn."""
    one = np.arange(len(now.play)) == now.steps % len(now.play)
    changes = [0 * one, 0 * one + 1, 0 * one - 1, 1 * one, -1 * one]
    rungs = np.clip(np.searchsorted(_PLAYS, now.play) + changes, 0, len(_PLAYS) - 1)
    unlike = np.abs(rungs - np.median(rungs, axis=1, keepdims=True)).sum(axis=1)
    return _PLAYS[rungs], _ANY_PLAY * rungs.any(axis=1) + _UNLIKE_PLAY * unlike


def _most_promising(
    process: Process, now: Stepping, random: np.random.Generator, problem: Problem
) -> Vector:
    space, inputs, best = problem.space, problem.inputs, now.center
    low, high = space.feasible.lower / space.span, space.feasible.upper / space.span
    for spread in _SPREADS:
        moves = (best - now.center) / now.radius
        moves = moves + spread * random.normal(size=(_TRIALS, inputs)) / math.sqrt(inputs)
        moves /= np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), 1)
        points = np.vstack([best, np.clip(now.center + now.radius * moves, low, high)])
        cost, error = process.predict(points)
        optimism = 1 - np.linalg.norm(points - now.center, axis=1) / _BOLD
        best = problem.nearest(points[(cost - optimism * error).argmin()])
    return best
