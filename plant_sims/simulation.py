"""A plant and its impairments, driven by a caller's clock."""

import math
import random
from collections import deque
from collections.abc import Iterable

from plant_sims.impairments import Impairments
from plant_sims.plant import Plant, PlantError, Signals

_MOST_SUBSTEPS = 32
# Keeps a dead time of whole samples from slipping by one through rounding.
_TIME_TOLERANCE = 1e-9


class Simulation:
    """Times are seconds from 0. A time earlier than the latest counts as the latest."""

    def __init__(self, plant: Plant, impairments: Impairments | None = None, seed: int = 0) -> None:
        self.plant = plant
        self.impairments = faults = impairments or Impairments()
        #: The latest set-point, as the actuators will carry it out.
        self.applied = [entry.start for entry in plant.inputs]
        steps = faults.resolution
        self._steps = [steps] * len(self.applied) if isinstance(steps, int | float) else steps
        if len(self._steps) != len(self.applied):
            raise PlantError(f"resolution must be one number, or {len(self.applied)} of them")
        self._random = random.Random(seed)
        self._now = 0.0
        self._delayed: deque[tuple[float, list[float]]] = deque()
        self._target = self._lagged = self.applied
        self._sensed = plant.measure(self.applied, 0.0)["cost"]
        self._shortest_lag = min(filter(None, (faults.lag, faults.sensor_lag)), default=0.0)

    def apply(self, t: float, inputs: Iterable[float]) -> None:
        """Hold `inputs` from time `t` on."""
        values = list(map(float, inputs))
        if len(values) != len(self._steps) or not all(map(math.isfinite, values)):
            raise PlantError(f"the plant takes {len(self._steps)} finite inputs, not {values}")
        if self.impairments.resolution:
            values = list(map(_rounded, values, self._steps))
        self.applied = self.plant.saturate(values)
        self._delayed.append((t + self.impairments.dead_time, self.applied))
        self._run_until(t)

    def read(self, t: float) -> Signals | None:
        """The signals at time `t`, or None if this reading is lost."""
        self._run_until(t)
        faults, chance = self.impairments, self._random
        if faults.loss and chance.random() < faults.loss:
            return None
        signals = self.plant.measure(self._lagged, self._now)
        cost = self._sensed if faults.sensor_lag else signals["cost"]
        cost = cost * max(0.0, 1 + faults.gain_drift * self._now) + faults.drift * self._now
        if faults.noise:
            cost += chance.gauss(0.0, faults.noise)
        if faults.wild and chance.random() < faults.wild:
            size = faults.wild_size or 10 * abs(cost) or 1.0
            cost += chance.choice((-size, size)) * chance.uniform(0.5, 1.5)
        return signals | {"cost": _rounded(cost, faults.quantum)}

    def _run_until(self, t: float) -> None:
        while self._delayed and self._delayed[0][0] <= t + _TIME_TOLERANCE:
            due, target = self._delayed.popleft()
            self._hold_until(min(due, t))
            self._target = target
            if not self.impairments.lag:
                self._lagged = target
        self._hold_until(t)

    def _hold_until(self, t: float) -> None:
        span = t - self._now
        if span <= 0:
            return
        if self._shortest_lag:
            count = math.ceil(min(4 * span / self._shortest_lag, _MOST_SUBSTEPS))
            for step in range(count):
                self._step_with_lags(self._now + step * span / count, span / count)
        else:
            self.plant.advance(self._target, self._now, span)
        self._now = t

    def _step_with_lags(self, t: float, dt: float) -> None:
        """The plant sees the lagged input of mid-step, and the sensor the cost of mid-step."""
        faults = self.impairments
        midway = self._lagged
        if faults.lag:
            kept = math.exp(-dt / 2 / faults.lag)
            midway = [u + (x - u) * kept for u, x in zip(self._target, midway, strict=True)]
            self._lagged = [u + (x - u) * kept for u, x in zip(self._target, midway, strict=True)]
        if not faults.sensor_lag:
            self.plant.advance(midway, t, dt)
            return
        self.plant.advance(midway, t, dt / 2)
        cost = self.plant.measure(midway, t + dt / 2)["cost"]
        self.plant.advance(midway, t + dt / 2, dt / 2)
        self._sensed = cost + (self._sensed - cost) * math.exp(-dt / faults.sensor_lag)


def _rounded(value: float, step: float) -> float:
    return round(value / step) * step if step and math.isfinite(value / step) else value
