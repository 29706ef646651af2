"""Picks signals and read-backs out of the messages of one topic, query or stream."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from prli_controller.core.sensing.rejections import SENTINEL_FROM
from prli_controller.links.plan import Plan, Source
from prli_controller.links.text import payloads
from prli_controller.links.text.payloads import Message, Rejection, excerpt

# A delta that lacks a field is no error, but this many before the first hit suggest a wrong path.
_PATIENCE = 20

OnReadBack = Callable[[dict[str, float]], None]


class Reader:
    """`dedicated` messages are known to be for these sources, so units and labels are forgiven.

    On a shared stream they are not: "3 sensors" and "115200 baud" are chatter.
    """

    def __init__(
        self, plan: Plan, sources: Sequence[Source], on_read_back: OnReadBack, dedicated: bool
    ) -> None:
        self._plan = plan
        self._sources = sources
        self._on_read_back = on_read_back
        self._dedicated = dedicated
        self._unnamed = _taker_of_bare_values(sources, dedicated)
        self._last: dict[Source, tuple[float, float]] = {}
        self._misses: float = 0
        self._plain = self._unnamed[0].name if _is_plain(self._unnamed) else None

    def took_bare_number(self, data: bytes) -> bool:
        """The commonest reading of a fast plant, in a fraction of the time that `take` needs."""
        if self._plain is None or not payloads.BARE_NUMBER.fullmatch(data):
            return False
        self._plan.listener.on_reading({self._plain: float(data)}, None)
        return True

    def read(self, data: bytes, now: float, retained: bool = False) -> None:
        message = payloads.parse(data)
        if isinstance(message, Rejection):
            self._plan.reject(*message)
        else:
            self.take(message, data, now, retained)

    def recognises(self, message: Message) -> bool:
        """Whether the message names one of the sources."""
        return isinstance(message, dict) and bool(self._pick(message))

    def take(self, message: Message, data: bytes, now: float, retained: bool = False) -> None:
        try:
            picked = self._pick(message)
            numbers = {source: self._number(source, value) for source, value in picked.items()}
            seq = None if self._dedicated else _sequence_number(message)
        except ValueError as error:
            self._plan.reject("unparsable", f"{error}: {excerpt(data)}")
            return
        if not numbers:
            self._miss(message, data)
            return
        self._misses = -math.inf
        if retained and not all(source.is_state for source in numbers):
            self._plan.reject("retained", excerpt(data))
            numbers = {source: number for source, number in numbers.items() if source.is_state}
        self.deliver(numbers, now, seq)

    def deliver(self, numbers: dict[Source, float], now: float, seq: int | None = None) -> None:
        """Scale the device's numbers and hand them on."""
        signals, positions = {}, {}
        for source, number in numbers.items():
            origin = source.origin
            if origin.invalid and number in origin.invalid:
                number = math.nan
            elif abs(number) < SENTINEL_FROM:  # scaling must not disguise a sentinel
                number = number * (origin.scale or 1.0) + (origin.offset or 0.0)
            if source.is_read_back:
                if abs(number) < SENTINEL_FROM:
                    positions[source.name] = number
            elif source.ignore_repeats and self._is_repeat(source, number, now):
                self._plan.reject("duplicate", f"{source.name} is still {number:g}")
            else:
                signals[source.name] = number
        if positions:
            self._on_read_back(positions)
        if signals:
            self._plan.listener.on_reading(signals, seq)

    def _pick(self, message: Message) -> dict[Source, Any]:
        if isinstance(message, str):
            if self._dedicated and message.lower() in payloads.NO_VALUE:
                return dict.fromkeys(self._sources)
            return dict.fromkeys(self._unnamed, message)
        picked = {}
        for source in self._sources:
            try:
                picked[source] = payloads.find(message, source.origin.field or source.name)
            except LookupError:
                if self._dedicated and source in self._unnamed and _has_one_reading(message):
                    values = message.values() if isinstance(message, dict) else message
                    picked[source] = next(iter(values))
        return picked

    def _number(self, source: Source, value: Any) -> float:
        try:
            number, unit = payloads.quantity(value)
        except ValueError as error:
            raise ValueError(f"{source.name} {error}") from None
        suffix = source.origin.suffix
        if suffix is None and unit and not self._dedicated:
            raise ValueError(f'{source.name} ends in "{unit}"; if that is its unit, set `suffix`')
        if suffix is not None and unit != suffix.strip() and abs(number) < SENTINEL_FROM:
            raise ValueError(f'{source.name} does not end in "{suffix}"')
        return number

    def _is_repeat(self, source: Source, number: float, now: float) -> bool:
        last, when = self._last.get(source, (math.nan, now))
        if number == last and now - when < source.ignore_repeats:
            return True
        self._last[source] = number, now
        return False

    def _miss(self, message: Message, data: bytes) -> None:
        self._misses += 1
        is_delta = self._dedicated and isinstance(message, dict)
        if not is_delta or self._misses > _PATIENCE:
            wanted = ", ".join(source.origin.field or source.name for source in self._sources)
            self._plan.reject("no_field", f"no {wanted or 'signal is wanted'} in {excerpt(data)}")


def _taker_of_bare_values(sources: Sequence[Source], dedicated: bool) -> list[Source]:
    takers = [source for source in sources if source.origin.field is None]
    if dedicated:
        return takers
    signals = [source for source in takers if not source.is_read_back]
    # A bare number never stands in for a guard, unless nothing else is read here.
    costs = [source for source in signals if source.is_cost]
    if len(costs) == 1:
        return costs
    return signals if len(sources) == 1 else []


def _is_plain(sources: Sequence[Source]) -> bool:
    """Whether they are one signal, whose numbers are used as they come."""
    if len(sources) != 1 or sources[0].is_read_back or sources[0].ignore_repeats:
        return False
    origin = sources[0].origin
    return not (origin.scale or origin.offset or origin.invalid or origin.suffix)


def _has_one_reading(message: dict[str, Any] | list[Any]) -> bool:
    """True of `{"value": 412}` and `+2.5E-01VDC,+12.3SECS`, but not of `0,82`."""
    if isinstance(message, dict):
        return len(message) == 1 and next(iter(message)).lower() == "value"
    return bool(message) and not (len(message) > 1 and str(message[0]).lstrip("+-").isdigit())


def _sequence_number(message: Message) -> int | None:
    if not isinstance(message, dict) or message.get("seq") is None:
        return None
    try:
        number, unit = payloads.quantity(message["seq"])
    except ValueError:
        number, unit = math.nan, ""
    if unit or not number.is_integer() or abs(number) > 2**53:
        raise ValueError("seq is not a whole number")
    return int(number)
