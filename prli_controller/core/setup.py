"""What a config fixes about a loop, and going from named values to points."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from prli_controller.core.arrays import Vector
from prli_controller.core.safety.limiter import InputLimits, Limiter
from prli_controller.core.safety.modes import Refused
from prli_controller.core.saving.part import Stored
from prli_controller.core.saving.snapshot import StateMismatch
from prli_controller.core.search.seeker import Space


@dataclass(frozen=True)
class Setup:
    names: tuple[str, ...]
    units: tuple[str, ...]
    goal: str
    cost: str
    interval: float
    limits: tuple[InputLimits, ...]
    start: Vector
    has_start: tuple[bool, ...]
    """An input without one starts from its read-back."""
    safe: tuple[float | None, ...]
    space: Space

    @property
    def identity(self) -> dict[str, Any]:
        """What a stored state must have been made with."""
        names, units = list(self.names), list(self.units)
        return {"inputs": names, "units": units, "goal": self.goal, "cost": self.cost}

    def check_stored_point(self, stored: Stored) -> None:
        for name, limit, value in zip(self.names, self.limits, stored["estimate"], strict=True):
            if not limit.low <= value <= limit.high:
                raise StateMismatch(
                    f"the stored operating point has {name} = {value:g}, "
                    f"outside the config's limits of {limit.low:g} to {limit.high:g}"
                )
        space, point = self.space, np.array(stored["estimate"])
        distance = np.abs(space.feasible.project(point) - point)
        if (distance > space.resolution + 1e-9 * space.span).any():
            raise StateMismatch("the stored operating point is outside the config's feasible set")

    def safe_or(self, values: Sequence[float]) -> list[float]:
        pairs = zip(self.safe, values, strict=True)
        return [value if safe is None else safe for safe, value in pairs]

    def start_or(self, values: Sequence[float]) -> Vector:
        return np.where(self.has_start, self.start, values)

    def merge(self, base: Sequence[float], values: Mapping[str, float]) -> list[float]:
        pairs = zip(self.names, base, strict=True)
        return [float(values.get(name, value)) for name, value in pairs]

    def manual_point(self, limiter: Limiter, base: Vector, values: Mapping[str, float]) -> Vector:
        """`base` with an operator's values. Raises Refused if one is out of bounds."""
        for name, value in values.items():
            if name not in self.names:
                raise Refused(f"{name!r:.60} is not an input; choose {', '.join(self.names)}")
            limit = limiter.limits[self.names.index(name)]
            is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if not (is_number and limit.low <= value <= limit.high and abs(value) < 1e30):
                raise Refused(
                    f"{name} = {value!r:.40} is not a number from {limit.low:g} to {limit.high:g}"
                )
        point = np.array(limiter.nearest(self.merge(base.tolist(), values)))
        if values and not self.space.feasible.contains(point):
            raise Refused("these values lie outside the feasible set")
        return point
