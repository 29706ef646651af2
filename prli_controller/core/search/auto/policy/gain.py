"""How much better the cost is than it would now be at the start."""

import math
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Vector
from prli_controller.core.search.auto.model.fit import Fit

# When the optimum has moved, a quadratic tells how that changed the gain to within this share.
_QUADRATIC_ERROR = 0.3


class Measured(NamedTuple):
    gain: float
    error: float
    point: Vector
    """Where the search stood."""


class Gain(NamedTuple):
    home: Vector
    level_at_home: float | None = None
    """The cost there, when the search was there."""
    carried: Measured | None = None
    """The gain as it was when the rows from the way here were forgotten."""

    def measure(self, fit: Fit, point: Vector) -> Measured:
        if (then := self.carried) is None:
            gain, error = fit.rise(self.home[None], point)
            return Measured(float(gain[0]), float(error[0]), point)
        now, before = self.home - point, self.home - then.point
        change = float(now @ fit.curvature @ now - before @ fit.curvature @ before) / 2
        return Measured(
            then.gain + change, math.hypot(then.error, _QUADRATIC_ERROR * change), point
        )

    def claim(self, fit: Fit, point: Vector, negligible: float) -> tuple[float, float] | None:
        """The gain and its error, unless the error is both large and a large share of it."""
        gain, error, _ = self.measure(fit, point)
        if self.level_at_home is not None:
            # If the level has moved, that may have been a factor on the gain as well.
            level = fit.level + float(fit.belief.shape.at(point)) + gain
            moved = abs(level - self.level_at_home) / max(
                abs(self.level_at_home), abs(gain), 1e-300
            )
            error = math.hypot(error, gain * moved)
        return (gain, error) if error <= max(abs(gain) / 3, negligible) else None

    def noting_home(self, costs: Vector) -> "Gain":
        """`costs` are the first rows of a record."""
        return (
            self
            if self.level_at_home is not None
            else self._replace(level_at_home=float(np.median(costs)))
        )
