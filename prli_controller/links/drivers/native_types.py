"""Between plain numbers and the types of a device's variables."""

import functools
import logging
import math
from collections.abc import Sequence

import numpy as np

from prli_controller.config.plant import Input
from prli_controller.links.drivers.driver import Invalid, Value, Word
from prli_controller.links.plan import Source
from prli_controller.links.reading.text.payloads import truth_of
from prli_controller.links.writing.numbers import float32_within, to_device

log = logging.getLogger(__name__)


class Limits(dict[str, tuple[float, float]]):
    """Each input's limits in the device's units. A driver shares them, to follow reloads."""

    def take_up(self, inputs: Sequence[Input]) -> None:
        for entry in inputs:
            low, high = sorted(to_device(entry, limit) for limit in entry.limits.reach())
            self[entry.name] = low, high

    def fit(self, name: str, value: float, dtype: str) -> float:
        """The nearest value of this NumPy type. Raises ValueError if the type cannot hold it."""
        low, high = self[name]
        if dtype == "float64":
            return value
        if dtype == "float32":
            return float32_within(value, low, high)
        whole = min(max(round(value), math.ceil(low)), math.floor(high))
        least, most = (0, 1) if dtype == "bool" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        if not least <= whole <= most or whole < low:
            raise ValueError(f"its type, {dtype}, cannot hold {value:g}")
        if whole != value:
            _warn_of_rounding(name, dtype)
        return bool(whole) if dtype == "bool" else whole


def number_in(value: Value | Invalid, source: Source) -> float | Invalid:
    """This source's number in what its place holds."""
    field = source.origin.field
    if isinstance(value, Invalid):
        doubtful = None if value.doubtful_value is None else number_in(value.doubtful_value, source)
        return value._replace(doubtful_value=doubtful if isinstance(doubtful, float) else None)
    if isinstance(value, Word):
        truth = truth_of(value.text) if source.is_condition else None
        number = value.number if truth is None else truth
        return Invalid("does not hold a number") if number is None else number
    elements = [value] if isinstance(value, float) else value
    if field is None:
        return value if isinstance(value, float) else Invalid("is an array; give its `field`")
    if int(field) >= len(elements):
        return Invalid(f"has no element {field}: it has {len(elements)}, counted from 0")
    return float(elements[int(field)])


@functools.cache
def _warn_of_rounding(name: str, dtype: str) -> None:
    log.warning("input %s is rounded to an %s; give it a `resolution` of whole steps", name, dtype)
