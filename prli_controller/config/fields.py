"""The value types that every table is made of."""

import math
import numbers
import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, Strict

_UNITS_OF_TIME = {
    1e-6: "us µs μs usec microsecond",
    1e-3: "ms msec millisecond",
    1.0: "s sec second",
    60.0: "min minute",
    3600.0: "h hr hour",
    86400.0: "d day",
}
_SECONDS_PER_UNIT = {
    spelling: length
    for length, words in _UNITS_OF_TIME.items()
    for word in words.split()
    for spelling in ([word] if word.endswith("s") else [word, f"{word}s"] if word[1:] else [word])
}
_TERM = r"\s*((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([a-zµμ]++)\s*"
_NAME = re.compile(r"[^\x00-\x1f\x7f]{1,100}")


class Table(BaseModel):
    """A TOML table that refuses keys it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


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
    terms = re.findall(_TERM, value.lower()) if len(value) < 100 else []
    lengths = [_SECONDS_PER_UNIT.get(unit, 0.0) for _, unit in terms]
    # In "1h 30min" the units must fall, or it is likelier a slip than a sum.
    is_ordered = lengths == sorted(set(lengths), reverse=True)
    if not (terms and all(lengths) and is_ordered) or re.sub(_TERM, "", value.lower()):
        fix = 'write seconds (0.02) or add us, ms, s, min, h or d ("20ms")'
        if re.search(r"\d,\d", value):
            fix = "use a decimal point, and no comma"
        elif re.fullmatch(r"[\d. ]+", value):
            fix = 'add a unit, as in "20ms", or leave out the quotes for seconds'
        raise ValueError(f"{value!r:.60} is not a time; {fix}")
    total = sum(float(count) * length for (count, _), length in zip(terms, lengths, strict=True))
    # Twelve digits make "20ms" the very same float as 0.02.
    return _number(float(f"{total:.12g}"))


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
