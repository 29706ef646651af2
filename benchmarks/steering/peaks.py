"""The peaks group: several peaks, and starts in the dark. Exploring is enabled."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.regret.landscape import Array
from benchmarks.steering import peers
from benchmarks.steering.rig import Rig, Seeker, Signals, last

#: A run holds the highest peak if it is mostly within this share of its height in the last tenth.
HOLDS = 0.1
_SAMPLES = 3000
_NOISE = 0.01
# Samples over which heights change, half way through the run.
_TRADING_TIME = 50


class Peaks(NamedTuple):
    """Each seed places the peaks anew. The start is on the first, unless it is in the dark."""

    name: str
    inputs: int
    layout: int
    heights: tuple[float, ...]
    #: The share of the range that each peak covers. Between peaks there is only noise.
    covers: float
    #: The heights in the run's second half.
    later: tuple[float, ...] = ()
    dark: bool = False
    #: Samples between looks, where nothing else could show a change.
    every: int = 0


SPOT = Peaks("dark-two-inputs", 2, 116, (1,), 0.03, dark=True)
SCENARIOS = (
    Peaks("two-peaks", 1, 111, (0.7, 1), 0.4),
    Peaks("three-peaks", 1, 112, (0.6, 0.8, 1), 0.25),
    Peaks("three-on-a-plane", 2, 113, (0.6, 0.8, 1), 0.15),
    Peaks("trading-places", 2, 114, (1, 0.6), 0.2, later=(0.6, 1)),
    Peaks("overtaken-unseen", 1, 115, (0.7, 0.4), 0.4, later=(0.7, 1), every=500),
    SPOT,
    Peaks("dark-three-inputs", 3, 117, (1,), 0.03, dark=True),
    Peaks("dark-four-inputs", 4, 118, (1,), 0.03, dark=True),
)


def _radius(covers: float, inputs: int) -> float:
    unit_ball = math.pi ** (inputs / 2) / math.gamma(inputs / 2 + 1)
    return math.pow(covers / unit_ball, 1 / inputs)


class PeaksRig(Rig):
    """Each peak is a paraboloid's cap that lies whole within the limits, clear of the others."""

    maximize = True

    def __init__(self, scenario: Peaks, seed: int) -> None:
        random = np.random.default_rng([scenario.layout, seed])
        n, count = scenario.inputs, len(scenario.heights)
        self._radius = radius = _radius(scenario.covers, n)
        while True:
            self.centres = random.uniform(radius, 1 - radius, (count, n))
            gaps = np.linalg.norm(self.centres[:, None] - self.centres, axis=2)
            if (gaps + np.eye(count) > 2 * radius).all():
                break
        start = self.centres[0] + radius / 2 * random.uniform(-1, 1, n)
        while scenario.dark and np.linalg.norm(start - self.centres[0]) < radius + 0.25:
            start = random.uniform(0.05, 0.95, n)
        super().__init__(start, _SAMPLES)
        every = {"every": scenario.every * self.interval} if scenario.every else {}
        self.explore = {"enabled": True, **every}
        traded = np.clip((np.arange(_SAMPLES) - _SAMPLES / 2) / _TRADING_TIME, 0, 1)
        change = np.subtract(scenario.later or scenario.heights, scenario.heights)
        self._heights = scenario.heights + np.outer(traded, change)
        self._errors = random.normal(0, _NOISE, _SAMPLES)
        #: How far each sample is below the highest peak, as a share of its height.
        self.shortfalls = np.empty(_SAMPLES)

    def respond(self, k: int, inputs: Array) -> Signals:
        caps = 1 - ((inputs - self.centres) ** 2).sum(axis=1) / self._radius**2
        height = float(np.maximum(caps, 0) @ self._heights[k])
        self.shortfalls[k] = 1 - height / self._heights[k].max()
        return {"cost": height + float(self._errors[k])}

    @property
    def holds(self) -> bool:
        return bool(np.median(last(0.1, self.shortfalls)) < HOLDS)


TITLES = ("holds", "shortfall", "scan:", "holds", "shortfall")


def measure(scenario: Peaks, seeds: range, seeker: Seeker) -> list[float]:
    figures = []
    for each in (seeker, peers.scan_and_climb):
        rigs = [PeaksRig(scenario, seed).play(each) for seed in seeds]
        figures.append(sum(rig.holds for rig in rigs) / len(rigs))
        figures.append(statistics.median(float(rig.shortfalls.mean()) for rig in rigs))
    return figures


def cells(figures: Sequence[float]) -> list[str]:
    holds, shortfall, scan_holds, scan_shortfall = figures
    return [f"{holds:.0%}", f"{shortfall:.4f}", "", f"{scan_holds:.0%}", f"{scan_shortfall:.4f}"]


def summary(rows: Sequence[Sequence[float]]) -> dict[str, list[str]]:
    return {"mean": cells(np.mean(rows, axis=0)), "aim, at least": ["90%"]}
