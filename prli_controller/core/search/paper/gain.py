"""The gain over the start, for rules that keep no model.

Along the path, two things show it. The integral of the gradient is undisturbed, but a lag shrinks
it. The fall of the cost's level knows no lag, but has every disturbance in it. The fall is
reported if the two agree, or if the level stands still whenever the inputs do.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import NamedTuple, Self

import numpy as np

from prli_controller.core.arrays import Vector
from prli_controller.core.search.paper.oracles import Gradient, Period

# A stretch counts if its integral is so many errors large, and this share of the gain so far,
_CLEAR, _WORTH_COUNTING = 3.0, 0.0005
# and the level fell by from and to so many times the integral. A lag explains the high end.
_LEAST_FALL, _MOST_FALL = 0.6, 10.0
# A period is at rest if its step was worth less than this share of the gain. The disturbance is
# judged on the first few after a stretch: from and to so many.
_AT_REST, _LEAST_AT_REST, _MOST_AT_REST = 0.02, 3, 16
# Within so many amplitudes of the start, the last gradient gives the gain by itself. The
# curvature's part of it at one amplitude is at most the second number times a period's residual.
_NEAR, _BEND_IN_NOISE = 3.0, 3.0
# If the optimum has moved, the gain changed most if that was along the way. This share of that
# change is one error.
_STRAY_ERROR = 0.7
# A gain is reported if its error is at most this share of it.
_LARGEST_ERROR = 1 / 3


class Sight(NamedTuple):
    """What one period saw."""

    point: Vector
    slope: Vector
    error: Vector
    level: float

    @classmethod
    def of(cls, period: Period, point: Vector, gradient: Gradient) -> Self:
        levels = period.cost - (period.sent - point) @ gradient.value
        return cls(point, gradient.value, gradient.error, float(np.nanmedian(levels)))

    def integral_to(self, other: "Sight") -> tuple[float, float]:
        """The gain on the straight way there, which is exact for a quadratic, and its error."""
        move = other.point - self.point
        error = np.linalg.norm(np.hypot(self.error, other.error) * move) / 2
        return float(-(self.slope + other.slope) @ move / 2), float(error)


@dataclass
class Sums:
    """Over the stretches that count."""

    fall: float = 0.0
    integral: float = 0.0
    variance: float = 0.0
    fall_squared: float = 0.0
    integral_squared: float = 0.0
    product: float = 0.0
    periods: float = 0.0
    open_periods: float = 0.0
    """Since the last one."""
    at_rest: float = 0.0
    drift: float = 0.0
    """The mean change of the level in a period at rest, and then the mean of its square."""
    unrest: float = 0.0

    def count(self, fall: float, integral: float, error: float) -> None:
        self.fall += fall
        self.integral += integral
        self.variance += error**2
        self.fall_squared += fall**2
        self.integral_squared += integral**2
        self.product += fall * integral
        self.periods += self.open_periods
        self.at_rest, self.open_periods = min(self.at_rest, _LEAST_AT_REST), 0.0

    def note_rest(self, change: float) -> None:
        self.at_rest += 1
        self.drift += (change - self.drift) / self.at_rest
        self.unrest += (change**2 - self.unrest) / self.at_rest

    @property
    def fall_per_integral(self) -> float:
        return self.product / self.integral_squared if self.integral_squared else 1.0

    @property
    def error(self) -> float:
        """Of the fall. A lag shrinks every integral alike, so what it leaves over is a misfit."""
        mismatch = abs(self.fall - self.integral)
        error = math.hypot(mismatch, math.sqrt(abs(self.variance)))
        if self.at_rest < _LEAST_AT_REST:
            return error
        misfit = math.sqrt(max(self.fall_squared - self.product * self.fall_per_integral, 0))
        return min(error, math.hypot(self.disturbance(self.periods), min(mismatch, misfit)))

    def disturbance(self, periods: float) -> float:
        """How far it may move the level in so many periods."""
        return math.hypot(self.drift * periods, math.sqrt(abs(self.unrest * periods)))


@dataclass
class PathGain:
    home: Vector
    span: Vector
    mark: Sight | None = None
    """Where the last stretch that counts ended."""
    last: Sight | None = None
    sums: Sums = field(default_factory=Sums)

    def add(self, sight: Sight) -> None:
        mark, last, sums, self.last = self.mark, self.last, self.sums, sight
        if mark is None or last is None:
            # A search that was restored far from its start has not seen the way from there.
            is_home = (np.abs(sight.point - self.home) < 1e-6 * self.span).all()
            self.mark = sight if is_home else None
            return
        sums.open_periods += 1
        step = last.integral_to(sight)[0]
        if abs(step) <= _AT_REST * abs(sums.integral) and sums.at_rest < _MOST_AT_REST:
            sums.note_rest(sight.level - last.level + step * sums.fall_per_integral)
        fall, (integral, error) = mark.level - sight.level, mark.integral_to(sight)
        is_clear = abs(integral) > max(_CLEAR * error, _WORTH_COUNTING * abs(sums.integral))
        if sums.at_rest >= _LEAST_AT_REST:
            is_clear &= abs(fall) > _CLEAR * sums.disturbance(sums.open_periods)
        if is_clear and _LEAST_FALL <= fall / integral <= _MOST_FALL:
            sums.count(fall, integral, error)
            self.mark = sight

    def claim(self, point: Vector, amplitude: Vector, noise: float) -> tuple[float, float] | None:
        """The gain at this point, where the last period's jump has led, and its error."""
        if self.last is None:
            return None
        claims = [self.mark and self._along_path(point, self.mark, self.last)]
        if (distance := float(np.linalg.norm((point - self.home) / amplitude))) <= _NEAR:
            move = point - self.home
            gain = -float(self.last.slope @ move)
            # The gradient may have been taken a jump away from this point.
            reach = distance + 2 * float(np.linalg.norm((point - self.last.point) / amplitude))
            bend = _BEND_IN_NOISE * noise * distance * reach
            claims.append((gain, math.hypot(gain, bend, *(self.last.error * move))))
        return min(filter(None, claims), key=lambda claim: claim[1], default=None)

    def _along_path(self, point: Vector, mark: Sight, last: Sight) -> tuple[float, float] | None:
        sums, gain = self.sums, self.sums.fall
        if not (way := float(np.linalg.norm((mark.point - self.home) / self.span))):
            return None
        ahead = float(last.slope @ (last.point - point)) + mark.integral_to(last)[0]
        # A move that gained nothing follows the optimum, which then moved before the mark as well.
        strayed = float(np.linalg.norm((point - mark.point) / self.span)) / way
        strayed *= (2 + strayed) * (1 + sums.periods / max(sums.open_periods, _LEAST_AT_REST))
        # If the level has moved, that may have been a factor on the gain too.
        moved = abs(last.level - mark.level) / max(abs(mark.level), abs(gain), 1e-300)
        shares = _STRAY_ERROR * strayed, moved, _WORTH_COUNTING
        error = math.hypot(sums.error, ahead, gain * math.hypot(*shares))
        return (gain, error) if error <= _LARGEST_ERROR * abs(gain) else None

    def memory(self) -> dict[str, float]:
        memory = {f"gain_{name}": value for name, value in asdict(self.sums).items()}
        for name, sight in (("mark", self.mark), ("last", self.last)):
            values = np.hstack(sight).tolist() if sight else []
            memory |= {f"gain_{name}_{index}": value for index, value in enumerate(values)}
        return memory if self.mark and all(map(math.isfinite, memory.values())) else {}

    def recall(self, memory: Mapping[str, float]) -> None:
        def sight(name: str) -> Sight:
            values = [memory[f"gain_{name}_{index}"] for index in range(3 * len(self.home) + 1)]
            point, slope, error = np.reshape(values[:-1], (3, -1))
            return Sight(point, slope, error, values[-1])

        try:
            sums = Sums(*(memory[f"gain_{each.name}"] for each in fields(Sums)))
            self.mark, self.last, self.sums = sight("mark"), sight("last"), sums
        except KeyError:
            return
