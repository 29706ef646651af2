"""Watches each reading, so that a surprise ends the period and need not wait for it."""

import math
from dataclasses import dataclass

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto.fit import Fit
from prli_controller.core.search.auto.rows import Rows
from prli_controller.core.search.auto.step import Step


@dataclass
class Alarm:
    """Rings once `patience` readings in a row lie on one side of the band."""

    low: float = -math.inf
    high: float = math.inf
    patience: int = 3
    first_high: float = math.inf
    """What the very first reading must beat, for a step to count as having worked."""
    quiet_until: float = 0
    """Readings before this tick still show the old operating point."""
    rung: bool = False
    passed: bool = False
    """Whether the first reading did beat `first_high`."""
    miss: float = 0.0
    """By how much the readings that rang it lay outside, at the least."""
    strikes: int = 0

    @classmethod
    def around(cls, costs: Vector, margin: float) -> "Alarm":
        return cls(float(costs.min() - margin), float(costs.max() + margin))

    @classmethod
    def for_any_change(cls, fit: Fit, step: Step, reach: Matrix, latest: Rows) -> "Alarm":
        """Once settled. The band leaves room for the last period's drift to go on."""
        seen = np.append(latest.cost[latest.doubt == 0], fit.level)
        margin = 4 * fit.belief.noise + 3 * _swing(step, reach) + 2.5 * np.ptp(seen)
        return cls.around(seen, margin + 1e-5 * fit.belief.steepness)

    @classmethod
    def for_a_bad_step(
        cls, fit: Fit, step: Step, reach: Matrix, on_trial: bool, after_alarm: bool
    ) -> "Alarm":
        """On a plant with no delay, the first reading already shows whether a step paid."""
        noise = fit.belief.noise
        alarm = cls(high=fit.level + 3 * noise + _swing(step, reach) / 2, patience=2)
        if not fit.dynamics.delay and (on_trial or (step.gain > 10 * noise and not after_alarm)):
            alarm.first_high = fit.level - 0.4 * step.gain + (0 if on_trial else 3 * noise)
        return alarm

    def hear(self, tick: int, cost: float, at_point: bool) -> None:
        if self.rung or tick < self.quiet_until:
            return
        self.rung = at_point and cost > self.first_high
        self.passed = self.passed or (at_point and cost <= self.first_high < math.inf)
        self.first_high = math.inf
        if self.low <= cost <= self.high:
            self.strikes = 0
            return
        side, miss = (1, cost - self.high) if cost > self.high else (-1, self.low - cost)
        again = self.strikes * side > 0
        self.miss = min(self.miss, miss) if again else miss
        self.strikes = self.strikes + side if again else side
        self.rung = self.rung or abs(self.strikes) >= self.patience


def _swing(step: Step, reach: Matrix) -> float:
    """How far the step and the dither themselves should move the cost."""
    tilt = np.linalg.norm(step.slope_after @ reach) * math.sqrt(len(reach))
    return float(step.gain + tilt + (reach @ step.curvature @ reach).trace())
