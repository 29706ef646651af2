"""Fits a signal as drift, plus noise, plus a delayed and lagged response to the steps.

Times are in stays here: a stay is the time for which the input is held at one of its two values.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Matrix, Vector

# Pairs of dead time and time constant. Ranking thousands of orders takes the coarse ones.
_NO_LAG = 1e-6
_COARSE = np.array(
    list(itertools.product((0, 0.06, 0.15, 0.3, 0.5, 0.75), (_NO_LAG, 0.05, 0.15, 0.4, 1)))
)
# The size of a response is sought on a grid of these, and then on a finer one around the best.
_DEAD_TIMES = np.linspace(0, 1, 13) ** 2
_LAGS = np.array([_NO_LAG, *np.geomspace(0.01, 3, 19)])
_PLAUSIBLE = 1e-4  # of the best model's likelihood
# No plant is exactly a dead time and one lag, so a change is never known better than this.
_SHAPE_ERROR = 0.02
# The variance that a drift gathers in one stay, over that of the noise.
_DRIFT_RATIOS = (0.03, 0.3, 3.0, 30.0, 1e3, 1e5)
_RAMP_PARTS = 4
_ROUNDING = 1e-12


class Estimate(NamedTuple):
    change: float
    """Where the signal would settle under the step, less where it would without it."""
    error: float
    half_time: float
    """From the start of a step to half of the change."""


class ResponseFit:
    """`spans` has the start and end of each stay, and a step takes `ramp` to get there."""

    def __init__(self, times: Vector, values: Vector, spans: Matrix, ramp: float) -> None:
        self._times, self._spans, self._ramp = times - times[0], spans - times[0], ramp
        self._scale = float(np.ptp(values))
        self._values = (values - values.mean()) / self._scale
        self._whiteners = list(_whiteners(self._times))

    def scores(self, orders: Matrix) -> Vector:
        """For each order of stays (1 stepped, 0 not), the log-likelihood of its best model."""
        shapes = self._shapes(_COARSE, self._spans)
        pairs = (orders[:, :, None] * orders[:, None, :]).reshape(len(orders), -1)
        best = np.full(len(orders), -np.inf)
        for whiten, log_spread in self._whiteners:
            values, each_stay = whiten @ self._values, whiten @ shapes
            grams = (each_stay.transpose(0, 2, 1) @ each_stay).reshape(len(shapes), -1)
            sizes = np.maximum(pairs @ grams.T, _ROUNDING)
            explained = ((orders @ (values @ each_stay).T) ** 2 / sizes).max(axis=1)
            score = -0.5 * len(values) * np.log(_left(values, explained)) - log_spread
            best = np.maximum(best, score)
        return best

    def estimate(self, order: Vector) -> Estimate:
        """Averaged over the models by their likelihood, so the error includes not knowing which."""
        axes = [_DEAD_TIMES, _LAGS]
        likelihoods = self._fit_each(order, axes)[0].max(axis=0).reshape(len(_DEAD_TIMES), -1)
        for index, plausible in enumerate(np.nonzero(likelihoods >= _PLAUSIBLE)):
            axis = axes[index]
            first, last = max(plausible.min() - 1, 0), min(plausible.max() + 1, len(axis) - 1)
            axes[index] = np.interp(np.linspace(first, last, len(axis)), range(len(axis)), axis)
        likelihoods, changes, variances = self._fit_each(order, axes)
        weights = likelihoods / likelihoods.sum()
        change = (weights * changes).sum()
        variance = (weights * (variances + (changes - change) ** 2)).sum()
        error = np.hypot(np.sqrt(variance), _SHAPE_ERROR * change)
        half_times = np.add.outer(axes[0], np.log(2) * axes[1]).ravel() + self._ramp / 2
        return Estimate(self._scale * change, self._scale * error, weights.sum(axis=0) @ half_times)

    def _fit_each(self, order: Vector, axes: list[Vector]) -> tuple[Matrix, Matrix, Matrix]:
        """By drift and dynamics: the likelihood over the best one's, the change, its variance."""
        dynamics = np.array(list(itertools.product(*axes)))
        shapes = self._shapes(dynamics, self._spans[order > 0]).sum(axis=2)
        rows = []
        for whiten, log_spread in self._whiteners:
            values, steps = whiten @ self._values, shapes @ whiten.T
            sizes = np.maximum((steps**2).sum(axis=1), _ROUNDING)
            changes = steps @ values / sizes
            left = _left(values, changes**2 * sizes)
            score = -0.5 * len(values) * np.log(left) - log_spread
            rows.append((score, changes, left / sizes / (len(values) - 3)))
        scores, changes, variances = np.array(rows).transpose(1, 0, 2)
        return np.exp(scores - scores.max()), changes, variances

    def _shapes(self, dynamics: Matrix, spans: Matrix) -> Matrix:
        """By dynamics, time and stay: the response to a unit step that lasts for that stay."""
        dead_time, lag = dynamics.T[:, :, None, None]
        parts = _RAMP_PARTS if self._ramp else 1
        total = np.zeros((len(dynamics), len(self._times), len(spans)))
        for delay in self._ramp * (np.arange(parts) + 0.5) / parts:
            for edges, sign in zip(spans.T, (-1, 1), strict=True):
                since = self._times[:, None] - edges - delay - dead_time
                total += sign * np.exp(-np.maximum(since, 0) / lag)
        return total / parts


def _left(values: Vector, explained: Vector) -> Vector:
    """The sum of squares that a model leaves."""
    total = values @ values
    return np.maximum(total - explained, _ROUNDING * total + _ROUNDING**2)


def _whiteners(times: Vector) -> Iterator[tuple[Matrix, float]]:
    """For each model of the drift: a map that makes it white noise, and half its log-determinant.

    Each map takes out a level and a steady trend. The rest wanders in its level or in its slope,
    or comes in gusts that last about a stay.
    """
    line = np.column_stack([np.ones_like(times), times])
    detrend = np.linalg.qr(line, mode="complete")[0][:, 2:].T
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    yield detrend, 0.0
    for covariance in (early, early**2 * (3 * late - early) / 2, np.exp(early - late)):
        powers, modes = np.linalg.eigh(detrend @ covariance @ detrend.T)
        rotated = modes.T @ detrend
        for ratio in _DRIFT_RATIOS:
            spread = np.sqrt(1 + ratio * np.maximum(powers, 0))
            yield rotated / spread[:, None], float(np.log(spread).sum())
