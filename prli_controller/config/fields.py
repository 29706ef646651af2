"""The value types that every table is made of."""

import math
import numbers
import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, Strict

_SECONDS_PER_UNIT = {"us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_DURATION = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([a-zµ]+)\s*")
_NAME = re.compile(r"[^\x00-\x1f\x7f]{1,100}")


class Table(BaseModel):
    """A TOML table that refuses keys it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class KeyProblem(ValueError):
    """Raised by a table's validator to point at one of its keys, such as `inputs[0].start`."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def _number(value: object) -> float:
    if isinstance(value, str):
        raise ValueError(f"{value!r} is text; write a number, with a decimal point and no quotes")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{value!r} is not a number")
    if not -1e30 < value < 1e30 or not math.isfinite(value):  # type: ignore[operator]
        raise ValueError("give a finite number, smaller in size than 1e30")
    return float(value)


def seconds(value: object) -> float:
    """A number of seconds, or text such as "20ms"."""
    if not isinstance(value, str):
        return _number(value)
    match = _DURATION.fullmatch(value.lower())
    if match is None or match[2] not in _SECONDS_PER_UNIT:
        raise ValueError(
            f'{value!r} is not a time; write seconds (0.02) or add us, ms, s, min or h ("20ms")'
        )
    # Twelve digits make "20ms" the very same float as 0.02.
    return _number(float(f"{float(match[1]) * _SECONDS_PER_UNIT[match[2]]:.12g}"))


def fold_choice(value: Any) -> Any:
    """Make "Heavy-Ball" the same choice as "heavy_ball"."""
    return re.sub(r"[- ]", "_", value.strip().lower()) if isinstance(value, str) else value


def _fold_kind(table: Any) -> Any:
    if isinstance(table, Mapping) and "kind" in table:
        return {**table, "kind": fold_choice(table["kind"])}
    return table


def _name(value: str) -> str:
    if not _NAME.fullmatch(value) or value != value.strip():
        raise ValueError("a name is 1 to 100 printable characters, with no space at either end")
    return value


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
Duration = Annotated[float, BeforeValidator(seconds), Field(gt=0)]
Delay = Annotated[float, BeforeValidator(seconds), Field(ge=0)]
Whole = Annotated[int, Strict()]
Flag = Annotated[bool, Strict()]
Name = Annotated[str, AfterValidator(_name)]

# Annotate a Literal with AnyCase, and a union that is told apart by `kind` with AnyCaseKind.
AnyCase = BeforeValidator(fold_choice)
AnyCaseKind = BeforeValidator(_fold_kind)
