"""Many runs of one scenario, stepped together as the rows of arrays. This makes tuning cheap."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from benchmarks.regret.landscape import Array, landscape_of
from benchmarks.regret.mechanics import Actuator, Response, pace_of
from benchmarks.regret.run import BEST_COST, RunOver
from benchmarks.regret.scenarios import Scenario
from benchmarks.regret.weather import conditions_of

#: Each knob's value in each row.
Knobs = dict[str, Array]


class Crowd:
    """A row for each trial and seed, which meets just what a `Run` with that seed does."""

    def __init__(self, scenario: Scenario, seeds: Sequence[int], trials: int) -> None:
        self.scenario, self.seeds = scenario, seeds
        #: Which of `seeds` each row has.
        self.seed_index = rows = np.tile(np.arange(len(seeds)), trials)
        landscapes = [landscape_of(scenario, seed) for seed in seeds]
        conditions = [conditions_of(scenario, seed) for seed in seeds]
        self.start = np.array([each.start for each in conditions])[rows]
        # Seeds differ only in which inputs are mirrored, so one landscape serves all rows.
        self._landscape = first = landscapes[0]
        self._senses = np.array([each.senses * first.senses for each in landscapes])[rows]
        # Indexed by sample, then quantity, then seed.
        self._course = np.transpose(
            [(each.factor, each.level, each.gain, each.error) for each in conditions]
        )
        self._actuator = Actuator(scenario, self.start)
        self._response = Response(scenario, self.start)
        self._count = 0
        self._start_excess = self._excess(self.start)
        factor, level, _, _ = self._course[0][:, rows]
        self._sensed = factor * (self._start_excess + BEST_COST) + level
        self._total = np.zeros(len(rows))

    def _excess(self, position: Array) -> Array:
        centre = self._landscape.centres[self._count]
        return self._landscape.excess((position - 0.5) * self._senses + (0.5 - centre))

    def sample(self, inputs: Array) -> Array:
        """Each row's reading, or NaN where it is lost."""
        if self._count == self.scenario.samples:
            raise RunOver
        factor, level, gain, error = self._course[self._count].take(self.seed_index, axis=1)
        position = self._actuator.move(inputs)
        felt = self._response.follow(position)
        excess = self._excess(position)
        self._total += excess * factor * gain
        if felt is not position:
            excess = self._excess(felt)
        cost = factor * (excess + BEST_COST) + level
        self._sensed += pace_of(self.scenario.sensor_lag) * (cost - self._sensed)
        self._count += 1
        return np.asarray(gain * self._sensed - BEST_COST + error)

    def regrets(
        self, seek: Callable[["Crowd", Knobs], None], tunings: Sequence[dict[str, float]]
    ) -> Array:
        """Play all the trials, and give each one's mean regret over the seeds."""
        knobs = {
            name: np.repeat([float(tuning[name]) for tuning in tunings], len(self.seeds))
            for name in tunings[0]
        }
        with suppress(RunOver):
            seek(self, knobs)
        regrets = self._total / self._start_excess / self.scenario.samples
        means: Array = regrets.reshape(len(tunings), -1).mean(axis=1)
        return np.nan_to_num(means, nan=math.inf)
