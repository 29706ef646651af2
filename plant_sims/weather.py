"""What moves the cost and is not the controller's doing: wander, steps, loads and night."""

import math
import random

from plant_sims.impairments import Impairments

_USUAL_INTERVALS = 100


class Weather:
    """Each draw is exact for the time since the last, so that a long gap costs no more."""

    def __init__(self, impairments: Impairments, interval: float, seed: int) -> None:
        self._faults = faults = impairments
        self._memory = faults.weather_time or _USUAL_INTERVALS * interval
        self._calm = not (
            faults.factor_wander
            or faults.factor_step
            or faults.night
            or faults.dawn
            or faults.level_wander
            or faults.load
        )
        # A stream of its own, so that adding weather leaves the noise as it was.
        self._random = random.Random(f"weather {seed}")
        self._now = -math.inf
        self._level = self._log_factor = self._step = 0.0
        self._load_is_on = False

    def disturb(self, cost: float, t: float) -> float:
        if self._calm:
            return cost
        if t > self._now:
            self._draw(t - self._now)
            self._now = t
        faults = self._faults
        spread = faults.factor_wander
        factor = math.exp(spread * self._log_factor - spread**2 / 2)
        factor *= (1 + faults.factor_step * self._step) * self._daylight(t)
        on = t / faults.load_cycle % 1 >= 0.5 if faults.load_cycle else self._load_is_on
        return cost * factor + faults.level_wander * self._level + faults.load * on

    def _draw(self, elapsed: float) -> None:
        chance, kept = self._random, math.exp(-elapsed / self._memory)
        fresh = math.sqrt(1 - kept**2)
        self._level = kept * self._level + chance.gauss(0.0, fresh)
        self._log_factor = kept * self._log_factor + chance.gauss(0.0, fresh)
        if chance.random() > kept:
            self._step = chance.uniform(-1, 1)
        # The chance of an odd number of switches.
        self._load_is_on ^= chance.random() < (1 - kept**2) / 2

    def _daylight(self, t: float) -> float:
        night, dawn, day = self._faults.night, self._faults.dawn, self._faults.day
        from_dark = t - night
        if day:
            cycle = night + 2 * dawn + day
            from_dark = min(t % cycle - night, cycle - t % cycle)
        if from_dark < 0:
            return 0.0
        return math.sin(math.pi / 2 * from_dark / dawn) ** 2 if from_dark < dawn else 1.0
