"""A 7 m rotor whose speed and blade pitch are each held by a servo."""

import math

from plant_sims.dynamics import ServoPlant
from plant_sims.plant import Input, Signals, Vector, checked

_RADIUS = 3.5  # m
_AIR_DENSITY = 1.225  # kg/m³
_SPEED_LAG, _PITCH_LAG = 1.0, 0.5  # s


def power_coefficient(tip_speed_ratio: float, pitch: float) -> float:
    x = 1 / (tip_speed_ratio + 0.08 * pitch) - 0.035 / (pitch**3 + 1)
    return 0.5176 * (116 * x - 0.4 * pitch - 5) * math.exp(-21 * x) + 0.0068 * tip_speed_ratio


class Wind(ServoPlant):
    """A wind turbine's power in kW, whose best pitch lies on a limit."""

    inputs = (Input("speed", 60.0, 280.0, 120.0, "rpm"), Input("pitch", 0.0, 15.0, 5.0, "deg"))
    goal = "maximize"
    interval = 1.0

    def __init__(self, wind_speed: float = 8.0, variation: float = 0.0) -> None:
        super().__init__([_SPEED_LAG, _PITCH_LAG])
        self._mean_wind = checked("wind_speed", wind_speed, 5, 12)
        self._variation = checked("variation", variation, 0, 0.3)

    def respond(self, positions: Vector, t: float) -> Signals:
        speed, pitch = positions
        wind = self._mean_wind * (1 + self._variation * math.sin(math.tau * t / 1800))
        tip_speed_ratio = speed * math.tau / 60 * _RADIUS / wind
        coefficient = power_coefficient(tip_speed_ratio, pitch)
        return {
            "cost": coefficient * _AIR_DENSITY * math.pi * _RADIUS**2 * wind**3 / 2000,
            "wind_speed": wind,
            "tip_speed_ratio": tip_speed_ratio,
            "power_coefficient": coefficient,
        }
