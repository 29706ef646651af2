"""Does the untuned controller ever harm a plant? Exits 1 if it did, or left a slow one unsolved."""

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.regret import product
from benchmarks.regret.random_plants import draw_plant
from benchmarks.regret.run import Run
from benchmarks.regret.scenarios import Scenario

#: A plant is solved when this share of its starting excess is left.
SOLVED = 0.1

_PLAIN = (
    Scenario("one-input", 1, 101, shape="skewed"),
    Scenario("three-inputs", 3, 102),
    Scenario("peak", 2, 103, shape="peak", noise=0.005),
)
_SLOWNESS = {
    "input-lag-50": {"input_lag": 50},
    "sensor-lag-50": {"sensor_lag": 50},
    "slow-readings": {"read_every": 10},
}
SLOW_PLANTS = tuple(
    replace(plant, name=f"{kind}-{plant.name}", samples=15_000, **change)  # type: ignore[arg-type]
    for kind, change in _SLOWNESS.items()
    for plant in _PLAIN
)


class Outcome(NamedTuple):
    scenario: Scenario
    regret: float
    ending: float
    #: What went wrong, if anything.
    fault: str


def examine(
    scenario: Scenario, worst_ending: float, seeker: Callable[[Run], None] = product.untuned
) -> Outcome:
    try:
        run = Run(scenario, seed=0).play(seeker)
    except product.LimitBroken as error:
        return Outcome(scenario, np.inf, np.inf, f"broke a limit: {error}")
    fault = "" if run.ending <= worst_ending else f"ended at {run.ending:.3g} of its first excess"
    return Outcome(scenario, run.regret, run.ending, fault)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.regret.survey", description=__doc__)
    parser.add_argument("--count", type=int, default=500, help="random plants")
    parser.add_argument("--seed", type=int, default=1, help="from which they are drawn")
    parser.add_argument("--show", type=int, default=3, metavar="N", help="describe the N worst")
    parser.add_argument("--first", type=int, default=0, help="the first plant's number")
    parser.add_argument("--no-slow", action="store_true", help="leave out the nine slow plants")
    flags = parser.parse_args(arguments)

    slow = [examine(scenario, SOLVED) for scenario in SLOW_PLANTS if not flags.no_slow]
    for outcome in slow:
        print(
            f"{outcome.scenario.name:<28} regret {outcome.regret:.4f}, at end {outcome.ending:.4f}"
        )
    indices = range(flags.first, flags.first + flags.count)
    drawn = [examine(draw_plant("survey", flags.seed, k), 1.0) for k in indices]
    if drawn:
        endings = np.array([outcome.ending for outcome in drawn])
        broken = np.isinf(endings)
        print(
            f"\n{len(drawn)} random plants: {broken.sum()} broke a limit, "
            f"{(endings[~broken] > 1).sum()} ended worse than they started, "
            f"{(endings <= SOLVED).sum()} ended with under {SOLVED:.0%} of their excess.\n"
            f"Median regret {np.median([outcome.regret for outcome in drawn]):.4f}; "
            f"excess at the end: median {np.median(endings):.4f}, worst {endings.max():.3f}."
        )
    for outcome in sorted(drawn, key=lambda outcome: -outcome.ending)[: flags.show]:
        print(f"  {outcome.ending:.3f} {outcome.scenario.features()}")
    faulty = [outcome for outcome in slow + drawn if outcome.fault]
    for outcome in faulty:
        print(f"FAILED {outcome.scenario.name}: {outcome.fault}")
    return 1 if faulty else 0


if __name__ == "__main__":
    sys.exit(main())
