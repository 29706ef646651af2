"""Tunes a peer on one scenario: a first guess, random trials, then trials near the best."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from benchmarks.regret.crowd import Crowd, Knobs
from benchmarks.regret.run import Run
from benchmarks.regret.scenarios import Scenario

#: Reports count their seeds up from 0.
TUNING_SEEDS = range(1000, 1006)
_ROUND_SIZE = 80
# How far each later round strays from the best so far, as shares of the knobs' ranges.
_WIDTHS = (0.25, 0.15, 0.08, 0.04)
_PARENTS = 5
# A tuning this far behind the best after a whole run is not given the remaining seeds.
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


class Seek(Protocol):
    def __call__(self, run: Run, tuning: Tuning) -> None: ...


def explore(scenario: Scenario, seek: Callable[[Crowd, Knobs], None], space: Space) -> list[Tuning]:
    """The tunings of all rounds, in order of their mean regret over the tuning seeds."""
    random = np.random.default_rng(scenario.layout)
    shape = (_ROUND_SIZE, len(space))
    scored: list[tuple[float, Tuning]] = []

    def shares_of(tuning: Tuning) -> list[float]:
        return [knob.share_of(tuning[name]) for name, knob in space.items()]

    def play(shares: list[list[float]]) -> None:
        tunings = [
            {name: knob.value_at(x) for (name, knob), x in zip(space.items(), row, strict=True)}
            for row in shares
        ]
        regrets = Crowd(scenario, TUNING_SEEDS, len(tunings)).regrets(seek, tunings)
        scored.extend(zip(regrets.tolist(), tunings, strict=True))
        scored.sort(key=lambda pair: pair[0])

    guess = shares_of({name: knob.guess for name, knob in space.items()})
    near_guess = guess + random.normal(0, _WIDTHS[0], shape)
    first = np.where(np.arange(_ROUND_SIZE)[:, None] % 2, near_guess, random.random(shape))
    play([guess, *first[1:].tolist()])
    for width in _WIDTHS:
        parents = random.choice([shares_of(tuning) for _, tuning in scored[:_PARENTS]], _ROUND_SIZE)
        play((parents + random.normal(0, width, shape) * (random.random(shape) < 0.6)).tolist())
    return [tuning for _, tuning in scored]


def best_of(scenario: Scenario, seek: Seek, tunings: Sequence[Tuning]) -> Tuning:
    """Play each tuning in turn, and give up on it once it cannot have the least mean regret."""
    best, best_totals = tunings[0], [math.inf] * len(TUNING_SEEDS)
    for tuning in tunings if len(tunings) > 1 else []:
        total, totals = 0.0, []
        for seed, to_match in zip(TUNING_SEEDS, best_totals, strict=True):
            limit = min(_HOPELESS * to_match, best_totals[-1])
            run = Run(scenario, seed, give_up_at=limit - total)
            total += run.play(partial(seek, tuning=tuning)).regret
            if total >= limit:
                break
            totals.append(total)
        else:
            best, best_totals = tuning, totals
    return best
