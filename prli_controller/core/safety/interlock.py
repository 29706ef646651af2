"""Decides when the loop must trip, stand still, or refuse a reset. It sees every value first."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from prli_controller.core.safety.modes import Refused
from prli_controller.core.saving.part import Part
from prli_controller.core.sensing.intake import Intake
from prli_controller.core.sensing.rejections import fault_of
from prli_controller.core.sensing.signals import SignalBoard

# The inputs stand still at once when a guard is unknown. After this many intervals, it is more
# than one spoilt message, and the loop holds.
_BLIND_INTERVALS = 2.5


@dataclass(frozen=True)
class TripLevels:
    below: float = -math.inf
    above: float = math.inf

    def breach(self, name: str, value: float | None) -> str | None:
        """A value that cannot be a measurement is unknown, and not beyond a level."""
        if value is None or fault_of(value):
            return None
        if value > self.above:
            return f"{name} = {value:g} is above trip_above = {self.above:g}"
        if value < self.below:
            return f"{name} = {value:g} is below trip_below = {self.below:g}"
        return None


class Interlock(Part):
    """A guard is good, beyond its level, or unknown. Unknown never counts as good."""

    REBUILT = ("levels", "_trip_after")
    STORED: ClassVar = {"tripped_by_level": bool}

    def __init__(self, levels: Mapping[str, TripLevels], trip_after: float | None) -> None:
        self.levels, self._trip_after = dict(levels), trip_after
        self.tripped_by_level = False
        self.blind_since: float | None = None
        """When a signal with a trip or keep level became unknown, if one is."""
        self._watching_since = math.inf

    def breaches(self, values: Mapping[str, float | None]) -> dict[str, str]:
        """Describes each of these values that is beyond its level."""
        return {
            name: breach
            for name, value in values.items()
            if name in self.levels and (breach := self.levels[name].breach(name, value))
        }

    def see(self, now: float, values: Mapping[str, float | None], board: SignalBoard) -> str | None:
        """Why these values trip the loop, if they do. Such a value becomes the latest."""
        breaches = self.breaches(values)
        for name in breaches:
            board.overrule(now, name, values[name])
            self.tripped_by_level = True
        return next(iter(breaches.values()), None)

    def watch(self, now: float, intake: Intake) -> str | None:
        """Call it at each ask. Returns why the loop must trip, if it must."""
        if not intake.board.unknown_guards(now):
            self.blind_since = None
        elif self.blind_since is None:
            self.blind_since = now
        self._watching_since = min(self._watching_since, now)
        limit = self._trip_after
        if limit and now - max(intake.freshness.heard_at, self._watching_since) > limit:
            return f"no good reading for trip_after = {limit:g} s"
        return None

    def must_hold(self, now: float, interval: float) -> bool:
        return self.blind_since is not None and now - self.blind_since > _BLIND_INTERVALS * interval

    def unknown(self, now: float, board: SignalBoard) -> list[str]:
        """The signals with a trip level that have no fresh value."""
        return [name for name in board.unknown_guards(now) if name in self.levels]

    def reset(self, now: float, board: SignalBoard) -> bool:
        """Returns whether a level had been passed, or raises Refused."""
        if breaches := self.breaches(board.latest):
            raise Refused(f"`reset` is refused while {' and '.join(breaches.values())}")
        if unknown := self.unknown(now, board):
            raise Refused(
                f"`reset` is refused until there is a fresh, good value of {', '.join(unknown)}"
            )
        by_level, self.tripped_by_level = self.tripped_by_level, False
        self._watching_since = now
        return by_level
