"""What stands between a controller and an ideal plant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from plant_sims.plant import PlantError, checked

_MOST_STAGES = 10
# Beyond e to the three, a factor's rare peaks would be all of its mean.
_WIDEST_FACTOR = 3.0


def _setting(
    meaning: str, low: float = 0.0, high: float = math.inf, default: float = 0.0, each: bool = False
) -> Any:
    metadata = {"meaning": meaning, "limits": (low, high), "per_input": each}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Impairments:
    """In the order in which they act. Zero is off. Of the signals, only the cost is distorted."""

    resolution: float | Sequence[float] = _setting("the actuators' step", each=True)
    dead_time: float | Sequence[float] = _setting(
        "seconds before a set-point takes effect", each=True
    )
    max_rate: float | Sequence[float] = _setting(
        "the most that an actuator moves in a second", each=True
    )
    play: float | Sequence[float] = _setting(
        "how far an input turns back before its actuator does", each=True
    )
    lag: float | Sequence[float] = _setting(
        "time constant of a lag on the inputs, in seconds", each=True
    )
    lag_stages: int = _setting("how many such lags stand in a row", 1, _MOST_STAGES, default=1)
    resonance: float | Sequence[float] = _setting(
        "period at which an actuator rings, in seconds", each=True
    )
    damping: float = _setting("the resonance's damping ratio", 0.001, 0.999, default=0.2)

    factor_wander: float = _setting(
        "standard deviation of the logarithm of a factor on the cost", high=_WIDEST_FACTOR
    )
    factor_step: float = _setting("the factor steps at random, within this share of 1", high=1.0)
    night: float = _setting("seconds for which the factor is 0, from time 0")
    dawn: float = _setting("seconds from dark to full light, and back")
    day: float = _setting("seconds of full light before night returns (default: it never does)")
    level_wander: float = _setting("standard deviation of a level that wanders")
    load: float = _setting("what a load adds to the cost while it is on", low=-math.inf)
    load_cycle: float = _setting("the load's period, in seconds (default: it switches at random)")
    weather_time: float = _setting(
        "seconds in which a wander forgets, and between random switches (default: 100 intervals)"
    )

    sensor_lag: float = _setting("time constant of a lag on the cost, in seconds")
    gain_drift: float = _setting("change of the sensor's gain, from 1, a second", low=-math.inf)
    drift: float = _setting("change of the cost's level, a second", low=-math.inf)
    noise: float = _setting("standard deviation of the cost's noise")
    wild: float = _setting("share of readings that are wild", high=1.0)
    wild_size: float = _setting("typical error of a wild reading (default: 10 times the cost)")
    quantum: float = _setting("step to which the cost is rounded")
    loss: float = _setting("share of readings that are lost", high=1.0)

    def __post_init__(self) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            many = setting.metadata["per_input"] and isinstance(value, list | tuple)
            for number in value if many else [value]:
                checked(setting.name, number, *setting.metadata["limits"])
        if self.lag_stages % 1:
            raise PlantError(f"lag_stages must be a whole number, not {self.lag_stages:g}")
        if self.day and not self.night:
            raise PlantError("day needs a night to follow it")

    def for_each(self, name: str, inputs: int) -> list[float]:
        """A per-input setting's value for each of a plant's inputs."""
        value = getattr(self, name)
        values = [value] * inputs if isinstance(value, int | float) else list(value)
        if len(values) != inputs:
            raise PlantError(f"{name} must be one number, or {inputs} of them")
        return values
