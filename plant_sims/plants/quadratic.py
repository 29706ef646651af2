"""The example of Abdelgalil and Poveda, "On Persistently Resetting Learning Integrators"."""

import math

from plant_sims.dynamics import ServoPlant
from plant_sims.plant import Input, Signals, Vector, checked

_BEST = (1.0, -1.0, 5.0)
_LEAST_COST = -20.0


class Quadratic(ServoPlant):
    """The paper's quadratic cost, behind a lag of `epsilon` seconds."""

    inputs = tuple(Input(name, -10.0, 10.0, 0.0) for name in ("u1", "u2", "u3"))
    interval = 0.02

    def __init__(self, epsilon: float = 0.0) -> None:
        super().__init__([checked("epsilon", epsilon, low=0)] * 3)

    def saturate(self, inputs: Vector) -> list[float]:
        # The paper's plant has no limits: those above only give a controller its scale.
        return list(inputs)

    def respond(self, positions: Vector, t: float) -> Signals:
        x, y, z = positions[0] - _BEST[0], positions[1] - _BEST[1], positions[2] - _BEST[2]
        cost = x * x + x * z + z * z + y * y / 2 + _LEAST_COST
        return {"cost": cost, "distance": math.hypot(x, y, z)}

    def optimum(self, t: float = 0.0) -> tuple[list[float], float]:
        return list(_BEST), _LEAST_COST
