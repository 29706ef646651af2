"""The cliffs group: the best point is at the edge of a fall, or of a region with no reading."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.regret.landscape import Array
from benchmarks.regret.scenarios import Scenario
from benchmarks.steering.bowl import Bowl, Edge
from benchmarks.steering.rig import Seeker, Signals, last


class Cliff(NamedTuple):
    plant: Scenario
    edge: Edge
    #: The cost everywhere beyond the edge; the start's is 1. An unread sample is scored at it too.
    floor: float = 2.0
    readable: bool = True

    @property
    def name(self) -> str:
        return self.plant.name


SCENARIOS = (
    Cliff(Scenario("cliff", 1, 121), Edge(0.6)),
    Cliff(Scenario("slanting-cliff", 2, 122), Edge(0.6, 25)),
    Cliff(Scenario("cliff-lag", 2, 123, input_lag=3, dead_time=2), Edge(0.7, 15)),
    Cliff(Scenario("no-reading", 1, 124), Edge(0.6), readable=False),
    Cliff(Scenario("slanting-no-reading", 3, 125), Edge(0.6, 25), readable=False),
)


class CliffRig(Bowl):
    def __init__(self, scenario: Cliff, seed: int) -> None:
        super().__init__(scenario.plant, seed)
        self._scenario, self._normal = scenario, self.normal(scenario.edge)

    def fallen(self, points: Array) -> NDArray[np.bool_]:
        return self.past(self._scenario.edge, self._normal, points) > 0

    def respond(self, k: int, inputs: Array) -> Signals:
        felt = self.response.follow(inputs)
        beyond = self._scenario.floor if self._scenario.readable else math.nan
        return {
            "cost": (beyond if self.fallen(felt) else float(self.excess(felt))) + self.errors[k]
        }

    @property
    def later_excess(self) -> float:
        """The mean over the second half: 0 at the best point of the edge, and 1 at the start."""
        points, best = last(0.5, self.sent), self.least_excess([self._scenario.edge], [0])
        costs = np.where(self.fallen(points), self._scenario.floor, self.excess(points))
        return (float(costs.mean()) - best) / (1 - best)


TITLES = ("worst run", "median", "fallen")


def measure(scenario: Cliff, seeds: range, seeker: Seeker) -> list[float]:
    rigs = [CliffRig(scenario, seed).play(seeker) for seed in seeds]
    excesses = [rig.later_excess for rig in rigs]
    fallen = statistics.median(float(rig.fallen(rig.sent).mean()) for rig in rigs)
    return [max(excesses), statistics.median(excesses), fallen]


def cells(figures: Sequence[float]) -> list[str]:
    return [f"{figure:.1%}" for figure in figures]


def summary(rows: Sequence[Sequence[float]]) -> dict[str, list[str]]:
    return {"worst": cells(np.max(rows, axis=0)), "aim, under": ["10.0%"]}
