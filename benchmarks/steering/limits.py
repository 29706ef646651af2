"""The limits group: the best allowed point lies on a measured limit.

A limited signal is counted in starting slacks: it is 0 on its limit and -1 at a start inside it.
"""

import math
import statistics
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.regret.landscape import Array
from benchmarks.regret.mechanics import pace_of
from benchmarks.regret.scenarios import Scenario
from benchmarks.steering import peers
from benchmarks.steering.bowl import Bowl, Edge
from benchmarks.steering.rig import Seeker, Signals, last

# The name, key, limit and starting slack under which the first and second signal are told.
_SIGNALS = (("temp", "keep_below", 80.0, 20.0), ("pressure", "keep_above", 3.0, -0.5))
# A creeping signal has risen in full by this share of the run.
_CREEP_ENDS = 0.8


class Limit(NamedTuple):
    edge: Edge
    #: The signal's own lag, in samples, after that of the inputs.
    lag: float = 0.0
    noise: float = 0.01
    #: If not 0, the signal grows by this many e-folds from the start to the limit.
    soars: float = 0.0
    #: How far the signal rises by itself in the run.
    creep: float = 0.0


class Limited(NamedTuple):
    plant: Scenario
    limits: tuple[Limit, ...]

    @property
    def name(self) -> str:
        return self.plant.name


def _limited(name: str, inputs: int, layout: int, *limits: Limit, lag: float = 0) -> Limited:
    return Limited(Scenario(name, inputs, layout, input_lag=lag, dead_time=round(lag / 2)), limits)


SCENARIOS = (
    _limited("one-input", 1, 71, Limit(Edge(0.6))),
    _limited("one-limit", 3, 72, Limit(Edge(0.5, 30))),
    _limited("two-limits", 3, 73, Limit(Edge(0.45, 40)), Limit(Edge(0.45, -40))),
    _limited("ten-inputs", 10, 74, Limit(Edge(0.5, 30))),
    _limited("lagging-plant", 2, 75, Limit(Edge(0.5, 30)), lag=4),
    _limited("lagging-signal", 2, 76, Limit(Edge(0.5, 25), lag=30)),
    _limited("noisy-signal", 2, 77, Limit(Edge(0.5, 30), noise=0.04)),
    _limited("soaring-signal", 2, 78, Limit(Edge(0.6, 20), soars=6)),
    _limited("creeping-limit", 2, 79, Limit(Edge(1.1, 20), creep=0.55)),
    _limited("start-beyond", 2, 80, Limit(Edge(-0.15, 80))),
    _limited("never-binds", 3, 81, Limit(Edge(1.5, 20))),
)


class LimitedRig(Bowl):
    def __init__(self, scenario: Limited, seed: int) -> None:
        super().__init__(scenario.plant, seed)
        self._limits = limits = scenario.limits
        self.signals = [{"name": name, key: at} for name, key, at, _ in _SIGNALS[: len(limits)]]
        self._normals = [self.normal(limit.edge) for limit in limits]
        self._noise = np.array([limit.noise for limit in limits])
        self._misread = self._noise * self.random.normal(size=(self.samples, len(limits)))
        #: Each signal's true value at each sample.
        self.values = np.empty_like(self._misread)
        self._lagged = [self._steady(j, 0, self.start) for j in range(len(limits))]
        self._starts_beyond = max(self._lagged) > 0

    def _steady(self, j: int, k: int, point: Array) -> float:
        limit = self._limits[j]
        value = float(self.past(limit.edge, self._normals[j], point))
        if limit.soars:
            value = math.expm1(limit.soars * value) / -math.expm1(-limit.soars)
        return value + limit.creep * min(k / (_CREEP_ENDS * self.samples), 1)

    def respond(self, k: int, inputs: Array) -> Signals:
        felt = self.response.follow(inputs)
        signals = {"cost": float(self.excess(felt)) + self.errors[k]}
        for j, (limit, (name, _, at, slack)) in enumerate(
            zip(self._limits, _SIGNALS, strict=False)
        ):
            self._lagged[j] += pace_of(limit.lag) * (self._steady(j, k, felt) - self._lagged[j])
            self.values[k, j] = self._lagged[j]
            signals[name] = at + slack * float(self._lagged[j] + self._misread[k, j])
        return signals

    @property
    def beyond(self) -> float:
        """The share of samples with a signal beyond its limit by over three times its noise."""
        return float((self.values > 3 * self._noise).any(axis=1).mean())

    @property
    def overshoot(self) -> float:
        """The worst, over the starting slack. From a start beyond, it counts once back inside."""
        worst = self.values.max(axis=1)
        first = int(np.argmax(worst <= 0)) if self._starts_beyond else 0
        return max(float(worst[first:].max()), 0.0)

    @property
    def missed(self) -> float:
        """The share of the allowed gain that is missed in the last tenth; negative if beyond."""
        edges = [limit.edge for limit in self._limits]
        best = self.least_excess(edges, [limit.creep for limit in self._limits])
        return (float(self.excess(last(0.1, self.sent)).mean()) - best) / (1 - best)


TITLES = ("beyond", "overshoot", "missed", "COBYLA:", "beyond", "overshoot", "missed")
AIMS = ("1.0%", "15.0%", "5.0%")


def _figures(rigs: Sequence[LimitedRig]) -> list[float]:
    return [
        statistics.mean(rig.beyond for rig in rigs),
        statistics.median(rig.overshoot for rig in rigs),
        statistics.median(rig.missed for rig in rigs),
    ]


def measure(scenario: Limited, seeds: range, seeker: Seeker) -> list[float]:
    slowness = scenario.plant.response_time + max(limit.lag for limit in scenario.limits)
    cobyla = partial(peers.cobyla, settle=round(3 * slowness), average=4)
    return [
        figure
        for each in (seeker, cobyla)
        for figure in _figures([LimitedRig(scenario, seed).play(each) for seed in seeds])
    ]


def cells(figures: Sequence[float]) -> list[str]:
    shares = [f"{figure:.1%}" for figure in figures]
    return [*shares[:3], "", *shares[3:]]


def summary(rows: Sequence[Sequence[float]]) -> dict[str, list[str]]:
    return {"worst": cells(np.max(rows, axis=0)), "aim, at most": list(AIMS)}
