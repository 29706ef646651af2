"""The one gate that every value passes on its way to the plant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar, Self

import numpy as np

from prli_controller.core.saving.part import Part, Stored, point
from prli_controller.core.sets.feasible import FeasibleSet

# Forgives rounding in a quotient that should be whole.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class InputLimits:
    low: float = -math.inf
    high: float = math.inf
    max_rate: float = math.inf
    resolution: float = 0.0
    """Values are whole multiples of this, if it is not zero."""
    min_interval: float = 0.0

    @property
    def between_changes(self) -> float:
        """The least time from one change to the next."""
        return max(self.min_interval, self.resolution / self.max_rate)

    def reach(self) -> tuple[float, float]:
        """The lowest and highest values that can be sent."""
        if not self.resolution:
            return self.low, self.high
        low, high = self.on_grid(self.low), self.on_grid(self.high)
        return (
            low if low >= self.low else self.on_grid(low + self.resolution),
            high if high <= self.high else self.on_grid(high - self.resolution),
        )

    def on_grid(self, value: float) -> float:
        if not self.resolution or not math.isfinite(steps := value / self.resolution):
            return value
        # Decimal arithmetic gives 0.3 and not 0.30000000000000004.
        value = float(round(steps) * Decimal(repr(self.resolution)))
        # A limit that is on the grid but for rounding stays within reach.
        for limit in (self.low, self.high):
            if abs(limit - value) < _ROUNDING * self.resolution:
                return limit
        return value


class Limiter(Part):
    """Sends values that are finite, inside the limits, on the grid and within the rate."""

    REBUILT = (
        "limits",
        "reach",
        "_interval",
        "_region",
        "_paced",
        "_gridded",
        "_urgent",
        "arrived",
    )
    STORED: ClassVar = {"sent": point}

    def __init__(
        self,
        limits: Sequence[InputLimits],
        interval: float,
        position: Sequence[float],
        region: FeasibleSet | None = None,
    ) -> None:
        self.limits = tuple(limits)
        self.reach = tuple(limit.reach() for limit in limits)
        self._interval = interval
        self._region = region
        self._paced = any(each.max_rate < math.inf or each.min_interval for each in limits)
        self._gridded = any(each.resolution for each in limits)
        self._time: float | None = None
        self._changed_at = [-math.inf] * len(limits)
        self._urgent = False
        self.sent = self.nearest(position)
        self.arrived = True
        """False while the pace of an input keeps it from its target."""

    def place(self, position: Sequence[float]) -> None:
        """Take note that the plant stands here, and move on from there."""
        self.sent = self.nearest(position)

    def resume(self, stored: Stored, old: Self | None) -> None:
        self.place(self.sent)

    def hurry(self) -> None:
        """Let each input's next change come sooner than `min_interval`, to get to safety."""
        self._urgent = True

    def nearest(self, values: Sequence[float]) -> list[float]:
        """The nearest values that lie inside the limits and on the grid."""
        inside = [
            low if value < low else high if value > high else value
            for value, (low, high) in zip(values, self.reach, strict=True)
        ]
        if self._gridded:
            return [each.on_grid(value) for each, value in zip(self.limits, inside, strict=True)]
        return inside

    def limit(self, t: float, target: Sequence[float], *, confine: bool = True) -> list[float]:
        """The values to send at time t. Only `safe` is exempt from the region."""
        if not all(map(math.isfinite, target)):
            target = self.sent
        region = self._region if confine else None
        if region is not None:
            target = region.project(np.array(target, dtype=float)).tolist()
        values = wanted = self.nearest(target)
        if self._paced:
            values = self._pace(t, wanted)
            self.arrived = values == wanted
        if region is not None and (self._paced or self._gridded):
            values = self._stay_inside(region, values)
            self.arrived = self.arrived or values == self.sent
        if self._paced:
            self._note_changes(t, values)
        self.sent = values
        return values

    def _pace(self, t: float, wanted: list[float]) -> list[float]:
        # Time lost to missed ticks buys no longer stride.
        elapsed = 0.0 if self._time is None else min(max(t - self._time, 0.0), self._interval)
        values = []
        for limit, here, there, changed_at in zip(
            self.limits, self.sent, wanted, self._changed_at, strict=True
        ):
            stride = self._stride(limit, elapsed, t - changed_at)
            if abs(there - here) > stride:
                there = limit.on_grid(here + math.copysign(stride, there - here))
            values.append(there)
        return values

    def _stride(self, limit: InputLimits, elapsed: float, rested: float) -> float:
        if rested < limit.min_interval * (1 - _ROUNDING) and not self._urgent:
            return 0.0
        if limit.max_rate == math.inf:
            return math.inf
        # An input that cannot change at each ask keeps to its rate from one change to the next.
        if elapsed and limit.between_changes > elapsed * (1 + _ROUNDING):
            elapsed = min(rested, limit.between_changes)
        stride = limit.max_rate * elapsed
        if limit.resolution:
            steps = math.floor(stride / limit.resolution + _ROUNDING)
            return steps * limit.resolution * (1 + _ROUNDING)
        return stride

    def _stay_inside(self, region: FeasibleSet, values: list[float]) -> list[float]:
        """Rounding or uneven rates can leave the region; then move less far."""
        here, there = np.array(self.sent), np.array(values)
        if region.contains(there) or not region.contains(here):
            return values
        with np.errstate(over="ignore"):
            for share in (0.9, 0.75, 0.5, 0.25, 0.1):
                shorter = self.nearest((here + share * (there - here)).tolist())
                if region.contains(np.array(shorter)):
                    return shorter
        # Along the edge, only some of the inputs may have room to move.
        for index, value in enumerate(values):
            moved = here.copy()
            moved[index] = value
            here = moved if region.contains(moved) else here
        return [float(value) for value in here]

    def _note_changes(self, t: float, values: list[float]) -> None:
        if self._time is None:
            self._changed_at = [t] * len(values)  # The first write is a write too.
        self._time = t if self._time is None else max(t, self._time)
        if values != self.sent or self.arrived:
            self._urgent = False
        for index, value in enumerate(values):
            if value != self.sent[index]:
                self._changed_at[index] = self._time
