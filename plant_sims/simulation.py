"""A plant and its impairments, driven by a caller's clock."""

import math
import random
from collections import deque
from collections.abc import Iterable

from plant_sims.actuator import Actuator
from plant_sims.impairments import Impairments
from plant_sims.plant import Plant, PlantError, Signals
from plant_sims.weather import Weather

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
        count = len(self.applied)
        self._steps = faults.for_each("resolution", count)
        settings = [
            faults.for_each(name, count) for name in ("max_rate", "play", "lag", "resonance")
        ]
        self._actuators = [
            Actuator(entry, max_rate, play, lag, resonance, int(faults.lag_stages), faults.damping)
            for entry, max_rate, play, lag, resonance in zip(plant.inputs, *settings, strict=True)
        ]
        self._rings = any(actuator.resonance for actuator in self._actuators)
        self._dead_times = faults.for_each("dead_time", count)
        # For each dead time, the set-points on their way and when they arrive.
        self._delayed: dict[float, deque[tuple[float, list[float]]]] = {
            dead_time: deque() for dead_time in self._dead_times
        }
        self._weather = Weather(faults, plant.interval, seed)
        self._random = random.Random(seed)
        self._now = 0.0
        self._sensed = self._weather.disturb(plant.measure(self.applied, 0.0)["cost"], 0.0)
        lags = [lag for actuator in self._actuators for lag in actuator.time_constants]
        self._shortest_lag = min(filter(None, (*lags, faults.sensor_lag)), default=0.0)

    def apply(self, t: float, inputs: Iterable[float]) -> None:
        """Hold `inputs` from time `t` on."""
        values = list(map(float, inputs))
        if len(values) != len(self._steps) or not all(map(math.isfinite, values)):
            raise PlantError(f"the plant takes {len(self._steps)} finite inputs, not {values}")
        if self.impairments.resolution:
            values = list(map(_rounded, values, self._steps))
        self.applied = self.plant.saturate(values)
        for dead_time, queue in self._delayed.items():
            queue.append((t + dead_time, self.applied))
        self._run_until(t)

    def read(self, t: float) -> Signals | None:
        """The signals at time `t`, or None if this reading is lost."""
        self._run_until(t)
        faults, chance = self.impairments, self._random
        if faults.loss and chance.random() < faults.loss:
            return None
        signals = self.plant.measure(self._felt(), self._now)
        cost = (
            self._sensed if faults.sensor_lag else self._weather.disturb(signals["cost"], self._now)
        )
        cost = cost * max(0.0, 1 + faults.gain_drift * self._now) + faults.drift * self._now
        if faults.noise:
            cost += chance.gauss(0.0, faults.noise)
        if faults.wild and chance.random() < faults.wild:
            size = faults.wild_size or 10 * abs(cost) or 1.0
            cost += chance.choice((-size, size)) * chance.uniform(0.5, 1.5)
        return signals | {"cost": _rounded(cost, faults.quantum)}

    def _felt(self) -> list[float]:
        """Where the actuators are. One that rings cannot swing past its end stop."""
        positions = [actuator.position for actuator in self._actuators]
        return self.plant.saturate(positions) if self._rings else positions

    def _run_until(self, t: float) -> None:
        while waiting := [(queue[0][0], key) for key, queue in self._delayed.items() if queue]:
            due, dead_time = min(waiting)
            if due > t + _TIME_TOLERANCE:
                break
            _, targets = self._delayed[dead_time].popleft()
            self._hold_until(min(due, t))
            for actuator, target, own in zip(
                self._actuators, targets, self._dead_times, strict=True
            ):
                if own == dead_time:
                    actuator.aim(target)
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
            self.plant.advance(self._felt(), self._now, span)
        self._now = t

    def _step_with_lags(self, t: float, dt: float) -> None:
        """The plant sees the lagged input of mid-step, and the sensor the cost of mid-step."""
        faults = self.impairments
        self._move_actuators(dt / 2)
        midway = self._felt()
        self._move_actuators(dt / 2)
        if not faults.sensor_lag:
            self.plant.advance(midway, t, dt)
            return
        self.plant.advance(midway, t, dt / 2)
        cost = self._weather.disturb(self.plant.measure(midway, t + dt / 2)["cost"], t + dt / 2)
        self.plant.advance(midway, t + dt / 2, dt / 2)
        self._sensed = cost + (self._sensed - cost) * math.exp(-dt / faults.sensor_lag)

    def _move_actuators(self, dt: float) -> None:
        for actuator in self._actuators:
            actuator.advance(dt)


def _rounded(value: float, step: float) -> float:
    return round(value / step) * step if step and math.isfinite(value / step) else value
