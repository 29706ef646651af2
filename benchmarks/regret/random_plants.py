"""Plants drawn at random: for the survey, and as a set that no design has been fitted to."""

import math
import random
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from benchmarks.regret.scenarios import Scenario, Shape

_SHAPES: tuple[Shape, ...] = ("bowl", "bowl", "skewed", "peak", "valley")
_INPUTS = (1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 5, 6, 8, 12, 20)
_HELD_OUT_SEED, _HELD_OUT_COUNT = 3, 8
# The share of the survey's plants that have weather, and the share that have mechanics.
_ROUGH_SHARE = 0.5


class _Chance(random.Random):
    def between(self, low: float, high: float) -> float:
        return float(f"{low * math.pow(high / low, self.random()):.2g}")

    def sometimes(self, share: float, low: float, high: float) -> float:
        return self.between(low, high) if self.random() < share else 0.0

    def some_of(self, kinds: list[dict[str, Any]]) -> dict[str, Any]:
        """The features of one kind, or of two."""
        chosen = self.sample(kinds, self.choice((1, 1, 2)))
        return {key: value for kind in chosen for key, value in kind.items()}


def _smooth(name: str, chance: _Chance) -> Scenario:
    inputs = chance.choice(_INPUTS)
    shape = chance.choice(_SHAPES if inputs > 1 else _SHAPES[:-1])
    drift, step = chance.sometimes(0.2, 0.03, 0.15), chance.sometimes(0.12, 0.1, 0.25)
    may_be_coarse = inputs <= 4 and not drift and not step
    scale = chance.choice((1e-6, 1e-3, 1.0, 1.0, 1e3, 1e6))
    return Scenario(
        name=name,
        inputs=inputs,
        layout=chance.getrandbits(32),
        shape=shape,
        condition=chance.between(5, 50) if shape == "valley" else chance.between(1, 100),
        on_bound=int(chance.sometimes(0.2, 1, 1 + inputs / 3)),
        levels=round(chance.sometimes(0.25 * may_be_coarse, 20, 200)),
        dead_time=round(chance.sometimes(0.3, 1, 8)),
        input_lag=chance.sometimes(0.3, 1, 10),
        sensor_lag=chance.sometimes(0.2, 1, 10),
        noise=chance.between(0.001, 0.05),
        loss=chance.sometimes(0.25, 0.02, 0.25),
        wild=chance.sometimes(0.2, 0.002, 0.03),
        optimum_drift=drift,
        optimum_step=step,
        level_drift=chance.sometimes(0.2, 0.5, 10) * chance.choice((-1, 1)),
        gain_drift=chance.sometimes(0.15, 0.05, 0.4),
        mixed_units=chance.random() < 0.5,
        scale=scale,
        offset=scale * chance.sometimes(0.4, 1, 1e6) * chance.choice((-1, 1)),
        maximize=chance.random() < 0.5,
        interval=chance.between(0.001, 60),
    )


def _with_weather(plant: Scenario, chance: _Chance) -> Scenario:
    kinds: list[dict[str, Any]] = [
        {"level_wander": chance.between(0.1, 2)},
        {"loads": chance.between(0.3, 2)},
        {"cycling_load": chance.between(0.3, 2), "cycle": chance.between(20, 200)},
        {"factor_wander": chance.between(0.1, 0.4)},
        {"factor_step": chance.between(0.2, 0.5)},
        {"night": round(chance.between(300, 600)), "dusk": chance.choice((0, 500))},
    ]
    return replace(plant, memory=chance.between(20, 200), **chance.some_of(kinds))


def _with_mechanics(plant: Scenario, chance: _Chance) -> Scenario:
    kinds: list[dict[str, Any]] = [
        {"play": chance.between(0.003, 0.02)},
        {"resonance": chance.between(6, 40), "damping": chance.between(0.1, 0.4)},
        {"input_lag": chance.between(1, 6), "lags_in_chain": 3},
        {"max_rate": chance.between(0.003, 0.02)},
    ]
    if plant.inputs > 1:
        dead_time = chance.randint(0, 8)
        kinds.append({"unlike": True, "input_lag": chance.between(2, 12), "dead_time": dead_time})
    if (spare := plant.inputs - max(plant.on_bound, 1 + (plant.shape == "valley"))) > 0:
        kinds.append({"idle": chance.randint(1, spare)})
    if plant.inputs <= 3:
        kinds.append({"input_lag": chance.between(50, 100), "lags_in_chain": 1, "samples": 6000})
    return replace(plant, **chance.some_of(kinds))


_ROUGHEN: dict[str, Callable[[Scenario, _Chance], Scenario]] = {
    "weather": _with_weather,
    "mechanics": _with_mechanics,
}


def draw_plant(family: str, seed: int, index: int) -> Scenario:
    """A mix of all three groups. The same arguments give the same plant, and others never do."""
    name = f"{family}-{seed}-{index}"
    chance = _Chance(name)
    plant = _smooth(name, chance)
    for roughen in _ROUGHEN.values():
        if chance.random() < _ROUGH_SHARE:
            plant = roughen(plant, chance)
    return plant


def _plain(name: str, chance: _Chance) -> Scenario:
    """A plant on which a group's own features are what is hard."""
    return Scenario(
        name=name,
        inputs=chance.choice((1, 2, 2, 3, 3, 4, 6)),
        layout=chance.getrandbits(32),
        shape=chance.choice(_SHAPES[:-1]),
        condition=chance.between(1, 10),
        noise=chance.between(0.002, 0.02),
        mixed_units=chance.random() < 0.5,
        maximize=chance.random() < 0.5,
        interval=chance.between(0.001, 60),
    )


def _held_out_plant(group: str, index: int) -> Scenario:
    name = f"{group}-{_HELD_OUT_SEED}-{index}"
    chance = _Chance(name)
    if group == "smooth":
        return _smooth(name, chance)
    plant = _plain(name, chance)
    if group == "weather" and index % 2:
        plant = replace(plant, input_lag=chance.between(1, 5), dead_time=chance.randint(0, 4))
    return _ROUGHEN[group](plant, chance)


def held_out(group: str) -> tuple[Scenario, ...]:
    """Plants of one group's kind, to be run only once a design is fixed."""
    return tuple(_held_out_plant(group, index) for index in range(_HELD_OUT_COUNT))
