"""Two piezo mirrors steer a Gaussian beam into the matching mode of a single-mode fibre."""

import math

from plant_sims.dynamics import ServoPlant
from plant_sims.plant import Input, PlantError, Signals, Vector, checked

_WAIST = 500.0  # µm, at the coupler
_DIVERGENCE = 1.064e6 / (math.pi * _WAIST)  # µrad, at 1064 nm
_FIRST_ARM, _SECOND_ARM = 0.6, 0.15  # m from each mirror to the coupler
_BEST_POWER = 8.5  # mW
_ALIGNED = (300.0, -250.0, -100.0, 50.0)  # µrad
_ALIGNED_FROM_THE_DARK = (350.0, -350.0, 400.0, -400.0)  # µrad; the start gets a millionth
_PIEZO_LAG = 0.005  # s


class Fibre(ServoPlant):
    """Power in mW coupled into a fibre by four mirror axes: a tilted peak with flat tails."""

    inputs = tuple(Input(name, -600.0, 600.0, 0.0, "µrad") for name in ("x1", "y1", "x2", "y2"))
    goal = "maximize"
    interval = 0.02

    def __init__(self, wander: float = 0.0, dark: bool = False) -> None:
        super().__init__([_PIEZO_LAG] * 4)
        self._wander = checked("wander", wander, 0, 250)
        if not isinstance(dark, bool):
            raise PlantError(f"dark must be true or false, not {dark!r}")
        self._best = _ALIGNED_FROM_THE_DARK if dark else _ALIGNED

    def _aligned(self, t: float) -> list[float]:
        """The first mirror's mount moves with the room's ten-minute temperature cycle."""
        shift = self._wander * math.sin(math.tau * t / 600)
        return [self._best[0] + shift, self._best[1] + shift / 2, *self._best[2:]]

    def respond(self, positions: Vector, t: float) -> Signals:
        x1, y1, x2, y2 = (a - b for a, b in zip(positions, self._aligned(t), strict=True))
        # A mirror turns the beam by twice its own tilt.
        offset = 2 * math.hypot(
            _FIRST_ARM * x1 + _SECOND_ARM * x2, _FIRST_ARM * y1 + _SECOND_ARM * y2
        )
        angle = 2 * math.hypot(x1 + x2, y1 + y2)
        overlap = math.exp(-((offset / _WAIST) ** 2) - (angle / _DIVERGENCE) ** 2)
        return {"cost": _BEST_POWER * overlap, "offset": offset, "angle": angle}

    def optimum(self, t: float = 0.0) -> tuple[list[float], float]:
        return self._aligned(t), _BEST_POWER
