"""What stands between a controller and an ideal plant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from plant_sims.plant import checked


def _setting(meaning: str, low: float = 0.0, high: float = math.inf) -> Any:
    return field(default=0.0, metadata={"meaning": meaning, "limits": (low, high)})


@dataclass(frozen=True, kw_only=True)
class Impairments:
    """In the order in which they act. Zero is off. Of the signals, only the cost is distorted."""

    resolution: float | Sequence[float] = _setting("the actuators' step: one, or one for each")
    dead_time: float = _setting("seconds before a set-point takes effect")
    lag: float = _setting("time constant of a lag on the inputs, in seconds")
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
            many = setting.name == "resolution" and isinstance(value, list | tuple)
            for number in value if many else [value]:
                checked(setting.name, number, *setting.metadata["limits"])
