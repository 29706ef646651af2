"""One run on a scenario, in virtual time, and its score."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Self

import numpy as np

from benchmarks.regret.landscape import Array, landscape_of
from benchmarks.regret.mechanics import Actuator, Response, pace_of
from benchmarks.regret.scenarios import Scenario
from benchmarks.regret.weather import conditions_of

#: A gain or a factor multiplies the whole cost, which is not zero at the optimum.
BEST_COST = -1.5
#: A sample in a run's second half with more than this share of the first excess is a relapse.
RELAPSE = 0.5
_SCORE_EVERY = 50


class RunOver(Exception):
    """Ends the seeker's loop: the samples are used up, or the regret has passed its limit."""


class Run:
    """A seeker calls `sample` until RunOver. Inputs run from 0 to 1; costs start near 1."""

    def __init__(self, scenario: Scenario, seed: int, give_up_at: float = math.inf) -> None:
        self.scenario, self.seed = scenario, seed
        self._landscape = landscape = landscape_of(scenario, seed)
        self._conditions = conditions = conditions_of(scenario, seed)
        self.start = conditions.start
        self.sent = np.empty((scenario.samples, scenario.inputs))
        self.applied = np.empty_like(self.sent)
        self.count = 0
        #: The sample at which the seeker first said that it had settled.
        self.settled_at: int | None = None
        self._actuator = Actuator(scenario, self.start)
        self._response = Response(scenario, self.start)
        self._start_excess = float(landscape.excess(self.start - landscape.centres[0]))
        # What the weather adds when the excess is zero, beside what it multiplies the excess by.
        shifts = (conditions.factor - 1) * BEST_COST + conditions.level
        self._course: list[list[float]] = np.transpose(
            [conditions.factor, shifts, conditions.gain, conditions.error]
        ).tolist()
        self._sensed = float(conditions.factor[0] * self._start_excess + shifts[0])
        self._sensor_pace = pace_of(scenario.sensor_lag)
        self._allowance = give_up_at * scenario.samples

    def play(self, seeker: Callable[[Self], object]) -> Self:
        with suppress(RunOver):
            seeker(self)
        return self

    def sample(self, inputs: Array) -> float | None:
        """Apply `inputs` for one interval, and return the reading at its end, unless lost."""
        k, landscape = self.count, self._landscape
        if k and k % _SCORE_EVERY == 0 and self._allowance < math.inf:
            self._allowance -= self.regrets(k - _SCORE_EVERY).sum()
        if k == self.scenario.samples or not self._allowance >= 0:
            raise RunOver
        self.count = k + 1
        self.sent[k] = inputs
        self.applied[k] = position = self._actuator.move(inputs)
        excess = float(landscape.excess(self._response.follow(position) - landscape.centres[k]))
        factor, shift, gain, error = self._course[k]
        self._sensed += self._sensor_pace * (factor * excess + shift - self._sensed)
        if math.isnan(error):
            return None
        return gain * (self._sensed + BEST_COST) - BEST_COST + error

    def excesses(self, first: int = 0) -> Array:
        """The steady excess at each input applied, over that at the start, in calm daylight."""
        away = self.applied[first : self.count] - self._landscape.centres[first : self.count]
        return self._landscape.excess(away) / self._start_excess

    def excess_at(self, point: Array) -> float:
        """The same for any point, against the optimum of the latest sample."""
        away = self._landscape.snap(point) - self._landscape.centres[max(self.count - 1, 0)]
        return float(self._landscape.excess(away)) / self._start_excess

    def regrets(self, first: int = 0) -> Array:
        span = slice(first, self.count)
        weights = self._conditions.gain[span] * self._conditions.factor[span]
        return np.asarray(self.excesses(first) * weights)

    @property
    def ending(self) -> float:
        """The mean excess over the last tenth of the run."""
        return float(self.excesses(self.count * 9 // 10).mean())

    @property
    def regret(self) -> float:
        """The score; infinite if the run was given up."""
        finished = self.count == self.scenario.samples
        return float(np.nan_to_num(self.regrets().mean(), nan=math.inf)) if finished else math.inf

    def worst_sample(self, first: int = 0) -> float:
        """The greatest excess. A poor point costs nothing in the dark."""
        return float((self.excesses(first) * self._conditions.daylight[first : self.count]).max())

    @property
    def relapsed(self) -> bool:
        """A step of the optimum is no relapse, so such a run is judged on its last quarter."""
        first = self.count * 3 // 4 if self.scenario.optimum_step else self.count // 2
        return self.worst_sample(first) > RELAPSE

    @property
    def changes_once_settled(self) -> float | None:
        """The share of ticks that change the set-point, from the first "settled" on."""
        if self.settled_at is None or self.settled_at == self.count:
            return None
        moves = np.diff(self.sent[self.settled_at - 1 : self.count], axis=0)
        return float(moves.any(axis=1).mean())
