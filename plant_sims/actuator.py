"""One input's way to the plant: a rate limit, play, a chain of lags, then a resonance."""

import math
from dataclasses import dataclass

from plant_sims.plant import Input

# A rate-limited move is followed in steps that are short against this share of the range.
_SLEW_DETAIL = 0.02
# After this many time constants nothing is left of a transient.
_SETTLED = 700.0


@dataclass
class Actuator:
    """Each part is solved exactly for a steady drive, so that it is stable for any step."""

    entry: Input
    max_rate: float
    play: float
    lag: float
    resonance: float
    lag_stages: int
    damping: float

    def __post_init__(self) -> None:
        self.position = self._target = self._driven = self._slack_end = self.entry.start
        self._lagged = [self.entry.start] * self.lag_stages if self.lag else []
        self._ring_drive, self._speed = self.entry.start, 0.0

    @property
    def time_constants(self) -> list[float]:
        """Of each part that takes time."""
        span = self.entry.max - self.entry.min
        slewing = _SLEW_DETAIL * span / self.max_rate if self.max_rate else 0.0
        return list(filter(None, (slewing, self.lag, self.resonance / math.tau)))

    def aim(self, target: float) -> None:
        self._target = target
        self.advance(0.0)

    def advance(self, dt: float) -> None:
        before = self._slack_end
        reach = self.max_rate * dt if self.max_rate else math.inf
        self._driven = _within(self._target, self._driven, reach)
        value = self._slack_end = _within(before, self._driven, self.play / 2)
        if self.lag:
            value = self._follow((before + value) / 2, dt)
        self.position = self._ring(value, dt) if self.resonance else value

    def _follow(self, drive: float, dt: float) -> float:
        elapsed = min(dt / self.lag, _SETTLED)
        kept, gaps = math.exp(-elapsed), [x - drive for x in self._lagged]
        for stage in range(len(gaps) if dt else 0):
            left = sum(gaps[stage - j] * elapsed**j / math.factorial(j) for j in range(stage + 1))
            self._lagged[stage] = drive + left * kept
        return self._lagged[-1]

    def _ring(self, value: float, dt: float) -> float:
        drive, self._ring_drive = (self._ring_drive + value) / 2, value
        natural = math.tau / self.resonance
        decay, ringing = self.damping * natural, natural * math.sqrt(1 - self.damping**2)
        dt = min(dt, _SETTLED / decay)
        kept = math.exp(-decay * dt)
        cos, sin = kept * math.cos(ringing * dt), kept * math.sin(ringing * dt) / ringing
        away, speed = self.position - drive, self._speed
        self._speed = speed * (cos - decay * sin) - away * natural * (natural * sin)
        return drive + away * (cos + decay * sin) + speed * sin


def _within(value: float, centre: float, reach: float) -> float:
    return min(max(value, centre - reach), centre + reach)
