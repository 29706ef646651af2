"""One run on a scenario, in virtual time, and its score."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np

from benchmarks.regret.landscape import Array, landscape_of
from benchmarks.regret.scenarios import Scenario

_START_JITTER = 0.02
# The gain multiplies the whole cost, which is not zero at the optimum.
_BEST_COST = -1.5
_SCORE_EVERY = 50


class RunOver(Exception):
    """Ends the seeker's loop: the samples are used up, or the regret has passed its limit."""


class Run:
    """A seeker calls `sample` until RunOver. Inputs run from 0 to 1; costs start near 1."""

    def __init__(self, scenario: Scenario, seed: int, give_up_at: float = math.inf) -> None:
        self.scenario, self.seed = scenario, seed
        self._landscape = landscape = landscape_of(scenario, seed)
        self.start, self._gains, self._errors = _draw(scenario, seed)
        self.applied = np.empty((scenario.samples, scenario.inputs))
        self.count = 0
        self._start_excess = float(landscape.excess(self.start - landscape.centres[0]))
        self._lagged, self._sensed = self.start, self._start_excess
        self._input_pace = _pace(scenario.input_lag)
        self._sensor_pace = _pace(scenario.sensor_lag)
        self._allowance = give_up_at * scenario.samples

    def play(self, seeker: Callable[["Run"], object]) -> "Run":
        with suppress(RunOver):
            seeker(self)
        return self

    def sample(self, inputs: Array) -> float | None:
        """Apply `inputs` for one interval, and return the reading at its end, unless lost."""
        k, scenario, landscape = self.count, self.scenario, self._landscape
        if k and k % _SCORE_EVERY == 0 and self._allowance < math.inf:
            self._allowance -= self.regrets(k - _SCORE_EVERY).sum()
        if k == scenario.samples or not self._allowance >= 0:
            raise RunOver
        self.count = k + 1
        self.applied[k] = landscape.snap(np.minimum(np.maximum(inputs, 0.0), 1.0))
        acting = self.applied[k - scenario.dead_time] if k >= scenario.dead_time else self.start
        if scenario.input_lag:
            acting = self._lagged = self._lagged + self._input_pace * (acting - self._lagged)
        excess = float(landscape.excess(acting - landscape.centres[k]))
        self._sensed += self._sensor_pace * (excess - self._sensed)
        error = self._errors[k]
        if error is None:
            return None
        return self._gains[k] * (self._sensed + _BEST_COST) - _BEST_COST + error

    def excesses(self, first: int = 0) -> Array:
        """The steady excess at each input applied, over that at the start."""
        away = self.applied[first : self.count] - self._landscape.centres[first : self.count]
        return self._landscape.excess(away) / self._start_excess

    def regrets(self, first: int = 0) -> Array:
        return np.asarray(self.excesses(first) * self._gains[first : self.count])

    @property
    def ending(self) -> float:
        """The mean excess over the last tenth of the run."""
        return float(self.excesses(self.count * 9 // 10).mean())

    @property
    def regret(self) -> float:
        """The score; infinite if the run was given up."""
        finished = self.count == self.scenario.samples
        return float(np.nan_to_num(self.regrets().mean(), nan=math.inf)) if finished else math.inf


def _pace(lag: float) -> float:
    return -math.expm1(-1 / lag) if lag else 1.0


@lru_cache(maxsize=16)
def _draw(scenario: Scenario, seed: int) -> tuple[Array, list[float], list[float | None]]:
    """The start, and each reading's gain and error. Every seeker meets the same ones."""
    random = np.random.default_rng([scenario.layout, seed])
    landscape, count = landscape_of(scenario, seed), scenario.samples
    jitter = random.uniform(-_START_JITTER, _START_JITTER, scenario.inputs)
    start = landscape.snap(landscape.start + jitter)
    start.flags.writeable = False
    progress = np.arange(count) / count
    gains = 1 + scenario.gain_drift * np.sin(3 * math.tau * progress)
    errors = random.normal(0, scenario.noise, count) + scenario.level_drift * progress
    spikes = random.choice([-1, 1], count) * random.uniform(2, 20, count)
    errors += spikes * (random.random(count) < scenario.wild)
    arrives = (random.random(count) >= scenario.loss) & (
        np.arange(count) % scenario.read_every == 0
    )
    readings = zip(errors.tolist(), arrives, strict=True)
    return start, gains.tolist(), [error if arrived else None for error, arrived in readings]
