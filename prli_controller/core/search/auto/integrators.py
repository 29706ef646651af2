"""One period under way: it steps through the holds, and collects what is sent and read."""

from collections.abc import Sequence

import numpy as np

from prli_controller.core.arrays import Vector
from prli_controller.core.search.auto.model.record import PeriodData
from prli_controller.core.search.auto.policy.dither import Hold, Layout

# So many unexpected readings in a row end a period. After a step, one is enough.
_SURPRISES = 2


class Integrators:
    def __init__(self, layout: Layout, is_strict: bool, after_step: bool) -> None:
        """A strict period lasts as long as it was laid out, whether readings come or not."""
        self.layout, self._is_strict = layout, is_strict
        self._enough_surprises = 1 if after_step else _SURPRISES
        self._hold, self._next, self._left = Hold([], 0), 0, 0
        self._heard, self._surprises = True, 0
        self._sent: list[Sequence[float]] = []
        self._cuts: list[int] = []
        self._readings: dict[int, list[float]] = {}
        self._repeats: dict[int, int] = {}

    def begin_at_rest(self, point: list[float]) -> None:
        """The tick under way is at the operating point, and can stand for the first hold there."""
        holds = self.layout.holds
        self._cuts.append(0)
        self._next = int(
            len(holds) > 1
            and holds[0].ticks == 1
            and np.allclose(holds[0].target, point, 1e-9, 0)
            and not self._is_strict
        )

    def end_tick(self, sent: Sequence[float]) -> None:
        self._sent.append(sent)

    def next_target(self) -> list[float] | None:
        """None when the period is over."""
        if self._surprises >= self._enough_surprises:
            return None
        if not self._left:
            if not (self._heard or self._is_strict) and self._hold.listen:
                return self._hold.target  # Readings are slow or lost: wait for one.
            if self._next == len(self.layout.holds):
                return None
            self._hold = self.layout.holds[self._next]
            self._next, self._left, self._heard = self._next + 1, self._hold.ticks, False
            if self._hold.new_row:
                self._cuts.append(len(self._sent))
        self._left -= 1
        return self._hold.target

    def hear(self, age: int, values: list[float], leeway: float) -> None:
        """`leeway` is how far the context may have moved the cost since the period was laid out."""
        tick, layout = len(self._sent) - age, self.layout
        if not self._hold.listen and tick >= self._cuts[-1]:
            return
        self._heard = True
        if mean := self._readings.get(
            tick
        ):  # Readings in one tick are averaged, so a burst counts once.
            count = self._repeats[tick] = self._repeats.get(tick, 1) + 1
            self._readings[tick] = [
                old + (new - old) / count if old == old else new
                for old, new in zip(mean, values, strict=True)
            ]
        else:
            self._readings[tick] = values
        expected = layout.low - leeway <= values[0] <= layout.high + leeway
        for column, sign, level in layout.bounds:
            expected = expected and sign * values[column] <= level
        if not expected and not self._surprises and tick > self._cuts[-1]:
            self._cuts.append(tick)
        self._surprises = 0 if expected else self._surprises + 1

    def close(self, scale: Vector, signals: int, keep_readings: bool = True) -> PeriodData:
        """What the whole ticks so far have left. `scale` divides what was sent."""
        length = len(self._sent)
        ticks = sorted(tick for tick in self._readings if tick < length and keep_readings)
        readings = np.array([self._readings[tick] for tick in ticks]).reshape(-1, signals)
        sent = np.array(self._sent).reshape(length, len(scale)) / scale
        cuts = np.array([cut for cut in self._cuts if cut < length], dtype=float)
        return PeriodData(
            sent,
            cuts,
            np.array(ticks, dtype=float),
            readings,
            self._surprises >= self._enough_surprises,
        )
