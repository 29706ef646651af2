"""Keeps each signal's latest value, watches trip levels, and works out the cost."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from prli_controller.core.saving.part import Part
from prli_controller.core.sensing.expression import Expression
from prli_controller.core.sensing.freshness import Cadence, Freshness, FrozenWatch
from prli_controller.core.sensing.rejections import SENTINEL_FROM


@dataclass(frozen=True)
class SignalRule:
    trip_below: float = -math.inf
    trip_above: float = math.inf
    hold: bool = False
    """The sensor reports on change, so its last value stands until it is voided."""
    max_age: float | None = None
    """How long one value may be used again."""

    @property
    def guards(self) -> bool:
        return self.trip_below > -math.inf or self.trip_above < math.inf


@dataclass
class Channel(Part):
    REBUILT = ("rule", "watch", "in_cost", "is_new", "cadence")

    rule: SignalRule
    freshness: Freshness
    watch: FrozenWatch | None
    in_cost: bool
    value: float | None = None
    is_new: bool = False
    cadence: Cadence = field(default_factory=Cadence)

    def usable(self, t: float) -> bool:
        if self.value is None:
            return False
        if self.rule.max_age is not None:
            return t - self.freshness.heard_at <= self.rule.max_age
        return self.rule.hold or not self.freshness.is_stale(t)

    @property
    def awaited(self) -> bool:
        """Whether the next cost needs a newer value than the last cost used."""
        return self.in_cost and not (self.is_new or self.rule.hold or self.rule.max_age)


class SignalBoard(Part):
    REBUILT = ("_cost", "_input_names", "uses_inputs", "cost_signal", "all_held", "guarded")

    def __init__(
        self,
        cost: Expression,
        rules: Mapping[str, SignalRule],
        input_names: Sequence[str],
        interval: float,
        stale_after: float | None,
        frozen_after: float | None,
    ) -> None:
        self._cost = cost
        self._input_names = tuple(input_names)
        in_cost = [name for name in cost.names if name not in input_names]
        self.uses_inputs = len(in_cost) < len(cost.names)
        self.cost_signal = cost.bare_name
        """The signal that is the cost, unless the cost is arithmetic."""
        self.channels: dict[str, Channel] = {}
        for name in dict.fromkeys([*in_cost, *(key for key in rules if rules[key].guards)]):
            rule = rules.get(name, SignalRule())
            watched = name in in_cost and not rule.hold
            watch = FrozenWatch(frozen_after, must_respond=len(in_cost) == 1) if watched else None
            freshness = Freshness(interval, stale_after)
            self.channels[name] = Channel(rule, freshness, watch, name in in_cost)
        self.all_held = all(self.channels[name].rule.hold for name in in_cost)
        self.guarded = any(rule.guards for rule in rules.values())

    def update(
        self, t: float, values: Mapping[str, float], moves: int, periods: int, bad: Counter[str]
    ) -> bool:
        """Take in one message. Returns whether it brought news for the cost."""
        news = False
        for name, value in values.items():
            if (channel := self.channels.get(name)) is None:
                continue
            if channel.watch and not channel.watch.frozen and channel.freshness.is_stale(t):
                channel.watch.restart_clock(t)
            if cause := fault_of(value):
                # A guard or a held value must not outlive word that its sensor has failed.
                channel.value = None
            elif channel.watch and channel.watch.check(value, t, moves, periods):
                channel.value, channel.is_new, cause = value, False, "frozen"
            elif channel.watch and channel.cadence.is_copy(value, moves):
                channel.value, cause = value, "duplicate"
            else:
                channel.value, channel.is_new = value, True
                channel.freshness.hear(t)
                news = news or channel.in_cost
                continue
            bad[cause] += 1
        return news

    def restart_frozen_clocks(self, t: float) -> None:
        for channel in self.channels.values():
            if channel.watch:
                channel.watch.restart_clock(t)

    def void(self, names: Iterable[str]) -> None:
        for name in names:
            if name in self.channels:
                self.channels[name].value = None

    def breach(self, values: Mapping[str, float | None]) -> str | None:
        """Describes the first of these values that is beyond its trip level."""
        for name, value in values.items():
            if name in self.channels and value is not None and not fault_of(value):
                rule = self.channels[name].rule
                if value > rule.trip_above:
                    return f"{name} = {value:g} is above trip_above = {rule.trip_above:g}"
                if value < rule.trip_below:
                    return f"{name} = {value:g} is below trip_below = {rule.trip_below:g}"
        return None

    @property
    def latest(self) -> dict[str, float | None]:
        return {name: channel.value for name, channel in self.channels.items()}

    def frozen(self) -> str | None:
        return next((name for name, c in self.channels.items() if c.watch and c.watch.frozen), None)

    def lacking(self, t: float) -> list[str]:
        return [name for name, channel in self.channels.items() if not channel.usable(t)]

    def take_cost(self, t: float, inputs: Sequence[float], bad: Counter[str]) -> float | None:
        """The cost, once every signal in it is new, so that old and new values do not mix."""
        values = dict(zip(self._input_names, inputs, strict=False))
        for name, channel in self.channels.items():
            if channel.value is None or not channel.usable(t):
                bad["missing_signal"] += 1
                return None
            if channel.awaited:
                return None
            values[name] = channel.value
        for channel in self.channels.values():
            channel.is_new = False
        cost = self._cost.evaluate(values)
        if fault_of(cost):
            bad["arithmetic"] += 1
            return None
        return cost


def fault_of(value: float) -> str | None:
    """Why a number cannot be a measurement, if it cannot."""
    if -SENTINEL_FROM < value < SENTINEL_FROM:
        return None
    return "not_finite" if value != value or value in (math.inf, -math.inf) else "sentinel"
