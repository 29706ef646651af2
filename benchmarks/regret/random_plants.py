"""Plants drawn at random, mixing every feature of the scenarios."""

import math
import random

from benchmarks.regret.scenarios import Scenario, Shape

_SHAPES: tuple[Shape, ...] = ("bowl", "bowl", "skewed", "peak", "valley")
_INPUTS = (1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 5, 6, 8, 12, 20)


def draw_plant(family: str, seed: int, index: int) -> Scenario:
    """The same three arguments give the same plant, and no two families share one."""
    name = f"{family}-{seed}-{index}"
    chance = random.Random(name)

    def between(low: float, high: float) -> float:
        return float(f"{low * math.pow(high / low, chance.random()):.2g}")

    def sometimes(share: float, low: float, high: float) -> float:
        return between(low, high) if chance.random() < share else 0.0

    inputs = chance.choice(_INPUTS)
    shape = chance.choice(_SHAPES if inputs > 1 else _SHAPES[:-1])
    drift, step = sometimes(0.2, 0.03, 0.15), sometimes(0.12, 0.1, 0.25)
    may_be_coarse = inputs <= 4 and not drift and not step
    scale = chance.choice((1e-6, 1e-3, 1.0, 1.0, 1e3, 1e6))
    return Scenario(
        name=name,
        inputs=inputs,
        layout=chance.getrandbits(32),
        shape=shape,
        condition=between(5, 50) if shape == "valley" else between(1, 100),
        on_bound=int(sometimes(0.2, 1, 1 + inputs / 3)),
        levels=round(sometimes(0.25 * may_be_coarse, 20, 200)),
        dead_time=round(sometimes(0.3, 1, 8)),
        input_lag=sometimes(0.3, 1, 10),
        sensor_lag=sometimes(0.2, 1, 10),
        noise=between(0.001, 0.05),
        loss=sometimes(0.25, 0.02, 0.25),
        wild=sometimes(0.2, 0.002, 0.03),
        optimum_drift=drift,
        optimum_step=step,
        level_drift=sometimes(0.2, 0.5, 10) * chance.choice((-1, 1)),
        gain_drift=sometimes(0.15, 0.05, 0.4),
        mixed_units=chance.random() < 0.5,
        scale=scale,
        offset=scale * sometimes(0.4, 1, 1e6) * chance.choice((-1, 1)),
        maximize=chance.random() < 0.5,
        interval=between(0.001, 60),
    )
