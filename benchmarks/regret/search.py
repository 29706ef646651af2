"""Tunes a peer on one scenario: a first guess, random trials, then trials near the best."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.regret.run import Run
from benchmarks.regret.scenarios import Scenario

#: Reports count their seeds up from 0.
TUNING_SEEDS = (1000, 1001, 1002, 1003)
_RANDOM_SHARE = 0.4
# A trial this far behind the best after a whole run is not given the remaining seeds.
_HOPELESS = 1.7


class Knob(NamedTuple):
    """Searched on a logarithmic scale if `low` is positive."""

    low: float
    high: float
    guess: float
    whole: bool = False

    def value_at(self, share: float) -> float:
        share = min(max(share, 0.0), 1.0)
        if self.low > 0:
            value = self.low * math.pow(self.high / self.low, share)
        else:
            value = self.low + (self.high - self.low) * share
        return round(value) if self.whole else float(f"{value:.4g}")

    def share_of(self, value: float) -> float:
        if self.low > 0:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


Tuning = dict[str, float]
Space = dict[str, Knob]


class Search:
    """Keeps the tuning with the least mean regret over the tuning seeds."""

    def __init__(self, scenario: Scenario, seek: Callable[[Run, Tuning], None]) -> None:
        self._scenario, self._seek = scenario, seek
        self.best: Tuning = {}
        self.trials = 0
        self._running_totals = [math.inf] * len(TUNING_SEEDS)

    def attempt(self, tuning: Tuning) -> None:
        self.trials += 1
        total, totals = 0.0, []
        for seed, to_match in zip(TUNING_SEEDS, self._running_totals, strict=True):
            limit = min(_HOPELESS * to_match, self._running_totals[-1])
            run = Run(self._scenario, seed, give_up_at=limit - total)
            total += run.play(lambda run: self._seek(run, tuning)).regret
            if total >= limit:
                return
            totals.append(total)
        self.best, self._running_totals = tuning, totals

    def explore(self, space: Space, trials: int) -> None:
        for shares in self._proposals(space, trials):
            tuning = {name: knob.value_at(shares[name]) for name, knob in space.items()}
            if tuning != self.best:
                self.attempt(tuning)

    def _proposals(self, space: Space, trials: int) -> Iterator[dict[str, float]]:
        random = np.random.default_rng(self._scenario.layout)
        yield {name: knob.share_of(knob.guess) for name, knob in space.items()}
        while self.trials < _RANDOM_SHARE * trials:
            yield {name: random.random() for name in space}
        while self.trials < trials:
            width = 0.05 + 0.35 * (1 - self.trials / trials)
            moves = random.normal(0, width, len(space)) * (random.random(len(space)) < 0.5)
            yield {
                name: knob.share_of(self.best[name]) + move
                for (name, knob), move in zip(space.items(), moves.tolist(), strict=True)
            }
