"""The context group: a measured disturbance shifts the cost, scales it, or moves the optimum."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.regret.landscape import Array
from benchmarks.regret.run import BEST_COST
from benchmarks.regret.scenarios import Scenario
from benchmarks.regret.weather import spells, wander
from benchmarks.steering.bowl import Bowl
from benchmarks.steering.rig import Seeker, Signals, unsteered

# The disturbance is told as a load with this mean and standard deviation.
_MEAN, _SPREAD = 500.0, 150.0
# In standard deviations. It keeps the factor positive, and the optimum within the limits.
_FARTHEST = 2.5


class Disturbed(NamedTuple):
    """Sizes are for one standard deviation of the disturbance."""

    plant: Scenario
    shift: float = 0.0
    scale: float = 0.0
    move: float = 0.0
    #: It steps at random times, and does not wander.
    steps: bool = False
    noise: float = 0.002
    #: The samples in which the signal does not arrive.
    lost: range = range(0)

    @property
    def name(self) -> str:
        return self.plant.name


SCENARIOS = (
    Disturbed(Scenario("shifts", 3, 91, memory=50), shift=2),
    Disturbed(
        Scenario("shifts-in-steps-lag", 2, 92, input_lag=3, dead_time=2), shift=1, steps=True
    ),
    Disturbed(Scenario("scales", 2, 93, shape="skewed", memory=50), scale=0.35),
    Disturbed(Scenario("moves", 2, 94, memory=200), move=0.12),
    Disturbed(Scenario("moves-in-steps", 1, 95, memory=150), move=0.12, steps=True),
    Disturbed(Scenario("moves-lag", 2, 96, input_lag=3, dead_time=1, memory=200), move=0.12),
    Disturbed(Scenario("does-all-three", 3, 97), shift=1, scale=0.2, move=0.1),
    Disturbed(Scenario("noisy", 2, 98), shift=0.3, move=0.06, noise=0.1),
    Disturbed(Scenario("useless", 3, 99)),
    Disturbed(Scenario("lost", 2, 100), shift=0.3, lost=range(20, 1000)),
)


class DisturbedRig(Bowl):
    signals = ({"name": "load", "context": True},)

    def __init__(self, scenario: Disturbed, seed: int) -> None:
        super().__init__(scenario.plant, seed)
        self._scenario, count, random = scenario, self.samples, self.random
        if scenario.steps:
            spell = spells(random, count, scenario.plant.memory).astype(int)
            course = random.normal(size=count + 1)[spell]
        else:
            course = wander(random, count, scenario.plant.memory)
        self.course = course = np.clip(course, -_FARTHEST, _FARTHEST)
        self._told = (_MEAN + _SPREAD * random.normal(course, scenario.noise)).tolist()
        direction = random.normal(size=len(self.start))
        self.moves = np.outer(scenario.move * course, direction / np.linalg.norm(direction))
        self._factors = 1 + scenario.scale * course

    def respond(self, k: int, inputs: Array) -> Signals:
        excess = self.excess(self.response.follow(inputs) - self.moves[k])
        cost = self._factors[k] * (excess + BEST_COST) + self._scenario.shift * self.course[k]
        load = {} if k in self._scenario.lost else {"load": self._told[k]}
        return {"cost": float(cost) + self.errors[k], **load}

    @property
    def regret(self) -> float:
        return float((self._factors * self.excess(self.sent - self.moves)).mean())


TITLES = ("ratio", "regret", "at rest")


def measure(scenario: Disturbed, seeds: range, seeker: Seeker) -> list[float]:
    """The plant at rest has no disturbance, and the product no context signal."""
    disturbed, at_rest = (
        statistics.median(DisturbedRig(plant, seed).play(each).regret for seed in seeds)
        for plant, each in ((scenario, seeker), (Disturbed(scenario.plant), unsteered))
    )
    return [disturbed / at_rest, disturbed, at_rest]


def cells(figures: Sequence[float]) -> list[str]:
    return [f"{figures[0]:.2f}", *(f"{regret:.4f}" for regret in figures[1:])]


def summary(rows: Sequence[Sequence[float]]) -> dict[str, list[str]]:
    mean = statistics.geometric_mean(row[0] for row in rows)
    return {"geometric mean": [f"{mean:.2f}"], "aim, at most": ["4.00"]}
