"""What was sent and what was read, as each period's integrators leave it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prli_controller.core.arrays import MAD_TO_SIGMA, Mask, Matrix, Vector
from prli_controller.core.search.auto.model.play import NO_PLAY, positions

# Within a row, a reading this many standard deviations from the median is left out.
_OUTLYING_WITHIN_ROW = 6.0
# The count of a row that is to be ignored.
_NO_WEIGHT = 1e-20


class PeriodData(NamedTuple):
    """One period, tick by tick. Ticks count from its start."""

    sent: Matrix
    """For each tick: the inputs in shares of their range, then the context signals."""
    cuts: Vector
    """The ticks at which a new row begins."""
    ticks: Vector
    """The tick of each reading, in order. A late one is negative."""
    readings: Matrix
    """For each reading: the cost, the limited signals, then the context signals."""
    surprised: bool = False
    """It ended early, on a reading that was not expected."""
    gaps: tuple[int, ...] = ()
    """The ticks at which it went on after a break."""


class Rows(NamedTuple):
    """A row is the mean of the readings from tick `first` up to, but not including, `end`."""

    first: Vector
    end: Vector
    readings: Vector
    """How many."""
    values: Matrix
    after_gap: Mask
    """The search was interrupted before this row, so its level owes nothing to the last."""


class Record(NamedTuple):
    edges: Vector
    """The ticks between which the inputs are taken to have stood still. The last is now."""
    sent: Matrix
    rows: Rows
    dropped: int = 0
    """How many earlier rows have been forgotten."""
    outliers: int = 0
    """Readings that were left out of their rows."""
    interrupted: bool = False
    play: Vector = NO_PLAY
    """Each actuator's, once it is known. Then `sent` holds where the actuators stood."""

    @classmethod
    def empty(cls, columns: int, signals: int) -> "Record":
        none = np.zeros(0)
        rows = Rows(none, none, none, np.zeros((0, signals)), np.zeros(0, dtype=bool))
        return cls(np.zeros(1), np.zeros((0, columns)), rows)

    @property
    def now(self) -> float:
        return float(self.edges[-1])

    @property
    def size(self) -> int:
        return len(self.rows.first)

    @property
    def total(self) -> int:
        """How many rows there have been, the forgotten ones too."""
        return self.dropped + self.size

    def context(self, signals: int) -> Matrix:
        """Each row's context signals, of which there are so many."""
        return self.rows.values[:, self.rows.values.shape[1] - signals :]

    @property
    def holds_of_rows(self) -> NDArray[np.intp]:
        """For each row, the index into `sent` at which it begins."""
        return np.searchsorted(self.edges, self.rows.first, side="right") - 1

    @property
    def _last_read(self) -> float:
        return float(self.rows.end[-1] if self.size else self.edges[0])

    def after_absence(self, sent: Vector, ticks: float) -> "Record":
        """Nothing was read for a time, at the end of which the inputs stood at `sent`."""
        # Absences in a row count as one, so that they cannot fill the record.
        kept = int(np.searchsorted(self.edges[:-1], self._last_read))
        edges = np.append(self.edges[: kept + 1], self.now + ticks)
        return self._replace(
            edges=edges, sent=np.vstack([self.sent[:kept], sent]), interrupted=True
        )

    def after_period(self, period: PeriodData) -> "Record":
        cuts = np.append(period.cuts, len(period.sent))
        means = np.add.reduceat(period.sent, period.cuts.astype(int)) / np.diff(cuts)[:, None]
        if self.play.any():
            means = positions(means, self.play, self.sent[-1])
        edges = np.concatenate([self.edges[:-1], self.now + cuts])
        record = self._replace(edges=edges, sent=np.vstack([self.sent, means]))
        ticks = self.now + period.ticks
        heard = ticks >= self._last_read
        gaps = self.now + np.array(period.gaps)
        if not heard.any():
            return record._replace(interrupted=self.interrupted or bool(period.gaps))
        fresh, outliers = _integrate(edges, ticks[heard], period.readings[heard])
        gaps_before = np.searchsorted(gaps, fresh.first, side="right")
        fresh.after_gap[:] = np.diff(gaps_before, prepend=-self.interrupted) > 0
        rows = Rows._make(map(np.concatenate, zip(self.rows, fresh, strict=True)))
        return record._replace(
            rows=rows,
            outliers=self.outliers + outliers,
            interrupted=bool(gaps_before[-1] < len(gaps)),
        )

    def with_play(self, play: Vector) -> "Record":
        if not play.any():
            return self
        return self._replace(sent=positions(self.sent, play, self.sent[0]), play=play)

    def without(self, ignored: Mask) -> "Record":
        """With no weight on these rows."""
        readings = np.where(ignored, _NO_WEIGHT, self.rows.readings)
        return self._replace(rows=self.rows._replace(readings=readings))

    def leaving_out(self, unwanted: Mask) -> "Record":
        """As if the search had been interrupted for these rows."""
        follow = np.append(False, unwanted)
        rows = self.rows._replace(after_gap=self.rows.after_gap | follow[:-1])
        return self._replace(
            rows=Rows._make(column[~unwanted] for column in rows),
            dropped=self.dropped + int(unwanted.sum()),
            interrupted=self.interrupted or bool(follow[-1]),
        )

    def first(self, count: int) -> "Record":
        """As it was when it had only so many rows."""
        rows = Rows._make(column[:count] for column in self.rows)
        holds = int(np.searchsorted(self.edges, rows.end[-1]))
        return self._replace(edges=self.edges[: holds + 1], sent=self.sent[:holds], rows=rows)

    def latest(self, count: int, lead: float) -> "Record":
        """Only the last `count` rows, and what was sent from `lead` ticks before them."""
        dropped = max(self.size - count, 0)
        rows = Rows._make(column[dropped:] for column in self.rows)
        since = (rows.first[0] if len(rows.first) else self.now) - lead
        first = max(int(np.searchsorted(self.edges[:-1], since, side="right")) - 1, 0)
        return self._replace(
            edges=self.edges[first:],
            sent=self.sent[first:],
            rows=rows,
            dropped=self.dropped + dropped,
        )


def _integrate(edges: Vector, ticks: Vector, readings: Matrix) -> tuple[Rows, int]:
    """The rows that these readings make, and how many were outliers."""
    starts = np.flatnonzero(np.diff(np.searchsorted(edges, ticks, side="right"), prepend=-1))
    ends = np.append(starts[1:], len(ticks))
    values, count = readings[starts], (ends - starts).astype(float)
    for row in np.flatnonzero(count > 1):
        part = readings[starts[row] : ends[row]]
        if len(part) > 3:
            middle = len(part) // 2
            miss = np.abs(part[:, 0] - np.partition(part[:, 0], middle)[middle])
            usual = MAD_TO_SIGMA * np.partition(miss, middle)[middle]
            # Most readings of a coarse sensor agree exactly, and the others are no outliers.
            part = part[miss <= _OUTLYING_WITHIN_ROW * usual] if usual else part
        values[row], count[row] = part.sum(axis=0) / len(part), len(part)
    rows = Rows(ticks[starts], ticks[ends - 1] + 1, count, values, np.zeros(len(count), dtype=bool))
    return rows, len(ticks) - int(count.sum())
