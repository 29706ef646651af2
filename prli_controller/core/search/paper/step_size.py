"""Finds the step γ for a fixed rule when the user gave none."""

import numpy as np

from prli_controller.core.arrays import Vector

_FIRST_MOVE = 0.05
_LONGEST_MOVE = 0.2


class StepFinder:
    """Keeps γ near half the inverse of the curvature seen between the last two gradients.

    Lengths are in units of `scale`, so the result depends on no unit of input or cost.
    """

    def __init__(self, scale: Vector) -> None:
        self._scale = scale
        self.step = 0.0
        self._last: tuple[Vector, Vector] | None = None

    def scaled(self, point: Vector, gradient: Vector) -> Vector:
        """γ times the gradient, for a rule whose own step is 1."""
        place, slope = point / self._scale, gradient * self._scale
        steepness = float(np.linalg.norm(slope))
        if steepness == 0:
            return gradient
        if self._last is None:
            self.step = self.step or _FIRST_MOVE / steepness
        else:
            moved = float(np.linalg.norm(place - self._last[0]))
            turned = float(np.linalg.norm(slope - self._last[1]))
            if moved > 0:
                # Noise also turns the gradient, so γ may shrink only so fast.
                wanted = moved / (2 * turned) if turned > 0 else np.inf
                self.step = min(max(wanted, 0.8 * self.step), 2 * self.step)
        self.step = min(self.step, _LONGEST_MOVE / steepness)
        self._last = place, slope
        return self.step * slope * self._scale
