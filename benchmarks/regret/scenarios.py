"""What a plant of the benchmark can be.

Times are in samples, distances in shares of an input's range, and costs in units of the excess
over the best cost at the start.
"""

import math
from dataclasses import dataclass, fields
from typing import Any, Literal

Shape = Literal["bowl", "valley", "peak", "skewed"]

# A rate limit slows the response by the time that a dither takes to cross this share of a range.
_USUAL_SWING = 0.04


@dataclass(frozen=True)
class Scenario:
    name: str
    inputs: int
    #: Seeds the optimum's place, the start, the axes' rotation and the units.
    layout: int
    shape: Shape = "bowl"
    #: Greatest over least curvature at the optimum.
    condition: float = 3.0
    #: How many inputs have their best value on a limit.
    on_bound: int = 0
    #: Steps across each actuator's range; 0 is continuous.
    levels: int = 0
    dead_time: int = 0
    input_lag: float = 0.0
    sensor_lag: float = 0.0
    noise: float = 0.01
    loss: float = 0.0
    wild: float = 0.0
    read_every: int = 1
    #: Amplitude of the optimum's one swing in the run.
    optimum_drift: float = 0.0
    #: How far the optimum jumps, half way through.
    optimum_step: float = 0.0
    #: Change of the cost's level over the run.
    level_drift: float = 0.0
    #: Amplitude of the gain's three swings in the run, as a share.
    gain_drift: float = 0.0
    mixed_units: bool = False
    scale: float = 1.0
    offset: float = 0.0
    maximize: bool = False
    interval: float = 0.1
    samples: int = 3000

    # Weather
    #: Standard deviation of a level that wanders.
    level_wander: float = 0.0
    #: The largest of three loads that switch on and off at random.
    loads: float = 0.0
    #: A load that is on for 40% of each `cycle`.
    cycling_load: float = 0.0
    cycle: float = 50.0
    #: Standard deviation of the logarithm of a factor on the whole cost.
    factor_wander: float = 0.0
    #: The factor steps at random times, to anywhere within this share of 1.
    factor_step: float = 0.0
    #: The time in which a wander forgets, and the mean time between switches or steps.
    memory: float = 100.0
    #: How long the factor is zero, from `dusk` on.
    night: int = 0
    dusk: int = 0

    # Mechanics
    #: How far an input turns back before its actuator follows.
    play: float = 0.0
    #: The undamped period at which each actuator rings.
    resonance: float = 0.0
    damping: float = 0.2
    #: How many times `input_lag` stands in a row.
    lags_in_chain: int = 1
    #: The inputs' lags and dead times are spread evenly, from none up to those given.
    unlike: bool = False
    #: The most that an input moves in a sample; 0 is no limit.
    max_rate: float = 0.0
    #: How many of the last inputs do nothing.
    idle: int = 0

    @property
    def response_time(self) -> float:
        ringing = self.resonance / (math.tau * self.damping)
        slewing = _USUAL_SWING / self.max_rate if self.max_rate else 0
        lags = self.input_lag * self.lags_in_chain + self.sensor_lag
        return self.dead_time + lags + ringing + slewing

    def features(self) -> dict[str, Any]:
        """The fields that are not at their default."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {field.name: value for field, value in values if value != field.default}
