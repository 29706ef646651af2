"""All that a seed decides for a run and no seeker can change. Every seeker meets the same."""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from benchmarks.regret.landscape import Array, landscape_of
from benchmarks.regret.scenarios import Scenario

_START_JITTER = 0.02
_LOAD_SIZES = (1.0, 0.6, 0.3)
_CYCLE_DUTY = 0.4
#: Samples from dark to full light, and back.
TWILIGHT = 300


class Conditions(NamedTuple):
    """The start, then a value for each sample."""

    start: Array
    #: From 0 at night to 1.
    daylight: Array
    #: Multiplies the plant's whole cost, daylight included, before the sensor's lag.
    factor: Array
    #: Is added to the plant's cost, before the sensor's lag.
    level: Array
    #: Multiplies the reading.
    gain: Array
    #: Is added to the reading; NaN where the reading is lost.
    error: Array


def wander(random: np.random.Generator, count: int, memory: float) -> Array:
    """An Ornstein-Uhlenbeck process, with a standard deviation of 1 from its first sample on."""
    kept = math.exp(-1 / memory)
    shocks = random.normal(size=count)
    shocks[1:] *= math.sqrt(1 - kept**2)
    return np.array(list(itertools.accumulate(shocks.tolist(), lambda x, new: kept * x + new)))


def spells(random: np.random.Generator, count: int, mean_length: float) -> Array:
    """For each sample, how many switches have come so far."""
    return np.cumsum(random.random(count) < 1 / mean_length, dtype=float)


def _level(scenario: Scenario, random: np.random.Generator) -> Array:
    count = scenario.samples
    level = scenario.level_wander * wander(random, count, scenario.memory)
    for size in _LOAD_SIZES:
        switches = spells(random, count, scenario.memory) + random.integers(2)
        level += scenario.loads * size * (switches % 2)
    phase = (np.arange(count) / scenario.cycle + random.random()) % 1
    return np.asarray(level + scenario.cycling_load * (phase < _CYCLE_DUTY))


def _factor(scenario: Scenario, random: np.random.Generator) -> Array:
    count, spread = scenario.samples, scenario.factor_wander
    wandering = np.exp(spread * wander(random, count, scenario.memory) - spread**2 / 2)
    heights = 1 + scenario.factor_step * random.uniform(-1, 1, count + 1)
    return np.asarray(wandering * heights[spells(random, count, scenario.memory).astype(int)])


def _daylight(scenario: Scenario) -> Array:
    if not scenario.night:
        return np.ones(scenario.samples)
    time = np.arange(scenario.samples)
    from_night = np.maximum(scenario.dusk - time, time - scenario.dusk - scenario.night)
    return np.asarray(np.sin(math.pi / 2 * np.clip(from_night / TWILIGHT, 0, 1)) ** 2)


@lru_cache(maxsize=16)
def conditions_of(scenario: Scenario, seed: int) -> Conditions:
    random = np.random.default_rng([scenario.layout, seed])
    landscape, count = landscape_of(scenario, seed), scenario.samples
    jitter = random.uniform(-_START_JITTER, _START_JITTER, scenario.inputs)
    start = landscape.snap(landscape.start + jitter)
    start.flags.writeable = False
    progress = np.arange(count) / count
    gain = 1 + scenario.gain_drift * np.sin(3 * math.tau * progress)
    error = random.normal(0, scenario.noise, count) + scenario.level_drift * progress
    spikes = random.choice([-1, 1], count) * random.uniform(2, 20, count)
    error += spikes * (random.random(count) < scenario.wild)
    error[(random.random(count) < scenario.loss) | (np.arange(count) % scenario.read_every > 0)] = (
        math.nan
    )
    daylight = _daylight(scenario)
    factor = daylight * _factor(scenario, random)
    return Conditions(start, daylight, factor, _level(scenario, random), gain, error)
