"""Searches the whole range for a better peak: scan, climb each candidate, and compare it.

The climbing is the local search's own. This decides which state it runs on.
"""

import math
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto.exploring import scan, schedule
from prli_controller.core.search.auto.exploring.scan import Tour
from prli_controller.core.search.auto.exploring.schedule import LastScan
from prli_controller.core.search.auto.limits.margins import is_breach
from prli_controller.core.search.auto.local.iteration import jump
from prli_controller.core.search.auto.local.layout import Hold, Layout, keep_bounds, lay_out
from prli_controller.core.search.auto.local.settling import has_arrived
from prli_controller.core.search.auto.model.record import PeriodData
from prli_controller.core.search.auto.phases import UNPROVEN
from prli_controller.core.search.auto.problem import Problem
from prli_controller.core.search.auto.state import Counts, State
from prli_controller.core.search.auto.state.gain import Gain, Measured
from prli_controller.core.search.seeker import JumpNote

# A candidate is climbed for at most so many periods. One that ends this near is the old point.
_MOST_CLIMBING, _SAME_PEAK = 30, 0.04
# A comparison has from and to so many rounds. It ends when so many standard errors clear.
_LEAST_ROUNDS, _MOST_ROUNDS, _DECISIVE = 3, 12, 4.0
# After the last round, a candidate wins if it is better by so many.
_GOOD_ENOUGH = 3.0
# A place waits for this share of the cost's settling, and is then read for this share of the wait.
_MOSTLY, _READING = 0.7, 0.2
# A limited signal that has never responded may be slow, so each place waits so many ticks for it.
_WAIT_FOR_THE_UNKNOWN = 8


class Stage(StrEnum):
    NONE = ""
    SCANNING = "scanning"
    TRAVELLING = "travelling"
    """To a candidate, or back. What is read on the way tells of neither place."""
    CLIMBING = "climbing"
    COMPARING = "comparing"


class Exploration(NamedTuple):
    """The whole state of `auto`: the search at the operating point, and any scan."""

    own: State
    stage: Stage = Stage.NONE
    asked: bool = False
    last: LastScan | None = None
    began: float = 0.0
    tour: Tour | None = None
    candidates: tuple[Vector, ...] = ()
    rival: State | None = None
    give_up_at: int = 0
    """The rival's count of periods at which its climb ends."""
    differences: tuple[float, ...] = ()
    """The rival's cost less that of the operating point, for each round of a comparison."""
    elapsed: float = 0.0
    """Ticks since the start."""

    @property
    def active(self) -> State:
        """The state whose plan the inputs follow, if they follow one."""
        return self.rival if self.rival and self.stage is Stage.CLIMBING else self.own

    def with_active(self, state: State) -> "Exploration":
        return (
            self._replace(rival=state) if self.stage is Stage.CLIMBING else self._replace(own=state)
        )

    @property
    def rival_point(self) -> Vector:
        """Under the context that the operating point holds for."""
        assert self.rival is not None
        return self.rival.estimate + self.rival.follower.shift(
            self.own.follower.values, self.rival.around
        )


def next_layout(whole: Exploration, problem: Problem) -> Layout:
    own, space = whole.own, problem.space
    if whole.stage is Stage.SCANNING and whole.tour:
        places = [whole.tour.ahead[0]]
    elif whole.stage is Stage.TRAVELLING:
        places = [(whole.rival or own).estimate]
    elif whole.stage is Stage.COMPARING:
        pair = [own.estimate, whole.rival_point][:: 1 if _goes_first(own, problem) else -1]
        places = pair + pair[::-1]
    else:
        return lay_out(whole.active, problem)
    is_blind = any(not known.responds for known in own.known[1:])
    waiting = max(
        math.ceil(max(_response_time(own), _response_time(whole.rival or own))),
        schedule.slow_hold(whole.last, own) if whole.stage is Stage.SCANNING else 0,
        _WAIT_FOR_THE_UNKNOWN * is_blind,
        space.least_dwell - 1,
        problem.tuning.settle,
    )
    holds, at = [], own.record.sent[-1, : problem.inputs] if len(own.record.sent) else own.anchor
    for place in places:
        wait = waiting + max(space.ticks_to_travel((place - at) * space.span) - 1, 0)
        target, at = (place * space.span).tolist(), place
        holds += [Hold(target, wait, listen=False)] * (wait > 0)
        holds += [Hold(target, 1 + int(_READING * waiting))]
    is_away = any((place != own.estimate).any() for place in places)
    bounds = tuple(keep_bounds(own, problem)) if is_away else ()
    return Layout(holds, np.zeros(problem.inputs), bounds=bounds, reads_each=True)


def _response_time(state: State) -> float:
    """The cost need only show most of a change. A limited signal has to show all of it."""
    cost, *others = (known.dynamics for known in state.known)
    dead_time = cost.dead_time
    times = [dead_time + _MOSTLY * (cost.settling_time - dead_time)]
    return max(times + [each.settling_time for each in others])


def advance(
    whole: Exploration, period: PeriodData, layout: Layout, problem: Problem
) -> Exploration:
    """The jump. It is a pure function, so it can be worked out while the ticks go on."""
    now = whole.elapsed + len(period.sent)
    if whole.stage is Stage.NONE:
        own = jump(whole.own, period, layout, problem)
        whole = whole._replace(
            own=own, elapsed=now, last=whole.last and whole.last.watching(own, now)
        )
        is_due = problem.explores and schedule.is_due(whole.last, own, now, problem.explore_every)
        return (
            begin(whole, problem) if (is_due or whole.asked) and not own.summary.beyond else whole
        )
    # The operating point's own record notes only where the inputs have been.
    record = whole.own.record.after_absence(period.sent[-1], len(period.sent))
    rows, own = _rows(period, whole.own), whole.own._replace(record=record).counting(periods=1)
    goes_first, whole = _goes_first(whole.own, problem), whole._replace(own=own, elapsed=now)
    if whole.stage is Stage.SCANNING:
        return _scanned(whole, rows[-1] if len(rows) else None, problem)
    if whole.stage is Stage.CLIMBING:
        return _climbed(whole, period, layout, problem)
    if whole.rival and is_breach(period.readings[-1:], own, problem):
        return _next_candidate(whole._replace(candidates=()), problem)  # Coming back comes first.
    if whole.stage is Stage.TRAVELLING:
        return _arrived(whole, problem)
    return _compared(whole, rows, goes_first, problem)


def begin(whole: Exploration, problem: Problem) -> Exploration:
    tour = scan.plan(whole.own, whole.last.number if whole.last else 0, problem)
    whole = whole._replace(stage=Stage.SCANNING, asked=False, tour=tour, began=whole.elapsed)
    return _noting(whole, "it is scanning the whole range")


def passing_over(whole: Exploration, problem: Problem) -> Exploration | None:
    """After a place that could not be read. None if that is for the local search to mind."""
    if whole.stage is Stage.SCANNING:
        return _scanned(whole, None, problem)
    if whole.rival and (whole.stage is not Stage.CLIMBING or _has_climbed_enough(whole)):
        return _next_candidate(whole, problem)
    return _arrived(whole, problem) if whole.stage is Stage.TRAVELLING else None


def _scanned(whole: Exploration, reading: Vector | None, problem: Problem) -> Exploration:
    own, tour = whole.own, whole.tour
    assert tour is not None
    if reading is not None and tour.is_at_home and is_breach(reading[None], own, problem):
        return _next_candidate(whole, problem)  # The limit has moved, and coming back comes first.
    whole = whole._replace(tour=(tour := scan.visited(tour, reading, problem)))
    if len(tour.ahead):
        return whole
    return _next_candidate(whole._replace(candidates=scan.candidates(tour, own, problem)), problem)


def _next_candidate(whole: Exploration, problem: Problem) -> Exploration:
    whole = whole._replace(stage=Stage.TRAVELLING, rival=None, differences=())
    if not whole.candidates:
        return _noting(whole, "it returns to the best point that it knows")
    own, place = whole.own, whole.candidates[0]
    assert whole.tour is not None
    rival = own.anew_at(place, problem, min(whole.tour.spacing / 3, problem.first_amplitude))
    rival = rival._replace(gain=Gain(place), counts=Counts(own.counts.periods, jumps=1))
    whole = whole._replace(
        candidates=whole.candidates[1:], rival=rival, give_up_at=own.counts.periods + _MOST_CLIMBING
    )
    return _noting(whole, "it climbs a candidate that the scan found")


def _arrived(whole: Exploration, problem: Problem) -> Exploration:
    own, tour, last = whole.own, whole.tour, whole.last
    assert tour is not None
    # The plant has come to rest here, so where it was before no longer matters.
    record = own.record.after_absence(own.record.sent[-1], math.ceil(own.settling_time))
    if whole.rival:
        rival = whole.rival._replace(record=record.latest(0, 0))
        return whole._replace(stage=Stage.CLIMBING, rival=rival)
    move = own.estimate - tour.center
    slowness = max(schedule.slow_hold(last, own) * (1 + _READING), 1)
    last = LastScan(
        time=whole.elapsed,
        length=(whole.elapsed - whole.began) / slowness,
        places=len(tour.places),
        number=last.number + 1 if last else 1,
        point=own.estimate,
        level=None if own.phase in UNPROVEN else own.summary.level,
        context=own.follower.values,
        spread=tour.spread,
        in_vain=schedule.count_in_vain(last, own, bool(move.any())),
    )
    plan = own.plan.at(own.estimate)
    whole = Exploration(own._replace(plan=plan), last=last, elapsed=whole.elapsed)
    if problem.explores and not move.any() and schedule.goes_on(last, own):
        return begin(whole, problem)
    why = "the scan found a better point" if move.any() else "the scan found nothing better"
    return _noting(whole, why, move * problem.space.span)


def _has_climbed_enough(whole: Exploration) -> bool:
    assert whole.rival is not None
    silent = whole.rival.silence.periods >= schedule.SILENT_ENOUGH
    return silent or whole.rival.counts.periods >= whole.give_up_at


def _climbed(
    whole: Exploration, period: PeriodData, layout: Layout, problem: Problem
) -> Exploration:
    assert whole.rival is not None
    rival = jump(whole.rival, period, layout, problem)
    whole = whole._replace(rival=rival, own=whole.own._replace(cliffs=rival.cliffs))
    same = np.abs(whole.rival_point - whole.own.estimate).max() < _SAME_PEAK
    over = _has_climbed_enough(whole)
    if (same and whole.own.phase not in UNPROVEN) or (over and rival.summary.beyond):
        return _next_candidate(whole, problem)
    if over or has_arrived(rival):
        return _noting(
            whole._replace(stage=Stage.COMPARING), "it compares a candidate with the old point"
        )
    return whole


def _compared(whole: Exploration, rows: Matrix, goes_first: bool, problem: Problem) -> Exploration:
    """The two take turns in a random order, so that both meet the same disturbance."""
    own, rival = whole.own, whole.rival
    assert rival is not None
    if is_breach(rows, own, problem):
        return _next_candidate(whole, problem)
    if len(rows) != 4:
        return whole  # The round began after an interruption.
    inner_less_outer = float(rows[:, 0] @ [-0.5, 0.5, 0.5, -0.5])
    differences = (*whole.differences, inner_less_outer if goes_first else -inner_less_outer)
    count, rise = len(differences), float(np.median(differences))
    # A few rounds may agree by chance, so they count as no less scattered than a reading.
    error = max(float(np.std(differences)), own.summary.noise or 0) / math.sqrt(max(count - 1, 1))
    if count < _LEAST_ROUNDS or (count < _MOST_ROUNDS and abs(rise) <= _DECISIVE * error):
        return whole._replace(differences=differences)
    if rise < -_GOOD_ENOUGH * error:
        before = own.summary.measured or Measured(0.0, 0.0, own.estimate)
        measured = Measured(before.gain - rise, math.hypot(before.error, error), rival.estimate)
        away = max(own.record.now - rival.record.now, 1)
        own = rival._replace(
            record=rival.record.after_absence(own.record.sent[-1], away),
            gain=own.gain._replace(carried=measured),
            counts=own.counts,
            summary=rival.summary._replace(gain=None, measured=measured),
        )
    return _next_candidate(whole._replace(own=own), problem)


def _goes_first(own: State, problem: Problem) -> bool:
    """Whether the operating point comes first in this round of a comparison."""
    return bool(np.random.default_rng([problem.tuning.seed, own.counts.periods]).integers(2))


def _rows(period: PeriodData, own: State) -> Matrix:
    """The median reading of each hold that had any, less what the context added to the cost."""
    readings, follower = period.readings.copy(), own.follower
    context = readings[:, readings.shape[1] - len(follower.values) :]
    readings[:, 0] -= np.nan_to_num(context - follower.values) @ follower.cost
    holds = np.searchsorted(period.cuts, period.ticks, side="right")
    rows = [np.median(readings[holds == hold], axis=0) for hold in np.unique(holds[holds > 0])]
    return np.reshape(rows, (-1, readings.shape[1]))


def _noting(whole: Exploration, why: str, move: Vector | None = None) -> Exploration:
    note = JumpNote(0 * whole.own.anchor if move is None else move, why, None)
    return whole._replace(
        own=whole.own._replace(summary=whole.own.summary._replace(last_jump=note))
    )
