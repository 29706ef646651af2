"""The log odds that a signal responds to the inputs, against a disturbance alone."""

import math
from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from prli_controller.core.arrays import Matrix, Vector, median
from prli_controller.core.search.auto.model.belief import Effect
from prli_controller.core.search.auto.model.disturbance import LevelFilter, huber_weights
from prli_controller.core.search.auto.model.fit import Fit
from prli_controller.core.search.auto.model.survey import (
    implausibility,
    quick_fits,
    response_columns,
)

# Log odds that a signal responds which are enough to act on.
PROOF = 7.0
# What each outlier costs a fit in log probability.
OUTLIER_PENALTY = 4.0
# The ratios of walk to noise that the evidence is weighed against.
_WALKS = (1e-4, 0.3, 1e2)
# These forget the level within a round or two, so that moves of the operating point prove nothing.
_QUICK_WALKS = (0.05, 0.5, 1e2)
# After so many rounds of the dither, many fits have had their chance to find a response by luck.
_EARLY_ROUNDS = 10
# A change of the signal is a leap if its square is so many times the usual one.
_LEAP = 40.0
# A swing's size may change as a polynomial of so many terms, which also covers a frequency error.
_SWING_ORDERS = 4

Disturbance = tuple[LevelFilter, float, float]
"""A way for the level to move, the variance that is its unit, and its cost in log probability."""


def evidence_of(fit: Fit, was_proven: bool, has_responded: bool) -> float:
    odds, record = _of_the_whole_model(fit), fit.record
    chances = record.total / (_EARLY_ROUNDS * (points := len(fit.slope) + 2))
    is_late = not was_proven and chances > 1
    if is_late or len(fit.view.context) or record.rows.after_gap[1:].any():
        odds = min(odds, _of_the_dither(fit))
    doubt = implausibility(dynamics := fit.belief.dynamics)
    if has_responded:  # On such a plant, a response is far likelier than luck.
        return odds - doubt
    # The more holds a response would outlast, the better a daily cycle can pass for it.
    odds -= doubt + dynamics.settling_time / fit.view.longest_hold
    if is_late and odds > PROOF:
        # Each survey has tried all dynamics again, so luck has had many chances.
        odds = max(odds - 2 * doubt - math.log(chances), PROOF)
    # A cost that now ignores a whole round has no noise, so any fit of its past would seem sure.
    is_still = fit.signal == 0 and not np.ptp(fit.values[-points:])
    return min(odds, PROOF) if is_still and not was_proven else odds


def _of_the_whole_model(fit: Fit) -> float:
    disturbances = [(fit.solved.filter, 1.0, 0.0), *_disturbances(fit, _WALKS)]
    # Else a column that never changes would be scaled up until its rounding errors count.
    unmoved = np.column_stack([fit.terms.unmoved, *_swings(fit)])
    unmoved -= unmoved[0]
    columns = np.column_stack([unmoved / (unmoved.std(axis=0) + 1e-100), fit.values])
    scores = quick_fits(np.array([level.whiten(columns) for level, _, _ in disturbances]))[0]
    costs = [level.log_volume + penalty for level, _, penalty in disturbances]
    return fit.solved.plausibility - float((scores - costs).max())


def _of_the_dither(fit: Fit) -> float:
    """Two models that differ in nothing but a slope and a bowl of the inputs.

    The whole model has many more terms than a disturbance, and can beat it on what context, a
    start-up or a stop does. Here both sides have the disturbance that best fits the readings alone.
    """
    sizes, rows = fit.solved.unmoved_sizes, fit.record.size - 1
    response = response_columns(fit, [fit.belief.dynamics])[:, 0]
    columns, count = np.column_stack([fit.terms.unmoved * sizes, response, fit.values]), len(sizes)

    def left_by(level: LevelFilter, unit: float, penalty: float) -> tuple[float, Matrix]:
        # The added rows are the prior.
        white = np.vstack([level.whiten(columns), np.eye(count, columns.shape[1]) * unit**0.5])
        basis, triangle = np.linalg.qr(white[:, :count] / unit**0.5)
        left = white[:, count:] - basis @ (basis.T @ white[:, count:])
        volume = level.log_volume + float(np.log(np.abs(triangle.diagonal())).sum())
        return _as_noise(left[:, -1], rows) - volume - penalty, left

    _, left = max((left_by(*each) for each in _disturbances(fit, _QUICK_WALKS)), key=itemgetter(0))
    left *= huber_weights(left[:, -1])
    return float(quick_fits(left[None], rows)[0, 0]) - _as_noise(left[:, -1], rows)


def _as_noise(surprises: Vector, count: int) -> float:
    """The log likelihood of white noise, as `quick_fits` counts it."""
    return float(-count / 2 * (np.log(surprises @ surprises / count + 1e-200) + 1))


def _disturbances(fit: Fit, walks: tuple[float, ...]) -> Iterator[Disturbance]:
    rows, belief = fit.record.rows, fit.belief
    elapsed = np.diff(rows.first + rows.end, prepend=0) / 2
    usual = median(np.diff(fit.values) ** 2) + belief.noise**2
    outliers, steps = belief.outliers / usual
    # Without a response, a few large leaps would be steps of the level.
    leaps = np.diff(fit.values, prepend=fit.values[0]) ** 2 / usual
    leaps *= (leaps > _LEAP) & (outliers + np.roll(outliers, 1) + steps == 0)
    outliers = outliers + fit.terms.start_up * belief.variances[Effect.START_UP] / usual
    for ratio in walks:
        noise, walk = 1 / rows.readings / (1 + ratio), elapsed * ratio / (1 + ratio)
        for more in (0 * leaps, leaps)[: 1 + bool(leaps.any())]:
            level = LevelFilter(noise + outliers, walk + steps + more + fit.terms.gaps / usual)
            yield level, usual, OUTLIER_PENALTY * np.count_nonzero(more)


def _swings(fit: Fit) -> Iterator[Vector]:
    """A slow resonance can mimic a daily cycle, so a disturbance may swing at its frequency too."""
    times = fit.record.rows.end - fit.record.rows.end.mean()
    for frequency in {each.frequency for each in fit.belief.dynamics.responses} - {0.0}:
        for power in range(_SWING_ORDERS):
            yield times**power * np.sin(frequency * times)
            yield times**power * np.cos(frequency * times)
