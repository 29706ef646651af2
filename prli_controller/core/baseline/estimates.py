"""Estimates from a few blocks. Every error is widened so that 1.96 of them make a 95% interval."""

import math
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Matrix, Vector

Z_95 = 1.96
FEWEST = 3
"""Fewer blocks say too little of their own scatter."""
# Student's 97.5% point as a series in 1 / degrees of freedom. It is within 1% from two degrees on.
_STUDENT = (1.59, 2.556, 2.822, 2.372, Z_95)
# Slopes are fitted freely from so many blocks on.
_ENOUGH_FOR_SLOPES = 6
# More blocks are used for the present gain while they agree with fewer to within so many errors.
_AGREEMENT = 2.0
# The number of blocks and the slopes are chosen by the same data, which makes errors this much
# too small. Measured on simulated runs with no gain.
_CHOOSING = 1.25
# Weather that is partly a factor moves the gain off any line, by up to this share of the scatter's
# variance.
_OFF_THE_LINE = 0.3
# After a first-order lag whose shortfall is a share q of the gain, the gain is short by about
# this times q², as a share. It is never taken for more than the second number times q.
_BIAS, _MOST_BIAS = 4.0, 1.5


def _widening(freedom: float) -> float:
    return float(np.polyval(_STUDENT, 1 / max(freedom, 1.0))) / Z_95


class Mean(NamedTuple):
    """A weighted mean of independent values x with weights w, kept as sums."""

    blocks: float = 0.0
    w: float = 0.0
    wx: float = 0.0
    ww: float = 0.0
    wwx: float = 0.0
    wwxx: float = 0.0

    @classmethod
    def of(cls, values: Vector) -> "Mean":
        count, total = len(values), float(values.sum())
        return cls(count, count, total, count, total, float(values @ values))

    def with_value(self, x: float, w: float) -> "Mean":
        terms = (1, w, w * x, w * w, w * w * x, (w * x) ** 2)
        return Mean(*(old + new for old, new in zip(self, terms, strict=True)))

    @property
    def value(self) -> float:
        return self.wx / self.w

    @property
    def error(self) -> float:
        mean, effective = self.value, self.w**2 / self.ww
        scatter = max(self.wwxx - 2 * mean * self.wwx + mean**2 * self.ww, 0.0) / self.w**2
        freedom = max(effective - 1, 1.0)
        return math.sqrt(scatter * (freedom + 1) / freedom) * _widening(freedom)


def unsettled_error(gain: float, shortfalls: Mean) -> float:
    """How far the gain may be off because the plant had not come to rest."""
    shortfall = math.sqrt(max(shortfalls.value**2 - shortfalls.error**2, 0.0))
    return shortfall * min(_BIAS * shortfall / abs(gain), _MOST_BIAS) if gain else shortfall


class Line(NamedTuple):
    """The gain against time and the cost's level, so that it follows a drift and a factor."""

    center: Vector
    gain: float
    slopes: Vector
    covariance: Matrix
    variance: float
    """Of the gain at the centre."""
    off_line: float
    """The variance of the true gain about the line."""
    last_level: float
    last_gain: float

    @classmethod
    def through_latest(cls, blocks: Matrix) -> "Line | None":
        """Each row is a tick, a level, a gain and a shortfall. Takes as many as still hold."""
        if len(blocks) < FEWEST:
            return None
        lines: list[tuple[float, float, Line]] = []
        for doublings in range(math.ceil(math.log2(len(blocks) / FEWEST)) + 1):
            line = cls._through(blocks[-(FEWEST << doublings) :])
            gain, error = line._fitted(blocks[-1, 0], None)
            if any(abs(gain - g) > _AGREEMENT * math.hypot(error, e) for g, e, _ in lines):
                break
            if lines and error > _AGREEMENT * lines[-1][1]:  # A change has widened the scatter.
                break
            lines.append((gain, error, line))
        return lines[-1][2]

    @classmethod
    def _through(cls, blocks: Matrix) -> "Line":
        count, center, gain = len(blocks), blocks[:, :2].mean(axis=0), float(blocks[:, 2].mean())
        terms, gains = blocks[:, :2] - center, blocks[:, 2] - gain
        free, freedom = np.zeros(2), count - 1
        if count >= _ENOUGH_FOR_SLOPES:
            sizes = np.where(terms.any(axis=0), terms.std(axis=0), 1.0)
            free, freedom = np.linalg.lstsq(terms / sizes, gains, rcond=1e-6)[0] / sizes, count - 3
        size = max(abs(center[1]), abs(gain), 1e-100)
        scatter = float(((gains - terms @ free) ** 2).sum()) / freedom * _widening(freedom) ** 2
        scatter += (1e-9 * size) ** 2
        # A slope that the blocks hardly show is shrunk. Weather may always be a factor on the gain.
        likely = np.hypot(free, [0.0, gain / size])
        scaled = terms * likely
        inverse = np.linalg.pinv(scaled.T @ scaled / scatter + np.eye(2), hermitian=True)
        covariance = inverse * np.outer(likely, likely)
        variance = scatter / count + unsettled_error(gain, Mean.of(blocks[:, 3])) ** 2
        off_line = min(_OFF_THE_LINE * scatter, (gain / size) ** 2 * float(terms[:, 1].var()))
        slopes = covariance @ (gains @ terms) / scatter
        return cls(center, gain, slopes, covariance, variance, off_line, *blocks[-1, 1:3].tolist())

    def at(self, tick: float, search_cost: float | None) -> tuple[float, float]:
        """The gain and its error. With no cost, the level is that of the last block."""
        gain, error = self._fitted(tick, search_cost)
        return gain, _CHOOSING * math.sqrt(error**2 + self.off_line)

    def _fitted(self, tick: float, search_cost: float | None) -> tuple[float, float]:
        level = self.last_level if search_cost is None else search_cost + self.last_gain / 2
        offset = np.array([tick, level]) - self.center
        variance = self.variance + max(float(offset @ self.covariance @ offset), 0.0)
        return self.gain + float(self.slopes @ offset), math.sqrt(variance)
