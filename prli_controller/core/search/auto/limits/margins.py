"""Keeps steps and dither on the allowed side of each measured limit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Mask, Matrix, Vector
from prli_controller.core.search.auto.model.fit import Fit
from prli_controller.core.search.auto.newton import Walls
from prli_controller.core.search.auto.problem import CAREFUL_STEP, Problem
from prli_controller.core.search.auto.state import Plan, State
from prli_controller.core.search.seeker import KeepLevel

# The point keeps so many of the model's standard errors from a limit, and the dither's swing too.
_MARGIN = 2.0
# A step or the dither may use up this share of the slack, and so many times that with its errors.
_SHARE_OF_SLACK, _FEARED = 0.5, 1.2
# The swing that is left at a limit: this length along the slope, or this share of the noise. It is
# small, for all of it is kept as a margin, and it only has to keep the slope's size known.
_LEAST_SWING, _SWING_OF_NOISE = 3e-4, 0.25
# A lone reading shows a breach if it is beyond by so many times the noise.
_BREACH = 4.0
# Beyond the ground that a signal has felt, its slope may grow e-fold over every such length.
_SOARING = 0.02
# Two values that differ by less than this share of a coarse sensor's step are the same.
_SAME = 1e-6


class Margin(NamedTuple):
    """How a signal stands against one of its keep levels. Positive values are beyond it."""

    limit: KeepLevel
    fit: Fit | None
    """None for a signal that has never changed."""
    responds: bool
    excess: float
    """At the centre, once the plant has settled."""
    error: float = 0.0
    swing: float = 0.0
    """What the dither may add at the limit."""
    rounding: float = 0.0
    """From the last value that a coarse sensor can show on the allowed side, to the level."""

    @property
    def slope(self) -> Vector:
        assert self.fit is not None
        return self.limit.sign * self.fit.slope

    @property
    def noise(self) -> float:
        return self.fit.belief.disturbance[0] ** 0.5 if self.fit else 0.0

    @property
    def is_beyond(self) -> bool:
        return bool(self.excess > _MARGIN * self.error + _SWING_OF_NOISE * self.noise)

    @property
    def is_pressed(self) -> bool:
        """Whether the point has to move back, if only to regain its margin."""
        return self.excess + self.rounding + self.error + self.swing / 2 > 0

    def excess_at(self, points: Matrix, errors: float) -> Vector:
        if self.fit is None:
            return np.full(len(points), self.excess)
        values, error = self.fit.at(points)
        excess = self.limit.sign * (values - self.limit.level) + self.rounding
        return np.asarray(excess + errors * (error + self.soaring(points)))

    def soaring(self, points: Matrix) -> Vector:
        """What the signal may add to the model at each point, if it soars on new ground."""
        assert self.fit is not None
        steepness = float(np.linalg.norm(self.slope)) + 1e-300
        uphill = self.slope / steepness
        frontier = float((self.fit.terms.offsets @ uphill).max())
        bend = self.limit.sign * float(uphill @ self.fit.curvature @ uphill)
        folds = np.clip(((points - self.fit.view.center) @ uphill - frontier) / _SOARING, 0, 20)
        steepness += max(bend * frontier, 0)
        return np.asarray(steepness * _SOARING * (np.expm1(folds) - folds))


def margins_of(state: State, fits: Sequence[Fit | None], problem: Problem) -> list[Margin]:
    found = []
    for limit in problem.limits:
        column = problem.column_of(limit)
        if (fit := fits[column]) is None:
            excess = limit.sign * (state.record.rows.values[-1, column] - limit.level)
            found.append(Margin(limit, None, False, float(excess)))
            continue
        value, error = (float(each[0]) for each in fit.at(fit.view.center[None]))
        given = np.nan_to_num(problem.tuning.amplitude) / problem.space.span
        least = np.maximum(
            problem.inputs**0.5 * given, problem.space.resolution / problem.space.span
        )
        swing = float(np.linalg.norm(fit.slope * np.maximum(least, _LEAST_SWING)))
        quantum, rounding = _coarseness(fit, limit)
        swing = max(swing, _SWING_OF_NOISE * fit.belief.disturbance[0] ** 0.5, quantum / 2)
        responds = state.known[column].responds
        excess = limit.sign * (value - limit.level)
        found.append(Margin(limit, fit, responds, excess, error, swing, rounding))
    return found


def _coarseness(fit: Fit, limit: KeepLevel) -> tuple[float, float]:
    """A sensor's step, and its `rounding`. It is coarse if values stood while the inputs moved."""
    rows, has_moved = fit.record.rows, np.diff(fit.terms.offsets, axis=0).any(axis=1)
    slacks = limit.sign * (limit.level - rows.values[:, fit.signal])
    stood = np.unique(slacks[1:][(slacks[1:] == slacks[:-1]) & has_moved])
    if len(stood) < 2:
        return 0.0, 0.0
    # A mean of several readings may lie between two steps.
    steps = np.diff(np.union1d(stood, slacks[rows.readings == 1]))
    quantum = float(np.median(steps[steps > _SAME * steps.max()]))
    nearest = float(stood[np.abs(stood).argmin()])
    return quantum, (nearest + _SAME * quantum) % quantum


def limit_walls(margins: Sequence[Margin], center: Vector, problem: Problem) -> Walls:
    """A wall for each signal that is known to respond, labelled with the number of its limit."""
    normals, room, labels = [], [], []
    for index, margin in enumerate(margins):
        if margin.fit and margin.responds:
            steepness = float(np.linalg.norm(margin.slope))
            normals.append(normal := margin.slope / steepness)
            kept = _MARGIN * margin.error + margin.swing + margin.rounding
            wanted = -(margin.excess + kept) / steepness
            # It asks for no more of a return than one step can make, or than will lower the signal.
            bend = margin.limit.sign * float(normal @ margin.fit.curvature @ normal)
            back = min(problem.longest_step, steepness / bend if bend > 0 else np.inf)
            room.append(
                max(wanted, 0.95 * normal @ (problem.nearest(center - back * normal) - center))
            )
            labels.append(index)
    return Walls.flat(np.reshape(normals, (-1, len(center))), np.array(room), np.array(labels))


def walls_at(point: Vector, margins: Sequence[Margin], problem: Problem) -> Walls:
    """The same walls, seen from another point than the fits' centre."""
    center = next((margin.fit.view.center for margin in margins if margin.fit), point)
    return limit_walls(margins, center, problem).after(point - center)


def allowed(margins: Sequence[Margin], points: Matrix) -> Mask:
    """Which points a step from the first may go to, by the whole model and its errors."""
    good = np.ones(len(points), dtype=bool)
    for margin in margins:
        here = float(margin.excess_at(points[:1], errors=1)[0])
        most = max(here, (1 - _SHARE_OF_SLACK) * here) + margin.swing / 2
        good &= margin.excess_at(points, errors=1) <= most
    return good


def excesses(readings: Matrix, problem: Problem) -> Matrix:
    """How far each reading is beyond each keep level."""
    signs, levels = np.reshape([limit[1:] for limit in problem.limits], (-1, 2)).T
    columns = [problem.column_of(limit) for limit in problem.limits]
    return np.asarray(signs * (readings[:, columns] - levels))


def is_breach(readings: Matrix, state: State, problem: Problem) -> bool:
    """Whether any is beyond a keep level by more than noise explains."""
    beliefs = (state.known[problem.column_of(limit)].belief for limit in problem.limits)
    noises = np.array([belief.disturbance[0] ** 0.5 if belief else 0.0 for belief in beliefs])
    return bool((excesses(readings, problem) > _BREACH * noises).any())


def confined(plan: Plan, margins: Sequence[Margin], problem: Problem) -> Plan:
    """The plan, with its dither narrowed to what the slack at its point allows."""
    reach, root = plan.reach, problem.inputs**0.5
    reach = reach * min(CAREFUL_STEP / plan.amplitude, 1) if margins else reach
    for margin in margins:
        if margin.fit is None:
            continue
        likely, feared = (float(margin.excess_at(plan.point[None], k)[0]) for k in (0, 1))
        # Beyond the limit, a wide dither shows the way back sooner.
        room = max(-_SHARE_OF_SLACK * feared, _SHARE_OF_SLACK * likely, margin.swing)
        if (
            margin.responds
            and (swing := root * np.linalg.norm(along := reach @ margin.slope)) > room
        ):
            reach = reach - (1 - room / swing) * np.outer(along, along @ reach) / (along @ along)
        ends = plan.point + root * np.vstack([reach, -reach])
        rise, error = margin.fit.rise(ends, plan.point)
        soaring = margin.soaring(ends) - margin.soaring(plan.point[None])
        worst = float((margin.limit.sign * rise + error + soaring).max())
        # What is only feared may take a little more, and as much as the noise hides.
        most = _FEARED * max(room, margin.noise)
        reach = reach * most / max(worst, most)
    return plan._replace(reach=reach)
