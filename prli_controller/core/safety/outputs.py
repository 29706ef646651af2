"""Where the inputs are headed when the search does not lead them, and which of them can move."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar, Self

from prli_controller.core.safety.limiter import Limiter
from prli_controller.core.saving.part import Part, Stored, point
from prli_controller.core.sets.feasible import FeasibleSet
from prli_controller.core.sets.grid import nearest_inside


def _names(values: Any) -> list[str]:
    return [str(value) for value in values]


class Outputs(Part):
    REBUILT = ("_names", "_safe", "_feasible")
    STORED: ClassVar = {"held": point, "unplaced": _names}

    def __init__(
        self,
        names: Sequence[str],
        safe: Sequence[float | None],
        feasible: FeasibleSet,
        limiter: Limiter,
    ) -> None:
        self._names, self._safe, self._feasible = tuple(names), tuple(safe), feasible
        self.limiter = limiter
        self.held = limiter.sent
        """Where the inputs rest in every mode but seeking."""
        self.unplaced = list(names)
        """Inputs that were never sent or read back, so that their position is only assumed."""
        self.cut_off: list[str] = []
        self.is_parked = False
        """The inputs are headed for `safe`, or are there."""
        self.is_live = True
        """The last set-point reached the plant, so that readings answer it."""
        self.under_way = False
        """The inputs have yet to reach where they are headed."""
        self.awaits_guards = False
        """A restart or an outage left the inputs here. They stay until the guards are known."""

    def resume(self, stored: Stored, old: Self | None) -> None:
        if old is None:
            self.awaits_guards = True
            if "unplaced" not in stored and stored["seq"]:
                self.unplaced = []

    def rest_at(self, operating_point: Sequence[float]) -> None:
        self.held = nearest_inside(self._feasible, operating_point, self.limiter.nearest)

    def park(self) -> None:
        """Head for `safe`. Inputs with none stay where they rest, and finish no ramp."""
        if self.under_way and not self.is_parked:
            self.held = self.limiter.sent
        self.is_parked = True
        safe = {n: v for n, v in zip(self._names, self._safe, strict=True) if v is not None}
        self.held = self._merge(self.held, safe)
        # With no position to ramp from, a ramp would first move the input away from `safe`.
        assumed = {name: safe[name] for name in self.unplaced if name in safe}
        self.limiter.place(self._merge(self.limiter.sent, assumed))
        self.limiter.hurry([value is not None for value in self._safe])

    def connect(self, cut_off: Collection[str]) -> None:
        """While any input is cut off, all stand still, but for those that can go to `safe`."""
        self.cut_off = list(cut_off)
        self.is_live = self.is_live and not cut_off
        if self.is_parked:
            self.park()

    def adopt(self, positions: Mapping[str, float]) -> dict[str, float]:
        """Go on from where the plant says that inputs stand. Returns those not known before."""
        known = {name: value for name, value in positions.items() if math.isfinite(value)}
        first = {name: known[name] for name in self.unplaced if name in known}
        self.unplaced = [name for name in self.unplaced if name not in known]
        self.limiter.place(self._merge(self.limiter.sent, known))
        self.under_way = self.awaits_guards = True
        if self.is_parked:
            self.held = self._merge(self.held, known)
            self.park()
        return first

    def send(self, now: float, target: Sequence[float]) -> list[float]:
        """The limited values for time `now`. While parked, `target` is not heeded."""
        limiter, cut_off = self.limiter, self.cut_off
        if self.is_parked:
            stuck = {n: at for n, at in zip(self._names, limiter.sent, strict=True) if n in cut_off}
            target = self._merge(self.held, stuck)
        if (cut_off or self.awaits_guards) and not self.is_parked:
            limiter.stand_still(now)
        else:
            limiter.limit(now, target, to_safety=self.is_parked)
            self.under_way = not limiter.arrived
        self.is_live = not cut_off
        if self.unplaced and (self.is_live or self.is_parked):
            self.unplaced = [name for name in self.unplaced if name in cut_off]
        return limiter.sent

    @property
    def short(self) -> list[str]:
        """The inputs that are not yet where they are to rest."""
        rows = zip(self._names, self.limiter.sent, self.limiter.nearest(self.held), strict=True)
        return [name for name, sent, held in rows if sent != held]

    def _merge(self, base: Sequence[float], values: Mapping[str, float]) -> list[float]:
        pairs = zip(self._names, base, strict=True)
        return [float(values.get(name, value)) for name, value in pairs]
