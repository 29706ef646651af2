"""Looks over the whole range for a better peak: scan, climb each find, and compare it.

The climbing is the local search's own. This decides which state it runs on, and when.
"""

import math
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto.model.record import PeriodData
from prli_controller.core.search.auto.policy import scan
from prli_controller.core.search.auto.policy.dither import Hold, Layout, lay_out
from prli_controller.core.search.auto.policy.gain import Measured
from prli_controller.core.search.auto.policy.jump import jump
from prli_controller.core.search.auto.policy.phases import UNPROVEN, Phase
from prli_controller.core.search.auto.policy.problem import Problem
from prli_controller.core.search.auto.policy.scan import Tour
from prli_controller.core.search.auto.policy.state import State
from prli_controller.core.search.seeker import JumpNote

# The first look comes when the search has settled, or after so many silent periods, or jumps.
_SILENT_ENOUGH, _LONG_ENOUGH = 6, 60
# A large change moves the level by this share of the last scan's range, or the point so far.
_LARGE_CHANGE, _LARGE_MOVE = 0.15, 0.15
# Looks that nobody asked for are at least so many times their own length apart.
_SPACING = {Phase.FLAT: 1, Phase.SETTLED: 5}
# A find is climbed for at most so many jumps. One that ends this near is the old point.
_MOST_CLIMBING, _SAME_PEAK = 30, 0.04
# A comparison has from and to so many rounds. It ends when so many standard errors clear.
_LEAST_ROUNDS, _MOST_ROUNDS, _DECISIVE = 3, 12, 4.0
# After the last round, a find wins if it is better by so many.
_GOOD_ENOUGH = 2.0
# Each look that finds nothing on a flat plant holds its points twice as long, up to so many ticks.
_SLOWEST_HOLD = 64


class Stage(StrEnum):
    NONE = ""
    SCANNING = "scanning"
    CLIMBING = "climbing"
    COMPARING = "comparing"


class Look(NamedTuple):
    """How things stood after the last look."""

    time: float
    length: float
    point: Vector
    level: float | None
    spread: float
    fruitless: int
    """How many looks in a row have found nothing on a flat plant."""


class Exploration(NamedTuple):
    """The whole state of `auto`: the search at the operating point, and any look elsewhere."""

    own: State
    stage: Stage = Stage.NONE
    asked: bool = False
    last: Look | None = None
    began: float = 0.0
    tour: Tour | None = None
    finds: tuple[Vector, ...] = ()
    rival: State | None = None
    differences: tuple[float, ...] = ()
    """The rival's cost less that of the operating point, for each round of a comparison."""
    elapsed: float = 0.0
    """Ticks since the start."""

    @property
    def active(self) -> State:
        """The state whose course the inputs follow, if they follow one."""
        return self.rival if self.rival and self.stage is Stage.CLIMBING else self.own

    def with_active(self, state: State) -> "Exploration":
        return (
            self._replace(rival=state) if self.stage is Stage.CLIMBING else self._replace(own=state)
        )


def next_layout(whole: Exploration, problem: Problem) -> Layout:
    own, space = whole.own, problem.space
    if whole.stage is Stage.SCANNING and whole.tour:
        places = [whole.tour.ahead[0]]
    elif whole.stage is Stage.COMPARING and whole.rival:
        first, second = own.estimate, whole.rival.estimate
        places = (
            [first, second, second, first]
            if _leads(whole, problem)
            else [second, first, first, second]
        )
    else:
        return lay_out(whole.active, problem)
    slowness = (
        min(2**whole.last.fruitless if whole.last else 1, _SLOWEST_HOLD)
        if own.phase in UNPROVEN
        else 0
    )
    waiting = max(
        math.ceil(own.settling_time), slowness, space.least_dwell - 1, problem.tuning.settle
    )
    holds, at = [], own.record.sent[-1, : problem.inputs] if len(own.record.sent) else own.anchor
    for place in places:
        wait = waiting + max(space.ticks_to_travel((place - at) * space.span) - 1, 0)
        target, at = (place * space.span).tolist(), place
        holds += [Hold(target, wait, listen=False)] * (wait > 0) + [Hold(target, 1 + waiting // 3)]
    return Layout(holds, np.zeros(problem.inputs))


def advance(
    whole: Exploration, period: PeriodData, layout: Layout, problem: Problem
) -> Exploration:
    """The jump. It is a pure function, so it can be worked out while the ticks go on."""
    whole = whole._replace(elapsed=whole.elapsed + len(period.sent))
    if whole.stage is Stage.NONE:
        whole = whole._replace(own=jump(whole.own, period, layout, problem))
        return begin(whole, problem) if _is_due(whole, problem) else whole
    # The operating point's own record notes only where the inputs have been.
    record = whole.own.record.after_absence(period.sent[-1], len(period.sent))
    whole = whole._replace(own=whole.own._replace(record=record).counting(periods=1))
    if whole.stage is Stage.SCANNING:
        return scanned(whole, _rows(period), problem)
    if whole.stage is Stage.CLIMBING:
        return _climbed(whole, period, layout, problem)
    return _compared(whole, _rows(period), problem)


def begin(whole: Exploration, problem: Problem) -> Exploration:
    tour = scan.plan(whole.own, problem)
    whole = whole._replace(stage=Stage.SCANNING, asked=False, tour=tour, began=whole.elapsed)
    return _noting(whole, "it looks over the whole range")


def scanned(whole: Exploration, rows: Matrix, problem: Problem) -> Exploration:
    """With no rows, the place could not be read."""
    assert whole.tour is not None
    tour = scan.visited(whole.tour, rows[-1] if len(rows) else None, problem)
    whole = whole._replace(tour=tour)
    return (
        whole
        if len(tour.ahead)
        else _next_find(whole._replace(finds=scan.finds(tour, whole.own)), problem)
    )


def _is_due(whole: Exploration, problem: Problem) -> bool:
    own, last = whole.own, whole.last
    if own.phase is Phase.RETURNING or own.insight.beyond:
        return False
    if whole.asked or not problem.explores:
        return whole.asked
    if last is None:
        done = own.phase in _SPACING or own.silence.periods >= _SILENT_ENOUGH
        return done or own.counts.periods > _LONG_ENOUGH
    since = whole.elapsed - last.time
    if problem.explore_every and since >= problem.explore_every:
        return True
    if since < _SPACING.get(own.phase, math.inf) * last.length * (1 + last.fruitless):
        return False
    if own.phase is Phase.FLAT or last.level is None or own.insight.level is None:
        return True
    moved = np.abs(own.estimate - last.point).max() > _LARGE_MOVE and not own.follower.rule.any()
    return bool(moved or abs(own.insight.level - last.level) > _LARGE_CHANGE * last.spread)


def _next_find(whole: Exploration, problem: Problem) -> Exploration:
    own, tour = whole.own, whole.tour
    assert tour is not None
    if whole.finds:
        rival = own.anew_at(whole.finds[0], problem, min(tour.spacing / 3, problem.first_amplitude))
        rival = rival._replace(
            gain=own.gain._replace(home=whole.finds[0], carried=None, level_at_home=None),
            counts=own.counts._replace(jumps=1),
        )
        whole = whole._replace(
            stage=Stage.CLIMBING, finds=whole.finds[1:], rival=rival, differences=()
        )
        return _noting(whole, "it climbs a promising place that the scan found")
    proven = own.phase not in UNPROVEN
    fruitless = 0 if proven else 1 + (whole.last.fruitless if whole.last else 0)
    level = own.insight.level if proven else None
    last = Look(
        whole.elapsed, whole.elapsed - whole.began, own.estimate, level, tour.spread, fruitless
    )
    # The way back is a step like any other, to be waited for.
    course = own.course._replace(point=own.estimate, origin=None, is_check=False)
    whole = Exploration(own._replace(course=course), last=last, elapsed=whole.elapsed)
    return _noting(whole, "the look is over, and this is the best point that it found")


def _climbed(
    whole: Exploration, period: PeriodData, layout: Layout, problem: Problem
) -> Exploration:
    assert whole.rival is not None
    rival = jump(whole.rival, period, layout, problem)
    whole = whole._replace(rival=rival, own=whole.own._replace(cliffs=rival.cliffs))
    same = np.abs(rival.estimate - whole.own.estimate).max() < _SAME_PEAK
    over = rival.counts.jumps > _MOST_CLIMBING or rival.silence.periods >= _SILENT_ENOUGH
    if same or (over and rival.insight.beyond):
        return _next_find(whole, problem)
    if over or rival.phase is Phase.SETTLED:
        return _noting(
            whole._replace(stage=Stage.COMPARING), "it compares a find with the old point"
        )
    return whole


def _compared(whole: Exploration, rows: Matrix, problem: Problem) -> Exploration:
    """The two take turns in a random order, so that both meet the same weather."""
    own, rival = whole.own, whole.rival
    assert rival is not None
    if len(rows) != 4:
        return _next_find(whole, problem)
    inner_less_outer = float(rows[:, 0] @ [-0.5, 0.5, 0.5, -0.5])
    leading = _leads(whole._replace(own=own.counting(periods=-1)), problem)
    differences = (*whole.differences, inner_less_outer if leading else -inner_less_outer)
    count, rise = len(differences), float(np.median(differences))
    error = float(np.std(differences)) / math.sqrt(max(count - 1, 1))
    if count < _LEAST_ROUNDS or (count < _MOST_ROUNDS and abs(rise) <= _DECISIVE * error):
        return whole._replace(differences=differences)
    if rise < -_GOOD_ENOUGH * error:
        before = own.insight.measured or Measured(0.0, 0.0, own.estimate)
        measured = Measured(before.gain - rise, math.hypot(before.error, error), rival.estimate)
        own = rival._replace(
            record=rival.record.after_absence(
                own.record.sent[-1], own.record.now - rival.record.now
            ),
            gain=own.gain._replace(carried=measured),
            counts=own.counts,
            insight=rival.insight._replace(gain=None, measured=measured),
        )
    return _next_find(whole._replace(own=own), problem)


def _leads(whole: Exploration, problem: Problem) -> bool:
    """Whether the operating point comes first in this round of a comparison."""
    return bool(np.random.default_rng([problem.tuning.seed, whole.own.counts.periods]).integers(2))


def _rows(period: PeriodData) -> Matrix:
    """The median reading of each hold that had any."""
    holds = np.searchsorted(period.cuts, period.ticks, side="right")
    rows = [
        np.median(period.readings[holds == hold], axis=0) for hold in np.unique(holds[holds > 0])
    ]
    return np.reshape(rows, (-1, period.readings.shape[1]))


def _noting(whole: Exploration, why: str) -> Exploration:
    note = JumpNote(0 * whole.own.anchor, why, None)
    return whole._replace(
        own=whole.own._replace(insight=whole.own.insight._replace(last_jump=note))
    )
