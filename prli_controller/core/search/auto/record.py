"""The integrators of the period under way, and the rows that earlier periods left behind."""

import copy
from collections.abc import Sequence

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto.rows import GrossFilter, Rows, average

# The lag filter needs inputs from before the oldest row.
_EXTRA_HOLDS = 8
_TICKS_SUMMED_AT_ONCE = 256


class Record:
    """A hold is a stretch of ticks with one target. The inputs are known hold by hold."""

    def __init__(self, span: Vector, capacity: int) -> None:
        self.capacity = capacity
        self.rows = Rows.none()
        self.starts: Vector = np.zeros(0)
        """The tick at which each hold began."""
        self.inputs: Matrix = np.zeros((0, len(span)))
        """The mean of what was really sent in each hold."""
        self.now = 0
        self.ahead = 0.0
        """The fit describes the cost this many ticks from now, so that it leads a drift."""
        self.vouched = 0
        """So many of the latest rows rang the alarm, and are not to be doubted."""
        self._span = span
        self._listened = np.zeros(0, dtype=bool)
        self._gross = GrossFilter()
        self._dropped = 0
        self._ended_holds: list[tuple[int, Vector, bool]] = []
        self._hold_start, self._listening = 0, True
        self._sent: list[Sequence[float]] = []
        self._means: dict[int, float] = {}
        self._repeats: dict[int, int] = {}

    def end_tick(self, sent: Sequence[float]) -> None:
        self._sent.append(sent)
        self.now += 1
        if len(self._sent) > _TICKS_SUMMED_AT_ONCE:
            self._sent = [np.sum(self._sent, axis=0).tolist()]

    def begin_hold(self, listen: bool) -> None:
        """A hold that is not listened to leaves no row."""
        if self._sent:
            mean = np.add.reduce(self._sent) / (self.now - self._hold_start)
            self._ended_holds.append((self._hold_start, mean, self._listening))
        self._hold_start, self._listening, self._sent = self.now, listen, []

    def hear(self, age: int, cost: float) -> None:
        """Readings in one tick are averaged, so that a burst counts once."""
        tick = self.now - age
        if tick in self._means:
            count = self._repeats[tick] = self._repeats.get(tick, 1) + 1
            self._means[tick] += (cost - self._means[tick]) / count
        elif self._listening or tick < self._hold_start:
            self._means[tick] = cost

    def interrupt(self, point: Vector, ticks: int) -> None:
        """Drop the part period, and note that the plant then rested at `point` for a while."""
        self._means, self._repeats = {}, {}
        self.begin_hold(listen=False)
        self._ended_holds.append((self.now, point, False))
        self.now += ticks
        self.begin_hold(listen=True)
        self._file_holds()
        self.keep_rows(self.capacity)

    def close_period(self, noise: float, alarmed: bool) -> Rows:
        """Reset the integrators, and return the rows that they leave."""
        self.begin_hold(listen=True)
        self._file_holds()
        ticks, costs = np.fromiter(self._means, float), np.fromiter(self._means.values(), float)
        ticks, costs = ticks[order := ticks.argsort()], costs[order]
        self._means, self._repeats = {}, {}
        holds = self.holds_at(ticks)
        used = (holds >= 0) & self._listened[holds]
        fresh = average(ticks[used], costs[used], holds[used].astype(float), noise)
        fresh = fresh if alarmed else self._gross.apply(self.rows, fresh)
        self._dropped += int(used.sum() - fresh.count.sum())
        self.vouched = len(fresh) if alarmed else 0
        self.rows = self.rows.then(fresh)
        self._dropped += int(np.count_nonzero(self.rows.doubt[: -self.capacity]))
        self.keep_rows(self.capacity)
        return fresh

    @property
    def wild(self) -> int:
        return self._dropped + int(np.count_nonzero(self.rows.doubt))

    def holds_at(self, ticks: Vector) -> np.typing.NDArray[np.intp]:
        return np.searchsorted(self.starts, ticks, side="right") - 1

    def latest(self, rows: int) -> "Record":
        """A view of only the latest rows."""
        view = copy.copy(self)
        view.keep_rows(rows)
        return view

    def forget(self) -> None:
        self._dropped, self.rows = self.wild, Rows.none()

    def keep_rows(self, count: int) -> None:
        self.rows = self.rows.select(slice(-count, None))
        needed = self.holds_at(self.rows.first).min(initial=len(self.starts)) - _EXTRA_HOLDS
        holds = slice(max(needed, len(self.starts) - 4 * count, 0), None)
        self.starts, self.inputs = self.starts[holds], self.inputs[holds]
        self._listened = self._listened[holds]

    def _file_holds(self) -> None:
        if self._ended_holds:
            starts, inputs, listened = zip(*self._ended_holds, strict=True)
            self.starts = np.concatenate([self.starts, starts])
            self.inputs = np.concatenate([self.inputs, np.array(inputs) / self._span])
            self._listened = np.concatenate([self._listened, listened])
            self._ended_holds = []
