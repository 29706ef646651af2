"""The plants of the benchmark.

Times are in samples, distances in shares of an input's range, and costs in units of the excess
over the best cost at the start.
"""

from dataclasses import dataclass, fields
from typing import Any, Literal

Shape = Literal["bowl", "valley", "peak", "skewed"]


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

    @property
    def response_time(self) -> float:
        return self.dead_time + self.input_lag + self.sensor_lag

    def features(self) -> dict[str, Any]:
        """The fields that are not at their default."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {field.name: value for field, value in values if value != field.default}


# fmt: off
SCENARIOS = (
    Scenario("one-input", 1, 1, shape="skewed", maximize=True),
    Scenario("clean", 3, 2, noise=0.001),
    Scenario("noisy", 3, 3, noise=0.05),
    Scenario("ten-inputs", 10, 4, condition=10),
    Scenario("twenty-inputs", 20, 5, noise=0.003),
    Scenario("ill-conditioned", 4, 6, condition=100, noise=0.002),
    Scenario("curved-valley", 2, 7, shape="valley", condition=30, noise=0.003),
    Scenario("flat-tails", 4, 8, shape="peak", noise=0.005, maximize=True),
    Scenario("input-lag", 3, 9, input_lag=10),
    Scenario("sensor-lag", 2, 10, sensor_lag=10),
    Scenario("dead-time", 3, 11, dead_time=8),
    Scenario("lost-readings", 3, 12, loss=0.25),
    Scenario("wild-readings", 3, 13, wild=0.02),
    Scenario("coarse-actuator", 2, 14, levels=25),
    Scenario("drifting-optimum", 2, 15, optimum_drift=0.15),
    Scenario("stepping-optimum", 3, 16, optimum_step=0.25),
    Scenario("drifting-level", 3, 17, level_drift=10),
    Scenario("drifting-gain", 1, 18, shape="skewed", gain_drift=0.4, noise=0.003, maximize=True),
    Scenario("on-a-bound", 3, 19, on_bound=1),
    Scenario("mixed-units-tiny-cost", 4, 20, mixed_units=True, scale=1e-6, interval=0.001),
    Scenario("huge-cost", 5, 21, shape="skewed", scale=1e6, noise=0.02, interval=60),
    Scenario("offset-cost", 2, 22, offset=1e6, loss=0.05),
    Scenario("mixed-process", 3, 23, shape="skewed", condition=10, input_lag=4, sensor_lag=2,
             dead_time=3, loss=0.1, wild=0.01, level_drift=-2, mixed_units=True, offset=1000),
    Scenario("mixed-optics", 4, 24, shape="peak", condition=10, input_lag=2, dead_time=1,
             noise=0.02, optimum_drift=0.08, gain_drift=0.1, maximize=True),
)
# fmt: on
