"""The tables that describe the plant: its inputs, signals and cost."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from prli_controller.config.devices import InputMapping, SignalMapping
from prli_controller.config.fields import (
    Duration,
    Flag,
    KeyProblem,
    Name,
    Number,
    Positive,
    Table,
    fold_choice,
)
from prli_controller.core.safety.limiter import InputLimits

Unit = Annotated[str, Field(max_length=40)]
"""Only shown."""


def _fold_goal(goal: object) -> object:
    word = fold_choice(goal)
    spellings = ("imise", "imize", "imum", "")
    return f"{word[:3]}imize" if isinstance(word, str) and word[3:] in spellings else word


class Cost(Table):
    goal: Annotated[Literal["minimize", "maximize"], BeforeValidator(_fold_goal)] = "minimize"
    value: str = "cost"
    unit: Unit = ""


class Input(InputMapping):
    name: Name
    min: Number | None = None
    max: Number | None = None
    start: Number | None = None
    max_rate: Positive | None = None
    resolution: Positive | None = None
    min_interval: Duration | None = None
    safe: Number | None = None
    amplitude: Positive | None = None
    unit: Unit = ""
    _write_gap: float = PrivateAttr(0.0)

    def pace_writes(self, gap: float) -> None:
        """This input's share of its link's `writes_per_day` is one change in so many seconds."""
        self._write_gap = gap

    @property
    def limits(self) -> InputLimits:
        given = {
            "low": self.min,
            "high": self.max,
            "max_rate": self.max_rate,
            "resolution": self.resolution,
            "min_interval": self.min_interval,
            "write_gap": self._write_gap,
        }
        return InputLimits(**{key: value for key, value in given.items() if value is not None})

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        limits = self.limits
        if limits.low >= limits.high:
            raise KeyProblem("max", f"{limits.high:g} is not above min ({limits.low:g}); raise it")
        if self.start is None and not self.reads_back:
            raise KeyProblem("start", "missing; give the value that this input should start from")
        for key, value in (("start", self.start), ("safe", self.safe)):
            if value is not None and not limits.low <= value <= limits.high:
                raise KeyProblem(
                    key,
                    f"{value:g} is outside the limits; "
                    f"choose a value from {limits.low:g} to {limits.high:g}",
                )
        lowest, highest = limits.reach()
        if lowest >= highest:
            raise KeyProblem(
                "resolution", "fewer than two of its multiples lie within min and max; lower it"
            )
        return self


class Signal(SignalMapping):
    name: Name
    unit: Unit = ""
    trip_below: Number | None = None
    trip_above: Number | None = None
    keep_below: Number | None = None
    keep_above: Number | None = None
    context: Flag = False
    hold: Flag = False
    max_age: Duration | None = None

    @property
    def trips(self) -> bool:
        return self.trip_below is not None or self.trip_above is not None

    @property
    def is_kept(self) -> bool:
        return self.keep_below is not None or self.keep_above is not None

    @property
    def guards(self) -> bool:
        """There is no reading of the cost without it."""
        return self.trips or self.is_kept

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        below, above = self.trip_below, self.trip_above
        if below is not None and above is not None and below >= above:
            raise KeyProblem("trip_above", f"{above:g} is not above trip_below; every value trips")
        lowest, highest = self.keep_above, self.keep_below
        if lowest is not None and highest is not None and lowest >= highest:
            raise KeyProblem("keep_below", f"{highest:g} is not above keep_above; no value suits")
        for key, level in (("keep_below", highest), ("keep_above", lowest)):
            if level is not None and above is not None and level >= above:
                raise KeyProblem(key, f"{level:g} would trip; make it less than trip_above")
            if level is not None and below is not None and level <= below:
                raise KeyProblem(key, f"{level:g} would trip; make it more than trip_below")
        if self.context and self.is_kept:
            raise KeyProblem(
                "context",
                "says that the inputs do not move this signal, so no keep level can be "
                "held; remove one or the other",
            )
        return self
