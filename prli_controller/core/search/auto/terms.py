"""The terms that add up to a row's cost, each as a covariance between rows.

Around the operating point the cost is a level, a slope, a curvature and a remainder that grows
with the cube of the distance. Level and slope drift, and readings are noisy. How large each term
is, the fit learns from the data.
"""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto.dynamics import Dynamics, influence
from prli_controller.core.search.auto.record import Record

# A smooth drift keeps its pace for about this many ticks.
_DRIFT_MEMORY = 100.0


class Term(IntEnum):
    SLOPE = 0
    BOWL = 1
    """Curvature that all directions share."""
    STRETCH = 2
    """Curvature of each input by itself."""
    TWIST = 3
    """Curvature in any direction."""
    REMAINDER = 4
    NOISE = 5
    LEVEL_RAMP = 6
    LEVEL_DRIFT = 7
    """A drift is smooth, and a walk is not."""
    LEVEL_WALK = 8
    SLOPE_DRIFT = 9
    SLOPE_WALK = 10
    FEEDTHROUGH = 11
    """A response that bypasses the lag, and fades as the lag catches up."""
    TRANSIENT = 12
    """What one lag fails to describe, in rows taken before the plant came to rest."""


def _outer(vector: Vector) -> Matrix:
    return vector[..., :, None] * vector[..., None, :]


def _gram(points: Matrix) -> Matrix:
    return points @ np.ascontiguousarray(points.swapaxes(-1, -2))


def remainder(dots: Matrix, left: Vector, right: Vector) -> Matrix:
    """Of size |d|³, and alike only for offsets that are alike. Takes d·d′, |d|² and |d′|²."""
    left, right = left[..., :, None], right[..., None, :]
    likeness = np.exp(3 * dots / (left + right + 1e-30) - 1.5)
    return np.asarray(left**1.5 * right**1.5 * likeness)


class Design:
    """The rows as seen from one point. The first axis runs over several dynamics of one kind."""

    def __init__(self, record: Record, center: Vector, candidates: Sequence[Dynamics]) -> None:
        rows = record.rows
        lags, dead_times, on_cost = zip(*candidates, strict=True)
        shares = influence(record, lags, dead_times)
        offsets = record.inputs - center
        self.felt: Matrix = shares @ offsets
        """Each row's offset from the point, as the lag lets it through."""
        self._pending = np.zeros_like(self.felt)
        if any(lags):
            self._pending = influence(record, [0.0], dead_times) @ offsets - self.felt
        self.mixing = shares if on_cost[0] else None
        self.points: Matrix = offsets[None] if on_cost[0] else self.felt
        """Where the cost is evaluated, before `mixing` smooths it into rows."""
        self._ages: Vector = record.now + record.ahead - (rows.first + rows.last + 1) / 2
        self._noise = np.diag(1 / rows.count)

    def into_rows(self, columns: Matrix) -> Matrix:
        return columns if self.mixing is None else self.mixing @ columns

    def terms(self) -> list[Matrix]:
        """In the order of `Term`, each for a variance of one."""
        squares = self.points**2
        lengths = squares.sum(axis=-1)
        slope = dots = _gram(self.points)
        twist, rest = dots**2 / 4, remainder(dots, lengths, lengths)
        if (mixing := self.mixing) is not None:
            back = np.ascontiguousarray(mixing.swapaxes(-1, -2))
            twist, rest, slope = mixing @ twist @ back, mixing @ rest @ back, _gram(self.felt)
        halves = self.into_rows(squares / 2)
        walk, ramp = np.minimum.outer(self._ages, self._ages), _outer(self._ages)
        drift = _DRIFT_MEMORY * ramp + walk * (ramp / 2 - walk**2 / 6)
        feedthrough = _gram(self._pending)
        terms = {
            Term.SLOPE: slope,
            Term.BOWL: _outer(halves.sum(axis=-1)),
            Term.STRETCH: _gram(halves),
            Term.TWIST: twist,
            Term.REMAINDER: rest,
            Term.NOISE: self._noise,
            Term.LEVEL_RAMP: ramp,
            Term.LEVEL_DRIFT: drift,
            Term.LEVEL_WALK: walk,
            Term.SLOPE_DRIFT: slope * drift,
            Term.SLOPE_WALK: slope * walk,
            Term.FEEDTHROUGH: feedthrough,
            Term.TRANSIENT: feedthrough * np.eye(len(walk)),
        }
        return list(terms.values())
