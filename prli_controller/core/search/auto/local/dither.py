"""How wide, how fast and how long to dither."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto.model.fit import CLEAR, Fit
from prli_controller.core.search.auto.model.terms import FEW_STEPS
from prli_controller.core.search.auto.newton import Bowl, Step
from prli_controller.core.search.auto.phases import UNPROVEN
from prli_controller.core.search.auto.problem import Problem
from prli_controller.core.search.auto.state import Plan, State

# In shares of each range.
_NARROWEST, WIDEST_WHEN_PROVEN = 3e-4, 0.09
# It is never wider than this only to show that the inputs still act.
_WIDEST_TO_TELL = 0.03
# Regret is least when the dither costs about as much as the slope's error does.
_SHARE_OF_DOUBT = 1.5
# No direction gets so many times less than another, or a change there would go unseen.
_MOST_UNEVEN = 15.0
# It grows at most so much from one period to the next.
_GROWTH = 2.5
# After so many jumps, a response that is still not clear is looked for with slow holds too.
_EARLY_JUMPS = 12
# It moves an actuator by at least this share of its play, since that is not known exactly.
_SHARE_OF_PLAY = 0.25
# What a coarse sensor or a narrow peak demands of it fades by this factor with each jump.
_BOUNDS_KEPT = 0.97
# Holds lengthen at most so much at once.
_SLOWING = 4
# A hold lasts at least this share of the lag, or the plant would feel too little to show curvature.
_SHARE_OF_LAG = 0.3
# A direction that seems flat is dithered as if it had this share of the mean curvature.
_FLATTEST = 0.05
# A period adds this share to what is known of the slope.
_NEWS = 0.25
# Unless something has happened, a period lasts a tick for every so many rows that a jump fits.
_ROWS_FITTED_A_TICK = 10
# Ticks. A longer period would be slow to notice a change; a shorter one is mostly jumps.
_LONGEST_PERIOD, _PERIOD_GROWTH = 600, 2.0
# A hold passes at least this share of the most information that a hold of any length can, and
# is made longer, to spare the actuators, for as long as it passes the second share.
_QUICK_ENOUGH, _SLOW_ENOUGH = 0.3, 0.85
# A hold lasts so many lags, if quick ones would show only a part that bypasses the lag.
# Quick holds would also hide the lag again, so that patience fades only slowly.
_OUTLAST, _PATIENCE_KEPT = 3.0, 0.99
# Between two steps of the level, or two breaks, there are at least so many holds.
_HOLDS_BETWEEN_STEPS = 20
# A bold step may have done harm, so it is judged after at most so many quick rounds.
_ROUNDS_TO_A_VERDICT = 3

_DWELLS = np.unique(np.geomspace(1, 4000, 40).round())
_FREQUENCIES = np.geomspace(5e-5, math.pi, 120)


def bounded(state: State, costs: Vector) -> State:
    """If a whole round of the dither read the same `costs`, the sensor is too coarse for it."""
    same = len(costs) > len(state.anchor) and not np.ptp(costs) and state.phase not in UNPROVEN
    least = 2 * state.plan.amplitude if same else _BOUNDS_KEPT * state.least_amplitude
    widest = state.widest_amplitude / _BOUNDS_KEPT
    return state._replace(least_amplitude=least, widest_amplitude=widest)


def reach_after(
    state: State, bowl: Bowl, step: Step, affordable: float, telling: float
) -> tuple[Matrix, float]:
    """The matrix that shapes the dither at the end of a step, and how much a period must learn.

    The dither is wide in flat directions. It shrinks as readings pile up, and grows when drift
    makes them stale. It raises the cost by at least `telling`, and at most `affordable`.
    """
    stiffness, axes = _stiffness(bowl, step)
    variances = bowl.slope_variances(axes)
    doubts = variances / stiffness
    wanted = np.sqrt(_SHARE_OF_DOUBT * doubts / stiffness)
    wanted = np.maximum(
        wanted, np.sqrt(2 * telling / len(axes) / stiffness).clip(0, _WIDEST_TO_TELL)
    )
    widest = min(WIDEST_WHEN_PROVEN, _GROWTH * max(state.plan.amplitude, state.first_amplitude / 3))
    widest = min(widest, state.widest_amplitude)
    if state.cliffs.suspicion:
        widest = min(state.plan.amplitude, state.first_amplitude / _GROWTH)
    least = max(state.least_amplitude, _NARROWEST, _SHARE_OF_PLAY * state.record.play.max())
    widest = max(widest, least)
    if not step.pushes().any():
        wanted = np.maximum(wanted, min(wanted.max(), widest) / _MOST_UNEVEN)
    sizes = np.clip(wanted, least, widest)
    # Where the curvature is little known, a wide dither could cost more than was ever gained.
    most = float((sizes**2 * ((axes.T @ bowl.axes) ** 2 @ bowl.most)).sum()) / 2
    sizes = np.maximum(sizes * min(math.sqrt(affordable / most), 1), least)
    news = _NEWS * doubts.sum() / (doubts * variances * np.minimum(wanted, sizes) ** 2).sum()
    return (axes * sizes) @ axes.T, float(news)


def timed(plan: Plan, state: State, fits: Sequence[Fit], news: float, problem: Problem) -> Plan:
    """With holds that every signal can follow, and a period that brings the cost's `news`."""
    last = state.plan
    space, points, fit = problem.space, problem.inputs + 2, fits[0]
    curves = [_information(each, points) for each in fits]
    quickest = max(_DWELLS[np.argmax(each >= _QUICK_ENOUGH * each.max())] for each in curves)
    travel = space.ticks_to_travel(np.abs(plan.reach).sum(axis=1) * space.span / 2)
    lags = [each.belief.dynamics.lag for each in fits if each.belief.dynamics.has_feedthrough]
    patience = max(_OUTLAST * max(lags, default=0), _PATIENCE_KEPT * last.patience)
    quickest = max(quickest, _SHARE_OF_LAG * max(each.belief.dynamics.lag for each in fits))
    # One fit that finds a slow plant may be wrong, so the holds lengthen by degrees.
    quickest = min(max(quickest, patience), _SLOWING * max(last.dwell, 2))
    quickest = max(round(quickest), space.least_dwell, travel)
    information = curves[0]
    rate = np.interp(quickest, _DWELLS, np.maximum.accumulate(information))
    ticks = news / math.sqrt(rate * information.max())

    steps = np.count_nonzero(fit.belief.outliers[1])
    is_news = 0 < fit.terms.step_row > fit.record.size - 3 * points and steps <= FEW_STEPS
    if plan.origin is None and not is_news:
        ticks = max(ticks, fit.record.size / _ROWS_FITTED_A_TICK)
    longest = max(min(_LONGEST_PERIOD, problem.check_time / 2), 8 * quickest * points)
    ticks = min(ticks, _PERIOD_GROWTH * max(last.ticks, points), longest)
    if plan.origin is not None:
        ticks = min(ticks, max(_ROUNDS_TO_A_VERDICT * quickest * points, state.settling_time))
    slowest = _DWELLS[information >= _SLOW_ENOUGH * information.max()][-1]
    steps += np.count_nonzero(fit.record.rows.after_gap)
    if steps > 1:
        elapsed = fit.record.now - fit.record.rows.first[0]
        slowest = min(slowest, elapsed / (steps - 1) / _HOLDS_BETWEEN_STEPS)
    dwell = round(max(quickest, min(slowest, ticks / points, problem.longest_hold)))
    ticks = round(max(ticks, dwell * points))
    if state.counts.periods % 2 and state.counts.jumps > _EARLY_JUMPS and fit.clarity < CLEAR:
        # The plant may be slower than quick holds can show.
        dwell = max(round(min(_SLOWING * dwell, problem.longest_hold)), dwell)
        ticks = max(ticks, dwell * points)
    return plan._replace(
        dwell=dwell, quickest=quickest, patience=min(patience, quickest), ticks=ticks
    )


def _stiffness(bowl: Bowl, step: Step) -> tuple[Vector, Matrix]:
    """What the dither costs in each direction. In doubt it counts as less, to find out."""
    doubtful = np.sqrt(bowl.cautious * np.maximum(bowl.least, _FLATTEST * bowl.cautious))
    sizes = np.maximum(doubtful, _FLATTEST * doubtful.mean())
    stiffness = (bowl.axes * sizes) @ bowl.axes.T
    for normal, _, bend, label, push in zip(*step.walls, step.pushes(), strict=True):
        if push and label < 0:
            # Leaving a wall costs at first order, so probe only enough to know that it pushes.
            certainty = push**2 / max(normal @ bowl.slope_covariance @ normal, 1e-6 * push**2)
            wall = (normal @ bowl.curvature @ normal + push) * certainty / 4
            stiffness += wall * np.outer(normal, normal) + push * bend * np.eye(len(normal))
    values, axes = np.linalg.eigh(stiffness)
    return np.maximum(values, sizes.min()), axes


def _information(fit: Fit, points: int) -> Vector:
    """For each of `_DWELLS`: what a tick of a unit dither adds to the slope's inverse variance.

    It is greatest where the plant's response stands highest above the disturbance's spectrum.
    """
    rows, (noise, walk) = fit.record.rows, fit.belief.disturbance
    recent = slice(-4 * points, None)
    readings = min(rows.readings[recent].sum() / (rows.end[-1] - rows.first[recent][0]), 1.0)
    disturbance = noise / readings + walk / (2 * np.sin(_FREQUENCIES / 2)) ** 2
    disturbance /= np.abs(1 - fit.belief.inertia * np.exp(1j * _FREQUENCIES)) ** 2
    gains = np.min([each.gain(_FREQUENCIES) for each in fit.belief.dynamics.responses], axis=0)
    # A resonance would tell more, but is not to be excited for that.
    return np.asarray(_spectra(points) @ (np.minimum(gains, 1) ** 2 / disturbance))


@cache
def _spectra(points: int) -> Matrix:
    """For each dwell, the share of the dither's power near each frequency."""
    turns = _DWELLS[:, None] * _FREQUENCIES / 2
    held = (np.sin(turns) / np.sin(_FREQUENCIES / 2)) ** 2
    # Each round has a mean of zero, which leaves no power at the lowest frequencies.
    power = held * (1 - (np.sin(points * turns) / (points * np.sin(turns))) ** 2) * _FREQUENCIES
    return np.asarray(power / power.sum(axis=1, keepdims=True))
