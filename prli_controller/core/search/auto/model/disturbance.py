"""Takes the disturbance out of a record: a level that walks and steps, read with noise.

A Kalman filter for the level turns any column into independent surprises of unit size, and least
squares on those is exact for such a disturbance. In calm conditions this subtracts a mean; in
rough ones it subtracts the reading before. If the level moves smoothly, a share of each row is
first taken from the next, so that a steady ramp is no surprise either.
"""

import numpy as np

from prli_controller.core.arrays import Matrix, Vector, median
from prli_controller.core.search.auto.model.recurrence import Recurrence

# A surprise counts for at most so many times the size that this share of them stay within.
_LARGEST, _MOST = 2.5, 0.75


def huber_weights(surprises: Vector) -> Matrix:
    """A column of weights under which no few rows, such as those of a stop, decide a fit."""
    sizes = np.abs(surprises)[:, None]
    largest = _LARGEST * np.quantile(sizes, _MOST) + 1e-100
    return np.asarray(largest / np.maximum(sizes, largest))


class LevelFilter:
    def __init__(self, noise: Vector, walk: Vector, inertia: float = 0.0) -> None:
        """The variance of each row's noise, and of the level's change since the row before."""
        self._noise, self._walk, self._inertia = noise, walk, inertia
        variances, level = [np.inf], float(noise[0])
        for reading, change in zip(noise[1:].tolist(), walk[1:].tolist(), strict=True):
            level += change
            variances.append(total := level + reading)
            level *= reading / total
        self._precision = 1 / np.array(variances)[:, None]
        self._keep = noise[:, None] * self._precision
        self._root = np.sqrt(self._precision)
        self._recurrence = Recurrence(np.concatenate([[0.0], self._keep[:-1, 0]]))
        self.level_variance = level
        """How uncertain the level is after the last row."""
        self.log_volume = -float(np.log(self._root[1:]).sum())

    def of_latest(self, rows: int) -> "LevelFilter":
        return LevelFilter(self._noise[-rows:], self._walk[-rows:], self._inertia)

    @property
    def memory(self) -> float:
        """Over about how many rows the level is averaged."""
        return 1 / (1 - median(self._keep[:, 0]) + 1e-3)

    def last_levels(self, columns: Matrix) -> Vector:
        """Each column's level after the last row."""
        kept_since = np.cumprod(np.append(self._keep[1:, 0], 1)[::-1])[::-1]
        return np.asarray((kept_since * (1 - self._keep[:, 0])) @ columns)

    def whiten(self, columns: Matrix) -> Matrix:
        if self._inertia:
            columns = columns - self._inertia * np.vstack([columns[:1], columns[:-1]])
        surprises = self._recurrence.forward(columns, 1 - self._keep)
        np.subtract(columns, surprises, out=surprises)
        surprises *= self._root
        return surprises

    def blame(self, whitened: Matrix) -> Matrix:
        """How each row's noise, then each change of level, pulls on the likelihood."""
        changes = self._recurrence.backward(whitened, self._root)
        both = np.concatenate([changes, changes])
        both[: len(changes) - 1] -= changes[1:]
        return both

    def blame_variance(self) -> Vector:
        """The variance of `blame`, for a column that holds nothing but the disturbance."""
        changes = self._recurrence.backward(self._root, self._root, squared=True)
        noise = self._precision.copy()
        noise[:-1] += (1 - self._keep[:-1]) ** 2 * changes[1:]
        return np.concatenate([noise, changes])[:, 0]
